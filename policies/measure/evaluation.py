"""Evaluate a policy exactly, over its decision tree, or play it on given hidden values."""

import operator
import sys
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, compress
from typing import Any, NamedTuple

import numpy as np

from policies.base import OutOfReach, Policy, Relay, charged
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.rules.history import History

MOST_DECISIONS = 300_000
REPEATED_EPISODES = 12  # in the test for undeclared chance
PAUSE = 3.0  # seconds before a line of progress
BATCH = 64  # decisions between two looks at the clock


class Endings(NamedTuple):
    """The ways in which a policy's episodes end, with the chance of each."""

    weights: Floats  # they sum to 1
    objectives: Floats
    spends: Floats


class Fork(NamedTuple):
    """A probe that a policy has chosen, and the chance of the history before it."""

    history: History
    element: int
    weight: float


class Delegate(Policy):
    """A user's function from the values seen to the next probe, as a policy."""

    may_hide_chance = True

    def __init__(self, instance: Instance, augmentation: float, chooser: Any) -> None:
        super().__init__(instance, augmentation)
        self._next_probe = getattr(chooser, "next_probe", chooser)  # or it is the function
        if not callable(self._next_probe):
            raise InstanceError(f"expected a policy or its next_probe function, not {chooser!r}")

    def decide(self, history: History) -> int | None:
        return checked_choice(history, self._next_probe(dict(history.seen)))


def expected_value(
    policy: Any, instance: Instance | None = None, fee: float | None = None, progress: bool = True
) -> float:
    """Evaluate a policy exactly, over its whole decision tree, with independent values.

    Args:
        policy: A `Policy`, an object with `next_probe(seen)`, or that function itself. It must be
            deterministic, as `random` is for a given seed.
        instance: The problem. A `Policy` knows its own.
        fee: By default, the one that the policy was made with. Another changes what it is charged,
            and not what it does.
        progress: Whether a walk of more than a few seconds reports on standard error.

    Returns:
        The expected objective, as a loss and with the fees.

    Raises:
        OutOfReach: If the tree is too large to walk.
    """
    is_own = isinstance(policy, Policy) and (instance is None or instance == policy.instance)
    if fee is None:
        fee = policy.fee if isinstance(policy, Policy) else 0.0
    if not is_own:
        if instance is None:
            raise InstanceError("expected_value needs the instance of this policy")
        policy = Delegate(instance, getattr(policy, "augmentation", np.inf), policy)
    if _hides_chance(policy):
        warnings.warn(
            "this policy uses chance or remembers earlier calls, so this is not its expected "
            "value; agents.compare can sample its episodes",
            stacklevel=2,
        )
    endings = exhaust(charged(policy, fee), progress=progress)
    return float(endings.weights @ endings.objectives)


def exhaust(
    policy: Policy, most_decisions: int = MOST_DECISIONS, progress: bool = False
) -> Endings:
    """Walk a policy's whole decision tree, or raise `OutOfReach` if it is too large."""
    tally = _Reporting() if progress else Tally()
    if descend(policy, most_decisions, tally):
        raise OutOfReach(f"the decision tree has more than {most_decisions:,} decisions")
    return Endings(*np.array(tally.ends).T)


def descend(policy: Policy, most_decisions: int, tally: "Tally") -> list[Fork]:
    """Walk a policy's tree, layer by layer, for at most `most_decisions` decisions.

    The episodes that end go to `tally`. Returns the probes whose outcomes are still to be walked.
    """
    layer = [(policy.game.history(), 1.0)]
    while layer:
        forks = []
        choices = tally.decide(policy, [history for history, _ in layer])
        for (history, weight), element in zip(layer, choices, strict=True):
            tally.record(history, element, weight, is_exact=True)
            if element is None:
                tally.end(history, weight)
            else:
                forks.append(Fork(history, element, weight))
        left = most_decisions - tally.decisions
        if forks and not policy.markov and _lead_to_more_than(forks, left):
            return forks
        following: dict[Hashable, tuple[History, float]] = {}
        ended = len(tally.ends)
        for history, element, weight in forks:
            for value, chance in outcomes_of(history, element, merged=policy.markov):
                child, mass = history.after(element, value), weight * chance
                if not child.legal.any():
                    tally.end(child, mass)
                    continue
                key = child.key if policy.markov else len(following)  # equal states merge
                following[key] = child, mass + following.get(key, (None, 0.0))[1]
            if max(tally.decisions + len(following), len(tally.ends) / 8) > most_decisions:
                del tally.ends[ended:]
                return forks
        layer = list(following.values())
    return []


def _lead_to_more_than(forks: list[Fork], most: int) -> bool:
    """Whether more than `most` decisions directly follow these probes."""
    sizes = [len(fork.history.game.instance.elements[fork.element].values) for fork in forks]
    if sum(sizes) <= most:
        return False
    # What is legal after a probe does not depend on its value.
    goes_on = (fork.history.after(fork.element, 0.0).legal.any() for fork in forks)
    return any(total > most for total in accumulate(compress(sizes, goes_on)))


def for_episode(policy: Policy, seed: int) -> Policy:
    """Reseed a policy for one episode, with a seed of any size."""
    if seed >= 2**32:  # not every generator takes more bits
        seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
    return policy.reseeded(seed)


