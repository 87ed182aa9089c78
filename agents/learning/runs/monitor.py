"""Validation during training, and the TensorBoard logs."""

import time

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from agents.comparison.contenders import Contender
from agents.comparison.summary import ratios
from agents.comparison.trials import Trials
from agents.learning.agent import Agent
from agents.learning.runs.folder import RunFolder
from agents.support.seeds import Purpose, first_seed
from policies.registry import factory_of
from probe_env.variants import variant_of

EPISODES = 32
SINGLE_INSTANCE_EPISODES = 500

Point = dict[str, float]


class Monitor:
    """The scripted policies are logged as runs of their own, so they share the learner's chart."""

    def __init__(self, run: RunFolder, augmentation: float, price: float, steps: int) -> None:
        self.augmentation, self.price = augmentation, price
        first = first_seed(Purpose.VALIDATION, run.settings.seed)
        instances = list(run.task.instances(run.settings.validation_instances, first))
        episodes = EPISODES if len(instances) > 1 else SINGLE_INSTANCE_EPISODES
        self.trials = Trials(instances, first, episodes, exact_decisions=500)
        names = ["greedy", *(["threshold", "metamin"] if variant_of(instances[0]) else [])]
        self.levels = {
            name: self._measure(Contender(name, augmentation, factory_of(name))) for name in names
        }
        if self.trials.denominators.is_optimum and augmentation == 1:
            self.levels["optimal"] = {"ratio": 1.0}
        folder = run.path / "tensorboard"
        self._writers = {name: SummaryWriter(str(folder / name)) for name in self.levels}
        output = TensorBoardOutputFormat(str(folder / "learned"))
        if steps:  # drop what a killed run logged after its last checkpoint
            output.writer.close()
            time.sleep(1 - time.time() % 1)  # files are ordered by the second in their names
            output.writer = SummaryWriter(str(folder / "learned"), purge_step=steps + 1)
        self._writers["learned"] = output.writer
        self.logger = Logger(None, [output])

    def validate(self, agent: Agent, steps: int) -> Point:
        point = self._measure(Contender("learned", self.augmentation, agent.policy))
        for name, numbers in {**self.levels, "learned": point}.items():
            for key in numbers.keys() - {"score"}:
                self._writers[name].add_scalar(f"validation/{key}", numbers[key], steps)
            self._writers[name].flush()
        return {"steps": steps, **point}

    def log(self, tag: str, value: float, step: int) -> None:
        self._writers["learned"].add_scalar(tag, value, step)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _measure(self, contender: Contender) -> Point:
        rows = self.trials.run([contender])
        point = {key: float(rows[key].mean()) for key in ("objective", "spend")}
        if len(shares := ratios(rows)):
            point["ratio"] = float(np.mean(shares))
        return point | {
            "score": point.get("ratio", point["objective"]) + self.price * point["spend"]
        }
