"""A warm start: fit the network to a teacher's action values."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.element_network import ElementNetwork
from agents.learning.frozen.describer import lesson_inputs
from agents.learning.muon import Muon
from agents.learning.teachers import shown_by
from probe_env import Instance
from probe_env.compiled.numeric import Floats
from probe_env.envs.observation import Observation
from probe_env.envs.options import Rules
from probe_env.ladder.observer import Observer
from probe_env.rules.history import Game

TEMPERATURE = 0.01  # a regret of this share makes an action e times less likely
WARMTH = 8  # a second target is this many times hotter, so that it ranks the worse actions too
BATCH = 256
DECAY = 0.1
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

    def add(self, instance: Instance, seed: int, walks: int | None = None) -> None:
        game = Game(instance, self.rules.augmentation, self.rules.fee)
        if not (states := shown_by(self.teacher, game, seed, walks)):
            return
        histories, regrets = zip(*states, strict=True)
        if self.on_ladder:
            rows = Observer(game.shape, replay=False).of_histories(histories)
            self._inputs.append({LADDER: rows.astype(np.float16)})
            self._regrets += regrets
        else:
            self._inputs.append(lesson_inputs(histories, self.rules.price))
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


def shuffled(lessons: list[Lessons], seed: int) -> Iterator[Lessons]:
    """Every state once, in batches."""
    rng = np.random.default_rng(seed)
    batches = [
        (group, rows)
        for group in lessons
        for rows in torch.split(torch.from_numpy(rng.permutation(len(group.regrets))), BATCH)
    ]
    for index in rng.permutation(len(batches)):
        group, rows = batches[index]
        given = {key: array[rows].float() for key, array in group.inputs.items()}
        yield Lessons(given, group.regrets[rows])


def count_batches(lessons: list[Lessons]) -> int:
    return sum(-(-len(group.regrets) // BATCH) for group in lessons)


class Pupil:
    """Fits a network to lessons."""

    def __init__(self, network: torch.nn.Module) -> None:
        self.network, self.optimizer = network, Muon(network.parameters(), 0.0, DECAY)

    def study(self, lessons: list[Lessons], rates: tuple[float, float], seed: int) -> float:
        """One pass, from the first learning rate to the second. Returns the mean regret."""
        steps = np.linspace(*rates, count_batches(lessons), endpoint=False).tolist()
        total = sum(map(self.step, shuffled(lessons, seed), steps))
        return total / max(sum(len(group.regrets) for group in lessons), 1)

    def step(self, batch: Lessons, rate: float) -> float:
        """Returns the sum of the regrets of the network's choices, before the step."""
        network, allowed = self.network, batch.regrets.isfinite()
        forward = network.for_training if isinstance(network, ElementNetwork) else network
        inputs: dict[str, Any] = batch.inputs
        logits = forward(inputs.get(LADDER, inputs))[0].masked_fill(~allowed, -1e9)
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
