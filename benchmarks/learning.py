"""The speed of training, and of a trained agent's decisions."""

import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import agents
import policies
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from benchmarks.markdown import Row
from benchmarks.stepping import ENV_IDS

STEPS = 40_000
GOALS = (1.5, 1.1, 1.05)
VALIDATION_INSTANCES = 150


def _model(env_id: str, **chosen: Any) -> tuple[Any, Any, Any]:
    """The model that `train` would build, with its env and its settings."""
    from agents.learning.routes import ROUTES
    from agents.runs.api import checked

    task, settings = checked(env_id, chosen)
    route = ROUTES[settings.route]
    env = Task(env_id, route.env_options(settings, task)).vector_env(settings.lanes)
    model, _ = route.make_model([env], settings)
    assert model.env is not None
    model.env.seed(first_seed(Purpose.TRAINING, settings.seed))
    return model, env, settings


def where_time_goes() -> Iterator[Row]:
    """MaskablePPO with the default settings, without validation."""
    from agents.play.modules import torch_threads

    for inputs, env_id in [*(("ladder", env_id) for env_id in ENV_IDS), ("plan", ENV_IDS[0])]:
        model, env, _ = _model(env_id, inputs=inputs)
        describer = getattr(model.env, "describer", None)
        parts: dict[str, list[tuple[object, str]]] = {
            "env": [(env, "act"), (env, "restart")],
            "planner": [(describer, "of_observations")] if describer else [],
            "acting": [(model.policy, "forward")],
            "updates": [(model, "train")],
        }
        seconds = defaultdict[str, float](float)
        with torch_threads(1):
            model.learn(1)
            for part, methods in parts.items():
                for owner, name in methods:
                    setattr(owner, name, _timed(getattr(owner, name), seconds, part))
            _timed(model.learn, seconds, "all")(STEPS)
        total = seconds.pop("all")
        shares = {part: seconds[part] / total for part in parts}
        yield {
            "problem": env_id,
            "inputs": inputs,
            "steps/s": f"{model.num_timesteps / total:,.0f}",
            **{part: f"{share:.1%}" for part, share in shares.items()},
            "the rest": f"{1 - sum(shares.values()):.1%}",
        }


def time_to_quality() -> Iterator[Row]:
    """Core-seconds of training, without the checks, until the validation ratio meets each goal."""
    from agents.entries import line_up
    from agents.play.modules import torch_threads
    from agents.scoring.summary import ratios
    from agents.scoring.trials import Trials

    for env_id in ENV_IDS:
        model, env, settings = _model(env_id, inputs="ladder")
        first = first_seed(Purpose.VALIDATION, 0)
        trials = Trials(
            list(Task.of(env_id).instances(VALIDATION_INSTANCES, first)), first, 32, 100
        )
        contenders = line_up([model.policy.network], 1, env.setup.constraint_type, env.setup.shape)
        seconds, reached = defaultdict[str, float](float), dict[float, str]()
        while len(reached) < len(GOALS) and model.num_timesteps < settings.steps:
            left = 1 - model.num_timesteps / settings.steps
            model.lr_schedule = lambda _, rate=settings.learning_rate * left: rate
            model.ent_coef = settings.entropy * left
            with torch_threads(1):
                learn = _timed(model.learn, seconds, "training")
                learn(max(model.num_timesteps // 3, 1), reset_num_timesteps=False)
            ratio = ratios(trials.run(contenders)).mean()
            for goal in (goal for goal in GOALS if ratio <= goal):
                reached.setdefault(goal, f"{seconds['training']:.1f} s ({model.num_timesteps:,})")
        yield {"problem": env_id} | {
            f"{goal:g}": reached.get(goal, "not reached") for goal in GOALS
        }


def deciding() -> Iterator[Row]:
    """Microseconds for an episode's first decision, which is the hardest.

    `pretrained-ladder` is timed on the preset's observation, and on the Dict one, from which it
    has to derive that.
    """
    players = {
        "pretrained": (agents.load("pretrained"), "dict"),
        "pretrained-ladder": (agents.load("pretrained-ladder"), "ladder"),
        "the same, from the Dict": (agents.load("pretrained-ladder"), "dict"),
    }
    for env_id in ENV_IDS:
        for n in None, 100:
            envs = {
                x: Task.of(env_id, n=n, observation=x).vector_env(256) for x in ("dict", "ladder")
            }
            batches = {kind: env.reset(seed=0)[0] for kind, env in envs.items()}
            turns = [
                {
                    name: seconds_of(agent.predict, batches[kind]) / 256
                    for name, (agent, kind) in players.items()
                }
                for _ in range(6)
            ][1:]
            times = {name: statistics.median(turn[name] for turn in turns) for name in players}
            firsts = [seconds_of(_first_probe, one) for one in envs["dict"].instances[:17]]
            times["lookahead"] = statistics.mean(firsts[1:])
            yield (
                {"problem": env_id, "n": envs["dict"].setup.shape.n}
                | {name: f"{seconds * 1e6:,.0f}" for name, seconds in times.items()}
                | {"pretrained ÷ ladder": f"{times['pretrained'] / times['pretrained-ladder']:.1f}"}
            )


def _first_probe(instance: Any) -> None:
    policies.make("lookahead", instance).next_probe({})


def seconds_of(function: Callable[..., Any], *arguments: Any) -> float:
    seconds = defaultdict[str, float](float)
    _timed(function, seconds, "")(*arguments)
    return seconds[""]


def _timed(
    function: Callable[..., Any], seconds: dict[str, float], part: str
) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        started = time.process_time()
        result = function(*arguments, **options)
        seconds[part] += time.process_time() - started
        return result

    return call
