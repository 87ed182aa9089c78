"""Validation during training, and the TensorBoard logs."""

import time

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from agents.occasions.folds import Fold
from agents.occasions.replay import replay
from agents.occasions.report import BASELINE, best_fixed_set
from agents.play.agent import Agent
from agents.play.contender import Contender
from agents.runs.folder import RunFolder
from agents.scoring.summary import ratios
from agents.scoring.trials import Trials
from agents.scoring.units import in_own_units
from agents.support.seeds import Purpose, first_seed
from policies.registry import factory_of
from probe_env.envs.options import Rules
from probe_env.envs.replay import typical_objective
from probe_env.variants import variant_of

EPISODES = 32
SINGLE_INSTANCE_EPISODES = 500
EXACT_DECISIONS = 300
MOST_OCCASIONS = 2000

Point = dict[str, float]


class Monitor:
    """The scripted policies are logged as runs of their own, so they share the learner's chart."""

    def __init__(self, run: RunFolder, rules: Rules, steps: int) -> None:
        self.rules, self.holdout = rules, run.holdout
        self.levels = self._on_instances(run) if run.holdout is None else self._on_occasions()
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
        point = self._measure(Contender("learned", self.rules.augmentation, agent.policy))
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

    def _on_instances(self, run: RunFolder) -> dict[str, Point]:
        """Set up the validation, and return the scripted policies' levels."""
        first, limit = first_seed(Purpose.VALIDATION, run.settings.seed), self.rules.augmentation
        instances = list(run.task.instances(run.settings.validation_instances, first))
        episodes = EPISODES if len(instances) > 1 else SINGLE_INSTANCE_EPISODES
        self.trials = Trials(
            instances, first, episodes, EXACT_DECISIONS, fee=self.rules.fee, augmentation=limit
        )
        self.denominator = "optimum" if self.trials.denominators.is_optimum else "bound"
        names = ["greedy", *(["threshold", "metamin"] if variant_of(instances[0]) else [])]
        levels = {name: self._measure(Contender(name, limit, factory_of(name))) for name in names}
        if self.denominator == "optimum" and (limit == 1 or self.rules.fee):
            levels["optimal"] = {"ratio": 1.0}
        return levels

    def _on_occasions(self) -> dict[str, Point]:
        self.denominator = "optimum"  # there is none, and so there are no ratios
        factories = {"greedy": factory_of("greedy"), BASELINE: best_fixed_set}
        limit = self.rules.augmentation
        return {name: self._measure(Contender(name, limit, factories[name])) for name in factories}

    def _measure(self, contender: Contender) -> Point:
        if self.holdout is None:
            rows = self.trials.run([contender])
            own = in_own_units(rows, self.trials.instances)
            point = {key: float(own[key].mean()) for key in ("objective", "spend")}
            if len(shares := ratios(rows)):
                point["ratio"] = float(np.mean(shares))
            loss = point.get("ratio", float(rows["objective"].mean()))
        else:
            fitted = self.holdout.fitted
            fold = Fold.of(fitted, self.holdout.validation[:MOST_OCCASIONS])
            _, played = replay(contender, fold, self.rules.fee)
            figures = [(one.paid, one.spend) for one in played]
            paid, spend = np.average(figures, 0, [one.weight for one in played]).tolist()
            point = {"objective": fitted.objective_units.value(paid), "spend": spend}
            loss = paid / (typical_objective(fitted) or 1.0)
        return point | {"score": loss + self.rules.price * point["spend"]}
