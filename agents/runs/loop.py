"""The training loop: lessons from a teacher, if there is one, and then rounds of RL.

Each epoch and each round starts from the latest checkpoint's contents and from seeds that depend
on its position alone. So a run that is killed and resumed equals one that is left alone.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.progress import Progress, TaskID
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule

from agents.learning import checkpoint, imitation
from agents.learning.frozen.formats import current_facts
from agents.learning.teachers import shown_by
from agents.play.actors import sizes_of
from agents.runs.folder import RunFolder
from agents.runs.monitor import Monitor
from agents.runs.tasks import courses, practice_envs
from agents.support.seeds import Purpose, first_seed
from probe_env import InstanceError
from probe_env.rules.history import Game

LESSON_RATE, REHEARSAL_RATE = 8e-3, 1e-3  # at first; both fall linearly to 0
LESSONS_PER_GROUP = 1000
NO_REPLAY = {"replay": False}  # a teacher takes the values to be independent


class Trainer:
    def __init__(self, run: RunFolder, bars: Progress, is_interrupted: Callable[[], bool]) -> None:
        self.run, self.settings, self.bars = run, run.settings, bars
        self.is_interrupted = is_interrupted
        settings = self.settings
        self.env = run.training_task.vector_env(settings.lanes)
        options, sizes = self.env.setup.options, sizes_of(self.env.single_observation_space)
        self.facts: dict[str, Any] = {
            **{
                name: getattr(settings, name)
                for name in ("algorithm", "inputs", "network", "width", "layers", "blocks")
            },
            "run_id": run.run_id,
            "route_name": settings.route,
            "teacher": settings.teacher,
            **{name: getattr(options, name) for name in ("price", "fee", "replay", "on_invalid")},
            "augmentation": "inf" if math.isinf(options.augmentation) else options.augmentation,
            "route": run.route.label(settings, 0),
            "observation": sizes if isinstance(sizes, dict) else {settings.inputs: sizes},
            "epochs": 0,  # of lessons, done
            "steps": 0,  # of RL, done
            "curve": [],  # one validation after another
        }
        envs = practice_envs(run.task, settings) or [self.env]
        torch.manual_seed(settings.seed)
        self.model, self.weights = run.route.make_model(envs, settings)
        self.agent = run.route.agent(self.weights, self.facts)
        self._own_checkpoint(run.best)
        self._saved = self._own_checkpoint(run.latest)
        if self._saved is not None:
            self.facts |= current_facts(self._saved.facts, run.latest)
            self.weights.load_state_dict(self._saved.part("weights"))
        self.monitor = Monitor(run, options, self.facts["steps"])

    def _own_checkpoint(self, path: Path) -> checkpoint.Checkpoint | None:
        """Read one of the run's checkpoints, if it is there. Another run's is refused."""
        if not path.exists():
            return None
        saved = checkpoint.read(path)
        shapes, wanted = (
            {name: tensor.shape for name, tensor in weights.items()}
            for weights in (saved.part("weights"), self.weights.state_dict())
        )
        if saved.facts.get("run_id") != self.run.run_id or shapes != wanted:
            raise InstanceError(f"{path} is a checkpoint of another run than its run.json's")
        return saved

    def train(self) -> None:
        """Train until the run is complete or interrupted. Either way, it is saved."""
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
        settings, pupil = self.settings, imitation.Pupil(self.weights)
        optimizer, epochs = pupil.optimizer, settings.lesson_epochs
        if self._saved is not None:
            checkpoint.restore_optimizer(optimizer, self._saved.part("optimizer"))
        lessons = self.lessons
        bar = self.bars.add_task("imitating", total=epochs, completed=self.facts["epochs"])
        while (epoch := self.facts["epochs"]) < epochs and not self.is_interrupted():
            rates = LESSON_RATE * (1 - epoch / epochs), LESSON_RATE * (1 - (epoch + 1) / epochs)
            seed = first_seed(Purpose.LESSONS, settings.seed, epoch)
            regret = pupil.study(lessons, rates, seed)
            self.monitor.log("imitation/regret", regret, epoch)
            self.facts["epochs"] += 1
            if self.facts["epochs"] == epochs:
                self._validate()
            self._save(optimizer)
            self.bars.advance(bar)

    @cached_property
    def lessons(self) -> list[imitation.Lessons]:
        """The teacher's lessons. They are too large to store, so a resumed run makes them again."""
        settings, listed, lessons = self.settings, courses(self.run.task, self.settings), []
        bar = self.bars.add_task("teaching", total=sum(course.instances for course in listed))
        for number, (taught, count, walks) in enumerate(listed):
            first, env = first_seed(Purpose.LESSONS, settings.seed, number), taught.env()
            for start in range(first, first + count, LESSONS_PER_GROUP):
                group, options = [], env.setup.options
                facts = options._asdict() | NO_REPLAY | {"padding": env.setup.shape}
                for seed in range(start, min(start + LESSONS_PER_GROUP, first + count)):
                    if self.is_interrupted():
                        return []
                    env.reset(seed=seed)
                    game = Game(env.instance, options.augmentation, options.fee)
                    if states := shown_by(settings.teacher, game, seed, walks):
                        histories, regrets = zip(*states, strict=True)
                        group.append(self.run.route.lessons(histories, np.array(regrets), facts))
                    self.bars.advance(bar)
                lessons += imitation.gathered(group)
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
        halves = (per_round / 2 ** (1 + halving) for halving in range(settings.early_rounds))
        early = [rollout * math.ceil(half / rollout) for half in halves]
        bar = self.bars.add_task("training", total=total, completed=self.facts["steps"])
        while (done := self.facts["steps"]) < total and not self.is_interrupted():
            goal = min(done - done % per_round + per_round, total, *(x for x in early if x > done))
            first = first_seed(Purpose.TRAINING, settings.seed, done)
            model.set_random_seed(int(np.random.SeedSequence(first).generate_state(1)[0]))
            assert model.env is not None
            model.env.seed(first)
            model.num_timesteps, model._last_obs = done, None
            pace = _Pace(self, bar, total, first)
            model.learn(goal - done, callback=pace, reset_num_timesteps=False)
            self.facts["steps"] = model.num_timesteps
            self.facts["route"] = self.run.route.label(settings, model.num_timesteps)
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


