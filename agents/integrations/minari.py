"""Record the episodes of a policy as a Minari dataset."""

import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from agents.support.extras import require
from agents.support.progress import tracked
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from policies import Policy
from policies.measure.evaluation import for_episode
from policies.regret import Values
from probe_env import Instance, InstanceError
from probe_env.envs.single import ProbingEnv
from probe_env.errors import whole_number
from probe_env.rules.general import game_of

ROOT_VARIABLE = "MINARI_DATASETS_PATH"
EPISODES_PER_WRITE = 1000

Maker = Callable[[Instance, float], Policy]  # from an instance and a fee


def collect(
    task: Task,
    name: str,
    make: Maker,
    episodes: int,
    seed: int,
    dataset_id: str | None,
    root: Path | None,
    action_values: bool = False,
) -> dict[str, Any]:
    """Play a policy, write its episodes as a new dataset, and return the dataset's id and size.

    Each episode stores its seed, so `reset(seed=…)` and its actions replay it. With
    `action_values`, each info holds `policies.action_values` for its observation.
    """
    minari = require("minari", "minari", "h5py")
    episodes, first = whole_number("episodes", episodes, 1), first_seed(Purpose.DATASET, seed)
    env = task.env()
    if action_values and env.setup.options.price:
        raise InstanceError("action values would leave the price out; charge a fee instead")
    short_name = re.sub(r"[^\w-]", "_", Path(name).name, flags=re.ASCII)
    dataset_id = dataset_id or f"probe-env/{task.env_id.removesuffix('-v0')}/{short_name}-v0"
    if not re.fullmatch(r"([\w-]{2,}/)*[\w-]+-v\d+", dataset_id, flags=re.ASCII):
        raise InstanceError(f"a dataset id looks like namespace/name-v0, not {dataset_id!r}")
    played = _episodes(env, make, range(first, first + episodes), action_values)
    buffers = (minari.data_collector.EpisodeBuffer(**one) for one in played)
    with _rooted(root), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="minari")  # it asks for an author and a link
        path = Path(minari.storage.get_dataset_path(dataset_id))
        if path.exists():
            raise InstanceError(f"the dataset {path} exists already; choose another --dataset-id")
        try:
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                list(islice(buffers, EPISODES_PER_WRITE)),
                env=gym.make(task.env_id, **task.stored_options),
                algorithm_name=name,
                description=f"Episodes of {name} in {task.env_id}, with action masks.",
            )
            while more := list(islice(buffers, EPISODES_PER_WRITE)):
                dataset.update_dataset_from_buffer(more)
        except BaseException:
            shutil.rmtree(path, ignore_errors=True)  # a short dataset would pass for a whole one
            raise
    steps = int(dataset.total_steps)
    return {"dataset_id": dataset_id, "path": str(path), "episodes": episodes, "steps": steps}


def _episodes(
    env: ProbingEnv, make: Maker, seeds: range, action_values: bool
) -> Iterator[dict[str, Any]]:
    """Play an episode for each seed, and yield the fields of Minari's buffer for it."""
    policy: Policy | None = None
    values: Values | None = None
    options = env.setup.options

    def with_values(info: dict[str, Any]) -> dict[str, Any]:
        if values is None:
            return info
        return info | {"action_values": values.of_actions(values.game.history(env.seen))}

    for seed in tracked(seeds, len(seeds), "collecting", shown=True):
        observation, info = env.reset(seed=seed)
        if policy is None or policy.instance is not env.instance:
            policy = make(env.instance, options.fee)
            if action_values:  # under the env's limit, which may exceed the policy's
                values = Values(game_of(env.instance, options.augmentation, options.fee))
        choices, ended = _actions(for_episode(policy, seed), env, seed), False
        observations, infos, actions, rewards = [observation], [with_values(info)], [], []
        while not ended:
            actions.append(next(choices))
            observation, reward, ended, _, info = env.step(actions[-1])
            observations.append(observation)
            infos.append(with_values(info))
            rewards.append(reward)
        yield {
            "seed": seed,
            "observations": _stacked(observations),
            "infos": _stacked(infos),
            "actions": np.array(actions),
            "rewards": rewards,
            "terminations": [False] * (len(actions) - 1) + [True],
            "truncations": [False] * len(actions),
        }


def _actions(policy: Policy, env: ProbingEnv, seed: int) -> Iterator[int]:
    """Yield the policy's actions in the env's running episode. The caller steps the env.

    The ladder masks probes that are not worth making, and would play another in their place. Such
    a probe is left out of the episode, and the policy goes on from a value drawn for it here.
    """
    seen: dict[int, float] = {}
    rng = np.random.default_rng(seed)
    while (probe := policy.next_probe(seen)) is not None:
        if env.setup.options.observation != "ladder" or env.action_masks()[probe]:
            yield probe
            seen[probe] = env.seen[probe]
        else:
            element = env.instance.elements[probe]
            seen[probe] = float(rng.choice(element.values, p=element.probs))
    yield env.instance.n


def _stacked(steps: list[Any]) -> Any:
    if not isinstance(steps[0], dict):
        return np.array(steps)
    return {key: np.array([step[key] for step in steps]) for key in steps[0]}


@contextmanager
def _rooted(root: Path | None) -> Iterator[None]:
    """Point Minari at a root folder for a while, through the environment variable that it reads."""
    before = os.environ.get(ROOT_VARIABLE)
    if root is not None:
        os.environ[ROOT_VARIABLE] = str(root.resolve())
    try:
        yield
    finally:
        os.environ.pop(ROOT_VARIABLE, None)
        if before is not None:
            os.environ[ROOT_VARIABLE] = before
