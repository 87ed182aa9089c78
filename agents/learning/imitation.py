"""A warm start: fit the network to a teacher's action values."""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.muon import Muon
from probe_env.compiled.numeric import Floats
from probe_env.envs.views import each, joined

TEMPERATURE = 0.01  # a regret of this share makes an action e times less likely
WARMTH = 8  # a second target is this many times hotter, so that it ranks the worse actions too
BATCH = 256
DECAY = 0.1


class Lessons(NamedTuple):
    """States of one size, with each action's regret as a share of the best action's value."""

    inputs: Any  # a tensor, or a dict of them
    regrets: Tensor  # infinite where masked; the last column is for stopping


def gathered(parts: list[tuple[Any, Floats]]) -> list[Lessons]:
    """Join the inputs and regrets of instances of one size into a list of at most one group."""
    if not parts:
        return []
    inputs, regrets = zip(*parts, strict=True)
    return [Lessons(each(torch.from_numpy, joined(inputs)), torch.tensor(joined(regrets)).float())]


def shuffled(lessons: list[Lessons], seed: int) -> Iterator[Lessons]:
    """Yield every state of the lessons once, in shuffled batches."""
    rng = np.random.default_rng(seed)
    batches = [
        (group, rows)
        for group in lessons
        for rows in torch.split(torch.from_numpy(rng.permutation(len(group.regrets))), BATCH)
    ]
    for index in rng.permutation(len(batches)):
        group, rows = batches[index]
        yield Lessons(each(Tensor.float, each(itemgetter(rows), group.inputs)), group.regrets[rows])


class Pupil:
    """Trains a network to choose the actions that a teacher's lessons say lose least."""

    def __init__(self, network: torch.nn.Module) -> None:
        self.network, self.optimizer = network, Muon(network.parameters(), 0.0, DECAY)

    def study(self, lessons: list[Lessons], rates: tuple[float, float], seed: int) -> float:
        """Train for one pass, as the rate moves between the two given. Returns the mean regret."""
        batches = sum(math.ceil(len(group.regrets) / BATCH) for group in lessons)
        steps = np.linspace(*rates, batches, endpoint=False).tolist()
        total = sum(map(self.step, shuffled(lessons, seed), steps))
        return total / max(sum(len(group.regrets) for group in lessons), 1)

    def step(self, batch: Lessons, rate: float) -> float:
        """Take one gradient step. Returns the total regret of the network's choices before it."""
        network, allowed = self.network, batch.regrets.isfinite()
        forward = getattr(network, "for_training", network)
        logits = forward(batch.inputs)[0].masked_fill(~allowed, -1e9)
        targets = -batch.regrets / TEMPERATURE
        regrets = batch.regrets.masked_fill(~allowed, 0.0)
        # The expected regret is what counts; the cross-entropies keep every gradient alive.
        loss = (logits.softmax(dim=1) * regrets).sum() / TEMPERATURE
        for heat in 1, WARMTH:
            wanted = (targets / heat).softmax(dim=1)
            loss = loss - heat * (wanted * (logits / heat).log_softmax(dim=1)).sum()
        self.optimizer.zero_grad()
        (loss / BATCH).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        self.optimizer.param_groups[0]["lr"] = rate
        self.optimizer.step()
        return float(regrets.gather(1, logits.argmax(dim=1, keepdim=True)).sum())