class _Pace(BaseCallback):
    """A callback that moves the bar, stops on request, and sets the whole run's schedules.

    It also rehearses lessons between updates, so that RL on other problems does not undo them.
    """

    def __init__(self, trainer: Trainer, bar: TaskID, total: int, seed: int) -> None:
        super().__init__()
        self.trainer, self.bar, self.total = trainer, bar, total
        settings = trainer.settings
        lessons = trainer.lessons if settings.rehearsal and settings.teacher != "none" else []
        passes = (imitation.shuffled(lessons, seed + one) for one in itertools.count())
        self._batches = itertools.chain.from_iterable(passes if lessons else ())
        self._pupil = imitation.Pupil(trainer.weights)

    def _on_rollout_start(self) -> None:
        settings, left = self.trainer.settings, 1 - self.model.num_timesteps / self.total
        for batch in itertools.islice(self._batches, settings.rehearsal):
            self._pupil.step(batch, REHEARSAL_RATE * left)
        if isinstance(self.model, MaskablePPO):
            share = self.trainer.run.route.rate_share(left)
            self.model.lr_schedule = ConstantSchedule(settings.learning_rate * share)
            self.model.ent_coef = settings.entropy * left
        elif isinstance(self.model, DQN):  # SB3's default: from 1 to 0.05 over the first tenth
            self.model.exploration_schedule = ConstantSchedule(max(1 - 9.5 * (1 - left), 0.05))

    def _on_step(self) -> bool:
        self.trainer.bars.update(self.bar, completed=self.num_timesteps)
        return not self.trainer.is_interrupted()
