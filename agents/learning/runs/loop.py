"""The training loop: lessons from a teacher, if there is one, and then rounds of RL.

Each epoch and each round starts from the latest checkpoint's contents and from seeds that depend
on its position alone. So a run that is killed and resumed equals one that is left alone.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from rich.progress import Progress, TaskID
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule

from agents.integrations.sb3 import NativeVecEnv
from agents.learning import checkpoint, imitation, ppo, stock
from agents.learning.agent import Agent, NetworkAgent, StockAgent
from agents.learning.network import ElementNetwork
from agents.learning.runs.folder import RunFolder
from agents.learning.runs.monitor import Monitor
from agents.learning.settings import Settings
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env.errors import whole_number

LESSON_RATE = 3e-3
LESSON_DECAY = 0.02
LESSONS_PER_GROUP = 1000


class Trainer:
    def __init__(self, run: RunFolder, bars: Progress, is_interrupted: Callable[[], bool]) -> None:
        self.run, self.settings, self.bars = run, run.settings, bars
        self.is_interrupted = is_interrupted
        self.env = run.task.vector_env(self.settings.lanes)
        self.facts: dict[str, Any] = {
            "algorithm": self.settings.algorithm,
            "route": self.settings.route(0),
            "width": self.settings.width,
            "augmentation": "inf" if math.isinf(self.env.augmentation) else self.env.augmentation,
            "price": self.env.simulation.world.price,
            "observation": stock.describe_space(self.env.single_observation_space),
            "epochs": 0,  # of lessons, done
            "steps": 0,  # of RL, done
            "curve": [],  # one validation after another
        }
        self.model, self.weights, self.agent = self._build()
        self._saved = checkpoint.read(run.latest) if run.latest.exists() else None
        if self._saved is not None:
            self.facts = self._saved.facts
            self.weights.load_state_dict(self._saved.part("weights"))
        self.monitor = Monitor(run, self.env.augmentation, self.facts["price"], self.facts["steps"])

    def _build(self) -> tuple[BaseAlgorithm, torch.nn.Module, Agent]:
        settings = self.settings
        if settings.algorithm in stock.ALGORITHMS:
            model = stock.make_model(settings, NativeVecEnv(self.env))
            return model, model.policy, StockAgent(model.policy, self.facts)
        torch.manual_seed(settings.seed)
        network = ElementNetwork(settings.width)
        model = ppo.make_model(ppo.DescribedEnv(self.env, settings.shaping), network, settings)
        return model, network, NetworkAgent(network, self.facts)

    def train(self) -> None:
        """Go on until the run is complete or interrupted. Either way, it is saved."""
        try:
            if (
                self.settings.teacher != "none"
                and self.facts["epochs"] < self.settings.lesson_epochs
            ):
                self._imitate()
            if self.settings.steps and not self.is_interrupted():
                self._reinforce()
        finally:
            self.monitor.close()

    def _imitate(self) -> None:
        settings, network, epochs = self.settings, self.weights, self.settings.lesson_epochs
        assert isinstance(network, ElementNetwork)
        optimizer = torch.optim.AdamW(network.parameters(), weight_decay=LESSON_DECAY)
        if self._saved is not None:
            checkpoint.restore_optimizer(optimizer, self._saved.part("optimizer"))
        lessons = self._collect_lessons()
        bar = self.bars.add_task("imitating", total=epochs, completed=self.facts["epochs"])
        while (epoch := self.facts["epochs"]) < epochs and not self.is_interrupted():
            rates = LESSON_RATE * (1 - epoch / epochs), LESSON_RATE * (1 - (epoch + 1) / epochs)
            seed = first_seed(Purpose.LESSONS, settings.seed, epoch)
            regret = imitation.fit_epoch(network, optimizer, lessons, rates, seed)
            self.monitor.log("imitation/regret", regret, epoch)
            self.facts["epochs"] += 1
            if self.facts["epochs"] == epochs:
                self._validate()
            self._save(optimizer)
            self.bars.advance(bar)

    def _collect_lessons(self) -> list[imitation.Lessons]:
        """They are not stored: they would be most of a run's size, and the seed restores them."""
        task, settings, lessons = self.run.task, self.settings, []
        tasks = [(task, settings.lessons), *lesson_tasks(task, settings)]
        bar = self.bars.add_task("teaching", total=sum(count for _, count in tasks))
        for number, (taught, count) in enumerate(tasks):
            first, env = first_seed(Purpose.LESSONS, settings.seed, number), taught.env()
            for start in range(first, first + count, LESSONS_PER_GROUP):
                group = imitation.Collector(settings.teacher, env.augmentation, self.facts["price"])
                for seed in range(start, min(start + LESSONS_PER_GROUP, first + count)):
                    if self.is_interrupted():
                        return []
                    env.reset(seed=seed)
                    group.add(env.instance, seed)
                    self.bars.advance(bar)
                lessons += group.lessons()
        return lessons

    def _reinforce(self) -> None:
        settings, model, optimizer = self.settings, self.model, self.model.policy.optimizer
        if self._saved is not None and self.facts["steps"] > 0:
            checkpoint.restore_optimizer(optimizer, self._saved.part("optimizer"))
        if not self.facts["curve"]:
            self._validate()  # the untrained start of the learning curve
        model.set_logger(self.monitor.logger)
        rollout = settings.lanes * getattr(model, "n_steps", 4)
        total = rollout * math.ceil(settings.steps / rollout)
        per_round = rollout * max(math.ceil(total / rollout / settings.rounds), 1)
        bar = self.bars.add_task("training", total=total, completed=self.facts["steps"])
        while (done := self.facts["steps"]) < total and not self.is_interrupted():
            goal = min(done - done % per_round + per_round, total)
            first = first_seed(Purpose.TRAINING, settings.seed, done)
            model.set_random_seed(int(np.random.SeedSequence(first).generate_state(1)[0]))
            assert model.env is not None
            model.env.seed(first)
            model.num_timesteps, model._last_obs = done, None
            pace = _Pace(self, bar, total)
            model.learn(goal - done, callback=pace, reset_num_timesteps=False)
            self.facts["steps"] = model.num_timesteps
            self.facts["route"] = settings.route(model.num_timesteps)
            if not self.is_interrupted() or model.num_timesteps >= goal:
                self._validate()
            self._save(optimizer)

    def _validate(self) -> None:
        point = self.monitor.validate(self.agent, self.facts["steps"])
        is_best = all(point["score"] <= earlier["score"] for earlier in self.facts["curve"])
        self.facts["curve"].append(point)
        if is_best:
            checkpoint.save(self.run.best, self.facts, weights=self.weights.state_dict())

    def _save(self, optimizer: torch.optim.Optimizer) -> None:
        weights, state = self.weights.state_dict(), checkpoint.optimizer_tensors(optimizer)
        if not self.facts["curve"]:  # nothing is validated yet, so the latest is the best there is
            checkpoint.save(self.run.best, self.facts, weights=weights)
        checkpoint.save(self.run.latest, self.facts, weights=weights, optimizer=state)


