"""`evaluate` and `compare`, which score entries against the optimum on the same instances."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from agents.entries import line_up
from agents.play.contender import Contender
from agents.scoring import sizing
from agents.scoring.notes import metamin_notes, random_play_notes, table_notes
from agents.scoring.summary import baseline_label, summarize
from agents.scoring.trials import Trials
from agents.scoring.units import in_own_units, units_notes
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import InstanceError
from probe_env.envs.options import ENV_OPTIONS
from probe_env.errors import amount, whole_number
from probe_env.imports import is_import

INSTANCES = 100


def evaluate(
    problem: Any,
    policies: Iterable[Any] | Mapping[str, Any],
    *,
    instances: Any = None,
    episodes: int | None = None,
    augmentation: float | Sequence[float] | None = None,
    seed: int = 0,
    baseline: str | None = None,
    exact_decisions: int | None = None,
    effort: float | None = None,
    workers: int = 1,
    progress: bool = False,
    fee: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score policies, with a row per policy and instance, or per episode if there is one instance.

    Args:
        problem: An env id, a file, a folder, an instance, a list of instances, a function
            that draws one, or an env, which brings its own augmentation and fee.
        policies: A list, or a dict from names of your own. An entry is a policy's name,
            "pretrained-state", a run folder, an agent, an SB3 model, a function from the
            observation to the action, or a factory as `policies.register` takes. "name@2" and
            `(entry, 2)` set an entry's own augmentation.
        instances: How many to draw; by default 100, or all that were given. Or the instances
            themselves, as `gym.make` takes them.
        episodes: How many to play in all, spread over the instances, where a policy is sampled.
        augmentation: One limit or several. By default 1, or what an agent was trained under.
        seed: Picks the instances and the draws. Training and validation never see them.
        baseline: The policy that `summarize` takes differences against; by default the first.
        exact_decisions: A decision tree up to this size is evaluated exactly; 0 always samples.
        effort: The steps that the exact solver may take per instance.
        workers: Processes. They change no number but the times.
        progress: Whether to show bars on standard error.
        fee: What each unit of cost adds to the objective. With one, a policy's ratio is to the
            optimum under its own limit.
        options: For the env's family, or for loading the file.

    Returns:
        Rows with `policy`, `augmentation`, `instance`, `objective`, `spend`, and the `optimum` if
        it is proved, which lies between `bound` and `found`. They are in the user's own units.
        Where those are maximised or negative, ratios are of `sign` × (objective − `origin`), which
        are columns too. On one instance, a sampled policy's rows are equally likely slices of its
        episodes, and only rows of different `replicate` are independent. `chance_episodes` is 0
        unless the policy was seen to use chance, and `unprobed` is the objective without a probe.
    """
    sampling = Sampling(instances, episodes, seed, exact_decisions, effort, workers, progress)
    task, contenders, trials = prepare(problem, policies, augmentation, fee, sampling, options)
    baseline = baseline_label([one[:2] for one in contenders], baseline)
    if len({one.objective_units.maximize for one in trials.instances}) > 1:
        raise InstanceError("some instances are maximised and others minimised; compare them apart")
    seeds = range(trials.first_seed, trials.first_seed + len(trials.instances))
    leaked = [] if task.given else leaks(contenders, seeds)
    notes = [f"{leak}; give the comparison another seed." for leak in leaked]
    for leak in notes:
        warnings.warn(leak, stacklevel=2)
    notes += dict.fromkeys(note for one in contenders for note in one.notes)
    if task.setup.options.price:
        notes.append("The env's price lowers only its reward, and is in no column.")

    losses = trials.run(contenders)
    notes += table_notes(trials, contenders, losses)
    notes += metamin_notes(contenders)
    notes += random_play_notes(trials, contenders, losses)
    results = in_own_units(losses, trials.instances)
    results.attrs["notes"] += units_notes(trials.instances) + notes
    results.attrs["baseline"] = baseline
    return results


def compare(
    problem: Any, policies: Iterable[Any] | Mapping[str, Any], **options: Any
) -> pd.DataFrame:
    """Score policies side by side, on the same instances and draws.

    Args:
        problem: An env id, a file, a folder, an instance, a list of instances, or an env.
        policies: A list of policy names, run folders, agents, models, networks or functions, or a
            dict of them by names of your own. "metamin@inf" sets an entry's own augmentation.
        options: Those of `evaluate`, such as `instances`, `augmentation`, `fee` and `seed`.

    Returns:
        A row per `policy` and `augmentation`, with the `geometric` mean of the ratios to the
        optimum, their plain mean as `ratio`, the mean `objective`, and the `spend` in budgets.
        [Columns and keys](outputs.md#compare) has the rest. The DataFrame prints as the command
        line's table does, with its notes.
    """
    return summarize(evaluate(problem, policies, **options))


class Sampling(NamedTuple):
    """The user's arguments that say how much to play and solve. `evaluate` describes them."""

    instances: Any
    episodes: int | None
    seed: int
    exact_decisions: int | None
    effort: float | None
    workers: int
    progress: bool


def prepare(
    problem: Any, entries: Any, limits: Any, fee: float | None, asked: Sampling, options: Any
) -> tuple[Task, list[Contender], Trials]:
    """Check the arguments that `evaluate` and `explain` share, and draw the test instances."""
    for option in ENV_OPTIONS.keys() & options.keys():
        if option == "price" and fee:
            raise InstanceError("fee and price cannot be used together")
        raise InstanceError(f"the option {option!r} does not apply to a comparison")
    count, episodes, seed, decisions, effort, workers, progress = asked
    is_named = is_import(count) or (isinstance(count, str) and Path(count).exists())
    if is_named or callable(count) or isinstance(count, list | tuple | PathLike):
        options, count = options | {"instances": count}, None  # the instances themselves
    task = Task.of(problem, fee=fee, **options)
    limits = task.options.get("augmentation") if limits is None else limits
    contenders = line_up(entries, limits, task.setup.constraint_type, task.setup.shape)
    episodes = None if episodes is None else whole_number("episodes", episodes, 1)
    decisions = None if decisions is None else whole_number("exact_decisions", decisions, 0)
    most = len(task.given) if task.given else None
    if count is None:
        count = most or min(INSTANCES, episodes or INSTANCES)
    first = first_seed(Purpose.TEST, seed)
    tested = list(task.instances(whole_number("instances", count, 1, most), first))
    is_large = episodes is None and sizing.is_large_table(tested)
    trials = Trials(
        tested,
        first,
        math.ceil(episodes / len(tested)) if episodes else sizing.default_episodes(tested),
        decisions,
        whole_number("workers", workers, 1),
        progress,
        None if effort is None else amount("effort", effort),
        task.setup.options.fee,
        contenders[0].augmentation,
        sizing.planners_work(tested[0], decisions) if is_large else None,
    )
    return task, contenders, trials


def leaks(contenders: list[Contender], tested: range) -> list[str]:
    """Describe each contender that was trained on the seeds of some of the test instances."""
    lines = {}
    for contender in contenders:
        trained = contender.training_seeds
        if shared := sum(any(seed in seeds for seeds in trained) for seed in tested):
            lines[contender.name] = (
                f"{contender.name} was trained on the seeds of {shared} of the {len(tested)} test "
                "instances, which may flatter it"
            )
    return list(lines.values())
