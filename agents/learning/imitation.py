"""A warm start: fit the network to a teacher's action values."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.describer import Describer, inputs
from agents.learning.network import ElementNetwork
from policies import OutOfReach
from policies.evaluation import outcomes_of
from policies.lookahead import Lookahead
from policies.optimal import Optimal
from probe_env import Instance
from probe_env.numeric import Floats
from probe_env.rules.history import History

TEACHER_EFFORT = 2e7
WALKS = 6
STRAYING = 0.05  # walks choose a probe with a chance that falls by e for each 5% of regret
TEMPERATURE = 0.01
LARGEST_REGRET = 1.0
BATCH = 256


class Lessons(NamedTuple):
    """States of one size, with each action's regret as a share of the best action's value."""

    inputs: dict[str, Tensor]
    regrets: Tensor  # infinite where masked


def collect(
    instances: Iterable[Instance], teacher: str, augmentation: float, price: float, seed: int
) -> Lessons | None:
    """`lookahead` stands in for `optimal` on each instance that is out of its reach."""
    rng, described, regrets = np.random.default_rng(seed), [], []
    for instance in instances:
        states = _walks(_teacher(teacher, instance, augmentation), rng)
        if states:
            histories, losses = zip(*states, strict=True)
            description = Describer(histories[0].game.shape, price).of_histories(histories)
            described.append({key: x.astype(np.float16) for key, x in inputs(description).items()})
            described[-1]["leaders"] = description.leaders
            regrets += losses
    if not described:
        return None
    stacked = {key: np.concatenate([one[key] for one in described]) for key in described[0]}
    tensors = {key: torch.from_numpy(array) for key, array in stacked.items()}
    return Lessons(tensors, torch.from_numpy(np.array(regrets, np.float32)))


def _teacher(name: str, instance: Instance, augmentation: float) -> Optimal | Lookahead:
    try:
        if name == "optimal":
            return Optimal(instance, augmentation, TEACHER_EFFORT)
    except OutOfReach:
        pass
    return Lookahead(instance, augmentation)


def _walks(teacher: Optimal | Lookahead, rng: np.random.Generator) -> list[tuple[History, Floats]]:
    """States with a real choice, from a few episodes that stray a little from the teacher.

    An outcome is drawn by its chance times the value that follows. Rare, bad states then come up
    as often as they matter, and regrets that are shares of the value need no further weights.
    """
    is_exact = isinstance(teacher, Optimal)
    states: dict[object, tuple[History, Floats]] = {}
    for _ in range(WALKS if is_exact else 1):
        history = teacher.game.history()
        while np.count_nonzero(history.gains) > 1:
            if history.key not in states:
                values = teacher.action_values(history.seen)
                regrets = values / (values.min() + 1e-12 * history.objective) - 1
                regrets = np.where(history.gains > 0, regrets.clip(0, LARGEST_REGRET), np.inf)
                states[history.key] = history, regrets
            element = _draw(np.exp(-states[history.key][1] / STRAYING), rng)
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
    network: ElementNetwork,
    optimizer: torch.optim.Optimizer,
    lessons: list[Lessons],
    learning_rate: Callable[[float], float],
    seed: int,
) -> Iterator[float]:
    """One pass over the lessons. Yields each batch's mean regret of the network's best action."""
    rng = np.random.default_rng(seed)
    batches = [
        (group, rows)
        for group in lessons
        for rows in torch.from_numpy(rng.permutation(len(group.regrets))).split(BATCH)
    ]
    for done, index in enumerate(rng.permutation(len(batches))):
        group, rows = batches[index]
        regrets = group.regrets[rows]
        allowed = regrets.isfinite()
        logits = network({key: x[rows].float() for key, x in group.inputs.items()})[0][:, :-1]
        log_chances = logits.masked_fill(~allowed, -1e9).log_softmax(dim=1)
        surprise = -((-regrets / TEMPERATURE).softmax(dim=1) * log_chances).sum(dim=1)
        regrets = regrets.masked_fill(~allowed, 0.0)
        # The expected regret is what counts; the cross-entropy keeps every gradient alive.
        loss = ((log_chances.exp() * regrets).sum(dim=1) + TEMPERATURE * surprise).sum() / BATCH
        optimizer.param_groups[0]["lr"] = learning_rate(done / len(batches))
        optimizer.zero_grad()
        (loss / TEMPERATURE).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimizer.step()
        yield float(regrets.gather(1, log_chances.argmax(dim=1, keepdim=True)).mean())
