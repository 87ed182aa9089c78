"""A warm start: fit the network to a teacher's action values."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.plan.describer import Describer, inputs
from policies import OutOfReach
from policies.evaluation import outcomes_of
from policies.lookahead import Lookahead
from policies.optimal import Optimal
from probe_env import Instance
from probe_env.compiled.numeric import Flags, Floats
from probe_env.envs.observation import Observation
from probe_env.envs.options import Rules
from probe_env.ladder.observer import Observer
from probe_env.rules.history import History

TEACHER_EFFORT = 2e7
LARGEST_EXACT = 40  # elements; beyond that, a proof for every action takes too long
WALKS = 6
STRAYING = 0.05  # walks choose a probe with a chance that falls by e for each 5% of regret
TEMPERATURE = 0.01
LARGEST_REGRET = 1.0
BATCH = 256
LADDER = "ladder"  # the key of that observation among the inputs


class Lessons(NamedTuple):
    """States of one size, with each action's regret as a share of the best action's value."""

    inputs: dict[str, Tensor]
    regrets: Tensor  # infinite where masked; the last column is for stopping


class Collector:
    """Gathers lessons on instances of one size."""

    def __init__(self, teacher: str, inputs: str, rules: Rules) -> None:
        self.teacher, self.on_ladder, self.rules = teacher, inputs == "ladder", rules
        self._inputs: list[Observation] = []
        self._regrets: list[Floats] = []

    def add(self, instance: Instance, seed: int) -> None:
        teacher, states = _taught(self.teacher, instance, self.rules, seed)
        if not states:
            return
        histories, regrets = zip(*states, strict=True)
        if self.on_ladder:
            rows = Observer(teacher.game.shape, replay=False).of_histories(histories)
            self._inputs.append({LADDER: rows.astype(np.float16)})
            self._regrets += regrets
        else:
            features = Describer(teacher.game.shape, self.rules.price).of_histories(histories)
            halved = {key: array.astype(np.float16) for key, array in inputs(features).items()}
            self._inputs.append({**halved, "leaders": features.leaders})
            self._regrets += [np.append(one[:-1], np.inf) for one in regrets]  # stopping is masked

    def lessons(self) -> list[Lessons]:
        """All that was gathered as one group, or none if no state offered a choice."""
        if not self._inputs:
            return []
        stacked = {
            key: torch.from_numpy(np.concatenate([one[key] for one in self._inputs]))
            for key in self._inputs[0]
        }
        return [Lessons(stacked, torch.from_numpy(np.array(self._regrets, np.float32)))]


def _taught(
    name: str, instance: Instance, rules: Rules, seed: int
) -> tuple[Optimal | Lookahead, list[tuple[History, Floats]]]:
    """`lookahead` stands in for `optimal` on each instance that is out of its reach."""
    is_easy = instance.objective.threshold is not None or math.isinf(rules.augmentation)
    if name == "optimal" and (is_easy or instance.n <= LARGEST_EXACT):
        with suppress(OutOfReach):
            optimal = Optimal(instance, rules.augmentation, TEACHER_EFFORT, fee=rules.fee)
            return optimal, _walks(optimal, np.random.default_rng(seed))
    lookahead = Lookahead(instance, rules.augmentation, fee=rules.fee)
    return lookahead, _walks(lookahead, np.random.default_rng(seed))


def _regrets(teacher: Optimal | Lookahead, history: History, useful: Flags) -> Floats:
    """A useful probe is better than stopping, however slightly, so stopping gets the largest."""
    values = teacher.action_values(history.seen)
    best = min(values.min(), history.objective) + 1e-12 * history.objective
    regrets = (values / best - 1).clip(0, LARGEST_REGRET)
    return np.append(np.where(useful, regrets, np.inf), LARGEST_REGRET)


def _walks(teacher: Optimal | Lookahead, rng: np.random.Generator) -> list[tuple[History, Floats]]:
    """States with a real choice, from a few episodes that stray a little from the teacher.

    An outcome is drawn by its chance times the value that follows. Rare, bad states then come up
    as often as they matter, and regrets that are shares of the value need no further weights.
    """
    is_exact, fees = isinstance(teacher, Optimal), teacher.fee * teacher.instance.costs
    states: dict[object, tuple[History, Floats]] = {}
    for _ in range(WALKS if is_exact else 1):
        history = teacher.game.history()
        while np.count_nonzero(useful := history.gains > fees) > 1:
            if history.key not in states:
                states[history.key] = history, _regrets(teacher, history, useful)
            element = _draw(np.exp(-states[history.key][1][:-1] / STRAYING), rng)
            outcomes = list(outcomes_of(history, element, merged=True))
            children = [history.after(element, value) for value, _ in outcomes]
            weights = np.array([chance for _, chance in outcomes])
            if isinstance(teacher, Optimal):
                weights *= np.array([teacher.solver.value(child) for child in children]) + 1e-200
            history = children[_draw(weights, rng)]
    return list(states.values())


def _draw(weights: Floats, rng: np.random.Generator) -> int:
    return int(np.searchsorted(weights.cumsum(), rng.random() * weights.sum(), side="right"))


def fit_epoch(
    network: torch.nn.Module,
    optimizer: torch.optim.Optimizer,
    lessons: list[Lessons],
    rates: tuple[float, float],
    seed: int,
) -> float:
    """One pass, from the first learning rate to the second. Returns the choices' mean regret."""
    rng, total = np.random.default_rng(seed), 0.0
    batches = [
        (group, rows)
        for group in lessons
        for rows in torch.split(torch.from_numpy(rng.permutation(len(group.regrets))), BATCH)
    ]
    for done, index in enumerate(rng.permutation(len(batches))):
        group, rows = batches[index]
        regrets = group.regrets[rows]
        allowed = regrets.isfinite()
        given = {key: array[rows].float() for key, array in group.inputs.items()}
        logits = network(given.get(LADDER, given))[0]
        log_chances = logits.masked_fill(~allowed, -1e9).log_softmax(dim=1)
        surprise = -((-regrets / TEMPERATURE).softmax(dim=1) * log_chances).sum(dim=1)
        regrets = regrets.masked_fill(~allowed, 0.0)
        # The expected regret is what counts; the cross-entropy keeps every gradient alive.
        loss = ((log_chances.exp() * regrets).sum(dim=1) + TEMPERATURE * surprise).sum() / BATCH
        optimizer.param_groups[0]["lr"] = rates[0] + (rates[1] - rates[0]) * done / len(batches)
        optimizer.zero_grad()
        (loss / TEMPERATURE).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimizer.step()
        total += float(regrets.gather(1, log_chances.argmax(dim=1, keepdim=True)).sum())
    return total / max(sum(len(group.regrets) for group in lessons), 1)