def shows_chance(policy: Policy) -> bool:
    """Whether a policy may answer the same history differently, through chance or memory."""
    return policy.reseeded(0) is not policy or _hides_chance(policy)


def _hides_chance(policy: Policy) -> bool:
    """Whether a user's code uses chance or memory without declaring that through `reseeded`.

    The test plays some episodes, and then asks about their histories again, out of order.
    """
    player = policy.player if isinstance(policy, Relay) else policy
    if not policy.may_hide_chance and type(player).reseeded is Policy.reseeded:
        return False
    rng, answered = np.random.default_rng(0), list[tuple[History, int | None]]()
    for seed, row in enumerate(draw_outcomes(policy.instance, REPEATED_EPISODES, rng)):
        policy.reseeded(seed)  # this changes only a policy that reseeds itself in place
        history = policy.game.history()
        for element, value in play(policy, row).seen.items():
            answered.append((history, element))
            history = history.after(element, value)
        answered.append((history, None))
    shuffled = (answered[place] for place in rng.permutation(len(answered)))
    try:
        return any(policy.decide(history) != element for history, element in shuffled)
    except Exception:  # it answered these very histories when they came in order
        return True


def play(policy: Policy, outcomes: Sequence[float] | Floats) -> History:
    """Play one episode on the given hidden values, and return its final history."""
    history = policy.game.history()
    while (element := checked_choice(history, policy.decide(history))) is not None:
        history = history.after(element, float(outcomes[element]))
    return history


def play_each(policy: Policy, rows: Floats, seed: int = 0) -> list[History]:
    """Play an episode on each row of hidden values, and return the final histories."""
    if shows_chance(policy):
        return [play(for_episode(policy, seed + place), row) for place, row in enumerate(rows)]
    ends: dict[int, History] = {}  # rows that share a history share its decision
    layer = [(policy.game.history(), list(range(len(rows))))]
    while layer:
        following = []
        choices = policy.decide_all([history for history, _ in layer])
        for (history, places), choice in zip(layer, choices, strict=True):
            if (element := checked_choice(history, choice)) is None:
                ends |= dict.fromkeys(places, history)
                continue
            by_value: dict[float, list[int]] = {}
            for place in places:
                by_value.setdefault(float(rows[place, element]), []).append(place)
            following += [(history.after(element, x), alike) for x, alike in by_value.items()]
        layer = following
    return [ends[place] for place in range(len(rows))]


def draw_outcomes(instance: Instance, episodes: int, rng: np.random.Generator) -> Floats:
    """Draw hidden values, with a row for each episode and a column for each element."""
    columns = [rng.choice(one.values, episodes, p=one.probs) for one in instance.elements]
    return np.stack(columns, axis=1)


def outcomes_of(history: History, element: int, merged: bool) -> Iterator[tuple[float, float]]:
    """Yield each value that a probe may show, with its chance.

    If `merged`, the values that are too high to enter a slot count as one, the lowest of them.
    """
    _, _, values, probs = history.game.instance.elements[element]
    distinct = len(values)
    if merged:
        distinct = int(np.searchsorted(values, history.entry_bar(element)))
    yield from zip(values[:distinct].tolist(), probs[:distinct].tolist(), strict=True)
    if distinct < len(values):
        yield float(values[distinct]), float(probs[distinct:].sum())


class Tally:
    """Collects the ends of episodes during an evaluation, and counts and times the decisions."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.clock = clock
        self.ends: list[tuple[float, float, float]] = []
        self.decisions, self.seconds = 0, 0.0

    def decide(self, policy: Policy, histories: list[History]) -> list[int | None]:
        """Ask a policy for its choice after each history, and check that those are legal."""
        started = self.clock()
        choices = policy.decide_all(histories)
        self.seconds += self.clock() - started
        self.decisions += len(histories)
        return [checked_choice(*pair) for pair in zip(histories, choices, strict=True)]

    def record(self, history: History, choice: int | None, weight: float, is_exact: bool) -> None:
        """Let a subclass keep a decision, with its chance or, if it is sampled, its weight."""

    def end(self, history: History, weight: float) -> None:
        self.ends.append((weight, history.objective, history.spend))


class _Reporting(Tally):
    """A tally that prints its progress on standard error every few seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._due = self.clock() + PAUSE

    def decide(self, policy: Policy, histories: list[History]) -> list[int | None]:
        choices = []
        for first in range(0, len(histories), BATCH):
            choices += super().decide(policy, histories[first : first + BATCH])
            self._report()
        return choices

    def end(self, history: History, weight: float) -> None:
        super().end(history, weight)
        self._report()

    def _report(self) -> None:
        if self.clock() >= self._due:
            self._due = self.clock() + PAUSE
            done = f"{self.decisions:,} of at most {MOST_DECISIONS:,} decisions"
            print(f"evaluating: {done}, {len(self.ends):,} endings", file=sys.stderr)


def checked_choice(history: History, element: int | None) -> int | None:
    """Return a policy's choice as an int or None, or raise if it is not legal."""
    if element is None:
        return None
    with suppress(TypeError):
        if 0 <= operator.index(element) < len(history.legal) and history.legal[element]:
            return int(element)
    raise InstanceError(f"the policy chose {element!r}, which is not legal after {history.seen}")
