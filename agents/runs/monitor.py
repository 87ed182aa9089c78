"""Validate an agent while it trains, and log the results for TensorBoard."""

import time
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from agents.entries import line_up
from agents.occasions.folds import Fold
from agents.occasions.replay import replay
from agents.occasions.report import BASELINE, best_fixed_set
from agents.play.agent import Agent
from agents.play.contender import Contender
from agents.play.training_env import training_env_of
from agents.runs.folder import RunFolder
from agents.scoring.summary import ratios
from agents.scoring.trials import Trials
from agents.scoring.units import in_own_units
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from policies.registry import factory_of
from probe_env import InstanceError
from probe_env.envs.options import ENV_OPTIONS, EnvOptions
from probe_env.envs.replay import typical_objective
from probe_env.errors import whole_number
from probe_env.variants import variant_of

EPISODES = 32
SINGLE_INSTANCE_EPISODES = 500
EXACT_DECISIONS = 300
MOST_OCCASIONS = 2000

Point = dict[str, float]


def _validation(task: Task, count: int, seed: int, limit: float, fee: float) -> Trials:
    """Draw validation instances, from seeds that neither training nor any test uses."""
    first = first_seed(Purpose.VALIDATION, seed)
    instances = list(task.instances(count, first))
    episodes = EPISODES if len(instances) > 1 else SINGLE_INSTANCE_EPISODES
    return Trials(instances, first, episodes, EXACT_DECISIONS, fee=fee, augmentation=limit)


def _validate(trials: Trials, contender: Contender) -> tuple[Point, float]:
    """Play a contender, and return its mean figures to log, and a loss to rank it by."""
    rows = trials.run([contender])
    own = in_own_units(rows, trials.instances)
    point = {key: float(own[key].mean()) for key in ("objective", "spend")}
    if len(shares := ratios(rows)):
        point["ratio"] = float(np.mean(shares))
    return point, point.get("ratio", float(rows["objective"].mean()))


class RatioCallback(BaseCallback):
    """An SB3 callback that logs the model's mean ratio to the optimum while it learns.

    It writes `validation/ratio`, `validation/objective` and `validation/spend` to the model's
    logger: at the start, at regular steps, and at the end. The model plays as in `compare`. Where
    an optimum is not proved, the ratio is to its lower bound.

    Args:
        problem: As for `compare`. Instances are drawn from seeds that no test uses; those of a
            file or a list are used as they are.
        every: The steps between two validations, counted over all lanes.
        instances: How many to validate on.
        options: For the env's family or for loading the file, and the `fee`, which must be the
            one that the model trains with.
    """

    def __init__(
        self, problem: Any, every: int = 50_000, instances: int = 20, **options: Any
    ) -> None:
        super().__init__()
        for option in options.keys() & ENV_OPTIONS.keys() - {"fee"}:
            raise InstanceError(f"RatioCallback takes no {option}; the model has its env's")
        self._task, self._every = Task.of(problem, **options), whole_number("every", every, 1)
        count, fee = whole_number("instances", instances, 1), self._task.setup.options.fee
        self._trials, self._logged_at = _validation(self._task, count, 0, 1, fee), 0

    def _on_training_start(self) -> None:
        trained = training_env_of(self.model, "the model").options
        if trained and trained.fee != self._trials.fee:
            raise InstanceError(
                f"the model trains with fee={trained.fee:g}, but RatioCallback has "
                f"fee={self._trials.fee:g}; give it the same"
            )
        self._log()

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self._logged_at // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        setup, self._logged_at = self._task.setup, self.model.num_timesteps
        (contender,) = line_up([self.model], None, setup.constraint_type, setup.shape)
        for key, figure in _validate(self._trials, contender)[0].items():
            self.logger.record(f"validation/{key}", figure)
        self.logger.dump(self._logged_at)


class Monitor:
    """Validates a run's agent, and logs it in one chart with the scripted policies' levels."""

    def __init__(self, run: RunFolder, options: EnvOptions, steps: int) -> None:
        self.options, self.holdout = options, run.holdout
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
        """Score the agent, log that beside the scripted policies, and return the figures."""
        point = self._measure(Contender("learned", self.options.augmentation, agent.policy))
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
        """Draw the validation instances, and return the scripted policies' figures on them."""
        settings, limit = run.settings, self.options.augmentation
        count, fee = settings.validation_instances, self.options.fee
        self.trials = _validation(run.task, count, settings.seed, limit, fee)
        self.denominator = "optimum" if self.trials.denominators.is_optimum else "bound"
        is_papers = variant_of(self.trials.instances[0])
        names = ["greedy", "threshold", "metamin"] if is_papers else ["greedy"]
        levels = {name: self._measure(Contender(name, limit, factory_of(name))) for name in names}
        if self.denominator == "optimum" and (limit == 1 or self.options.fee):
            levels["optimal"] = {"ratio": 1.0}
        return levels

    def _on_occasions(self) -> dict[str, Point]:
        """Return the scripted policies' figures on the held-out occasions."""
        self.denominator = "optimum"  # there is none, and so there are no ratios
        factories = {"greedy": factory_of("greedy"), BASELINE: best_fixed_set}
        limit = self.options.augmentation
        return {name: self._measure(Contender(name, limit, factories[name])) for name in factories}

    def _measure(self, contender: Contender) -> Point:
        """Validate a contender. Its `score`, the lower the better, picks the best checkpoint."""
        if self.holdout is None:
            point, loss = _validate(self.trials, contender)
        else:
            fitted = self.holdout.fitted
            fold = Fold.of(fitted, self.holdout.validation[:MOST_OCCASIONS])
            _, played = replay(contender, fold, self.options.fee)
            figures = [(one.paid, one.spend) for one in played]
            paid, spend = np.average(figures, 0, [one.weight for one in played]).tolist()
            point = {"objective": fitted.objective_units.value(paid), "spend": spend}
            loss = paid / (typical_objective(fitted) or 1.0)
        return point | {"score": loss + self.options.price * point["spend"]}
