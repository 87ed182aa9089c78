"""The speed of training, and of a trained agent's decisions."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import agents
import policies
from agents.task import Task
from benchmarks.markdown import Row
from benchmarks.stepping import ENV_IDS

STEPS = 40_000


def where_time_goes() -> Iterator[Row]:
    """MaskablePPO with the default settings, without validation."""
    from agents.learning import ppo
    from agents.learning.agent import torch_threads
    from agents.learning.network import ElementNetwork
    from agents.learning.runs.api import checked

    for env_id in ENV_IDS:
        task, settings = checked(env_id, {})
        env = ppo.DescribedEnv(task.vector_env(settings.lanes), shaping=True)
        model = ppo.make_model(env, ElementNetwork(settings.width), settings)
        parts: dict[str, list[tuple[object, str]]] = {
            "env": [(env.env, "act"), (env.env, "restart")],
            "features": [(env.describer, "of_observations")],
            "acting": [(model.policy, "forward")],
            "updates": [(model, "train")],
        }
        seconds = defaultdict[str, float](float)
        with torch_threads(settings.threads):
            model.learn(1)
            for part, methods in parts.items():
                for owner, name in methods:
                    setattr(owner, name, _timed(getattr(owner, name), seconds, part))
            _timed(model.learn, seconds, "all")(STEPS)
        total = seconds.pop("all")
        shares = {part: seconds[part] / total for part in parts}
        yield {
            "problem": env_id,
            "steps/s": f"{model.num_timesteps / total:,.0f}",
            **{part: f"{share:.1%}" for part, share in shares.items()},
            "the rest": f"{1 - sum(shares.values()):.1%}",
        }


def deciding() -> Iterator[Row]:
    """Microseconds for an episode's first decision, which is the hardest."""
    agent = agents.load("pretrained")
    for env_id in ENV_IDS:
        for n in None, 100:
            envs = Task.of(env_id, n=n).vector_env(256)
            batch, seconds = envs.reset(seed=0)[0], defaultdict[str, float](float)
            agent.predict(batch)
            _timed(agent.predict, seconds, "pretrained, batch of 256")(batch)
            seconds["pretrained, batch of 256"] *= 32 / 256
            for lane, instance in enumerate(envs.instances[:32]):
                _timed(agent.predict, seconds, "alone")({key: batch[key][lane] for key in batch})
                for name in ("lookahead", "optimal")[: 2 if n is None else 1]:
                    _timed(_first_probe, seconds, name)(name, instance)
            yield {"problem": env_id, "n": envs.simulation.n} | {
                part: f"{seconds[part] / 32 * 1e6:,.0f}" if part in seconds else "out of reach"
                for part in ("pretrained, batch of 256", "alone", "lookahead", "optimal")
            }


def _first_probe(name: str, instance: Any) -> None:
    policies.make(name, instance).next_probe({})


def _timed(
    function: Callable[..., Any], seconds: dict[str, float], part: str
) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        started = time.perf_counter()
        result = function(*arguments, **options)
        seconds[part] += time.perf_counter() - started
        return result

    return call
