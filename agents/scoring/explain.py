"""`explain`: each decision of an entry, with what it loses against the best one."""

import math
import warnings
from collections import Counter
from collections.abc import Hashable
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.entries import line_up
from agents.play.contender import Contender
from agents.scoring import sizing
from agents.scoring.compare import INSTANCES
from agents.scoring.jobs import Jobs
from agents.scoring.trials import LEAST_EFFORT
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from policies import History, Policy
from policies.exact.solver import EFFORT
from policies.measure.beam import Beam
from policies.measure.evaluation import (
    Tally,
    descend,
    draw_outcomes,
    outcomes_of,
    play,
    uses_chance,
)
from policies.regret import Values
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.envs.options import RULE_OPTIONS
from probe_env.errors import amount, whole_number
from probe_env.files.text import in_digits

EXACT_DECISIONS = 2000  # at least, by default


class Decision(NamedTuple):
    history: History
    choice: int | None
    chance: float
    is_exact: bool  # else `chance` is the weight of a sample


def explain(
    problem: Any,
    entry: Any,
    *,
    instances: Any = None,
    episodes: int | None = None,
    augmentation: float | None = None,
    fee: float | None = None,
    seed: int = 0,
    exact_decisions: int | None = None,
    effort: float | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Where an entry loses: a row per decision, on the instances that `compare` draws.

    On an instance, the sum of `chance` × `regret` is the entry's distance from the optimum under
    its own limit and the fee, with independent values.

    Args:
        problem: As for `compare`.
        entry: One policy name, run folder, agent, model, network or function, as for `compare`.
        instances: How many to draw; by default 100, or all that were given. Or the instances.
        episodes: How many to play in all, where the entry is sampled.
        augmentation: The limit. By default 1, or what an agent was trained under.
        fee: What each unit of cost adds to the objective.
        seed: Picks the instances and the draws.
        exact_decisions: A decision tree is walked up to this size, and sampled from there.
        effort: The steps that the exact solver may take per instance.
        workers: Processes. They change no number.
        progress: Whether to show a bar on standard error.
        options: For the env's family, or for loading the file.

    Returns:
        Rows with the `instance`, the `step` from 0, the `history` in words and as `seen` for
        `policies.action_values`, the `chance` of this decision, the `chosen` and the `best` action
        (n stops), the `regret`, the instance's `optimum`, and `share`, which is `chance` × `regret`
        ÷ the optimum as a loss. Histories that the entry cannot tell apart share a row. Unless a
        row is `exact`, it is sampled, and its `chance` is a weight that keeps the sum unbiased.
        What is not proved is missing (NaN), with a warning.
    """
    for option in RULE_OPTIONS.keys() & options.keys():
        raise InstanceError(f"the option {option!r} does not apply to explain")
    if callable(instances) or isinstance(instances, list | tuple | str | PathLike):
        options, instances = options | {"instances": instances}, None
    task = Task.of(problem, fee=fee, augmentation=augmentation, **options)
    setup, given, limit = task.setup, task.given, task.options.get("augmentation")
    (contender,) = line_up([entry], limit, setup.constraint_type, setup.shape)
    if episodes is not None:
        episodes = whole_number("episodes", episodes, 1)
    if instances is None:
        instances = len(given) if given else min(INSTANCES, episodes or INSTANCES)
    count = whole_number("instances", instances, 1, len(given) if given else None)
    tested = list(task.instances(count, first := first_seed(Purpose.TEST, seed)))
    if exact_decisions is None:
        exact_decisions = max(sizing.default_decisions(tested), EXACT_DECISIONS)
    work = sizing.Work(
        math.ceil(episodes / count) if episodes else sizing.default_episodes(tested),
        whole_number("exact_decisions", exact_decisions, 0),
    )
    effort = max(EFFORT / count, LEAST_EFFORT) if effort is None else amount("effort", effort)
    tasks = (
        (f"instance {index}", (contender, one, setup.rules.fee, effort, work, first + index))
        for index, one in enumerate(tested)
    )
    found = Jobs(whole_number("workers", workers, 1), progress).map(
        _rows, tasks, count, "explaining"
    )
    table = pd.DataFrame([{"instance": i} | row for i, rows in enumerate(found) for row in rows])
    table = table.astype({"best": "Int64"})
    table["exact"] &= not table.pop("has_chance").any()  # one verdict, for all instances
    table.attrs["notes"] = _notes(table, contender, tested)
    return table


def _rows(
    contender: Contender,
    instance: Instance,
    fee: float,
    effort: float,
    work: sizing.Work,
    seed: int,
) -> list[dict[str, Any]]:
    policy = contender.policy(instance, fee, effort)
    values, rows, has_chance = Values(policy.game, effort), [], uses_chance(policy)
    optimum, _ = values.optimum(policy.game.history())
    for history, choice, chance, is_exact in _decisions(policy, work, seed, has_chance):
        regret, best = values.regret(history, choice)
        is_known = not math.isnan(values.optimum(history)[0])
        shown = (
            f"{instance.names[element]} = {in_digits(instance.units.value(value))}"
            for element, value in history.seen.items()
        )
        rows.append(
            {
                "step": len(history.seen),
                "history": ", ".join(shown),
                "chance": chance,
                "chosen": instance.n if choice is None else choice,
                "best": (instance.n if best is None else best) if is_known else None,
                "regret": regret,
                "optimum": instance.objective_units.value(optimum),
                "share": regret and (chance * regret / optimum if optimum else regret * math.inf),
                "exact": is_exact,
                "has_chance": has_chance,
                "seen": dict(history.seen),
            }
        )
    return rows


def _decisions(policy: Policy, work: sizing.Work, seed: int, has_chance: bool) -> list[Decision]:
    """The decisions that a policy makes, with their chances, by rising step."""
    rng = np.random.default_rng([seed, 1])
    if not has_chance:
        log = _Log()
        forks = descend(policy, work.exact_decisions, log)
        _LoggedBeam(work.episodes, rng, log).resume(policy, forks)
        return log.made
    counts = Counter[tuple[tuple[tuple[int, float], ...], int | None]]()
    for row in draw_outcomes(policy.instance, work.episodes, rng):
        end = play(policy.reseeded(int(rng.integers(2**32))), row)
        probes = tuple(end.seen.items())
        counts.update((probes[:step], element) for step, element in enumerate(end.seen))
        if end.legal.any() or not probes:
            counts[probes, None] += 1
    return [
        Decision(policy.game.history(dict(probes)), choice, count / work.episodes, False)
        for (probes, choice), count in sorted(counts.items(), key=lambda one: len(one[0][0]))
    ]


class _Log(Tally):
    """Keeps each layer of decisions that the evaluator asks for, with their chances."""

    def __init__(self) -> None:
        super().__init__()
        self.made: list[Decision] = []
        self.sampled: dict[History, float] | None = None  # the weights of a beam's next layer
        self._layer: list[Decision] = []

    def decide(self, policy: Policy, histories: list[History]) -> list[int | None]:
        def key(history: History) -> Hashable:
            return history.key if policy.markov else tuple(history.seen.items())

        reached: dict[Hashable, float] = {} if self.made else {key(histories[0]): 1.0}
        for history, element, chance, _ in self._layer if self.sampled is None else ():
            if element is not None:
                for value, odds in outcomes_of(history, element, policy.markov):
                    state = key(history.after(element, value))
                    reached[state] = reached.get(state, 0.0) + chance * odds
        choices = super().decide(policy, histories)
        self._layer = [
            Decision(one, choice, reached[key(one)], True)
            if self.sampled is None
            else Decision(one, choice, self.sampled[one], False)
            for one, choice in zip(histories, choices, strict=True)
        ]
        self.made += self._layer
        return choices


class _LoggedBeam(Beam):
    def __init__(self, width: int, rng: np.random.Generator, log: _Log) -> None:
        super().__init__([width], rng, log)
        self._log = log

    def _decide(self, players: list[Policy], histories: list[History], weights: Floats) -> None:
        self._log.sampled = dict(zip(histories, weights[:, 0].tolist(), strict=True))
        super()._decide(players, histories, weights)


def _notes(table: pd.DataFrame, contender: Contender, tested: list[Instance]) -> list[str]:
    notes = list(contender.notes)
    if contender.augmentation != 1:
        notes.append(f"The optimum has the entry's own limit, β = {contender.augmentation:g}.")
    if any(instance.occasions is not None for instance in tested):
        notes.append("These figures assume independent values, and ignore the table's occasions.")
    if sampled := table["instance"][~table["exact"]].nunique():
        notes.append(
            f"Decisions are sampled on {sampled} of {len(tested)} instances, as the tree is large "
            "or the entry uses chance or memory. There, sums are estimates, and a rare mistake "
            "may be missing."
        )
    if (unproved := table["regret"].isna()).any():
        where = f"on {table['instance'][unproved].nunique()} of {len(tested)} instances"
        notes.append(
            f"The regret of {unproved.sum():,} decisions, {where}, is not proved, so sums leave "
            "it out. More effort may prove it."
        )
        warnings.warn(notes[-1], stacklevel=3)
    return notes