def lesson_tasks(task: Task, settings: Settings) -> list[tuple[Task, int]]:
    """The further tasks that the teacher gives lessons on, each with its number of instances."""
    tasks = []
    for table in settings.also_teach:
        options = {**task.options, **table}
        count = whole_number("also_teach: lessons", options.pop("lessons", None), 1)
        tasks.append((Task(task.env_id, options), count))
    return tasks


class _Pace(BaseCallback):
    """Moves the bar, stops on request, and runs schedules over the whole run, not over a round."""

    def __init__(self, trainer: Trainer, bar: TaskID, total: int) -> None:
        super().__init__()
        self.trainer, self.bar, self.total = trainer, bar, total

    def _on_rollout_start(self) -> None:
        settings, left = self.trainer.settings, 1 - self.model.num_timesteps / self.total
        if isinstance(self.model, MaskablePPO):
            self.model.lr_schedule = ConstantSchedule(settings.learning_rate * left)
            self.model.ent_coef = settings.entropy * left
        elif isinstance(self.model, DQN):  # SB3's default: from 1 to 0.05 over the first tenth
            self.model.exploration_schedule = ConstantSchedule(max(1 - 9.5 * (1 - left), 0.05))

    def _on_step(self) -> bool:
        self.trainer.bars.update(self.bar, completed=self.num_timesteps)
        return not self.trainer.is_interrupted()
