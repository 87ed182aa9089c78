"""`evaluate` and `compare`."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from agents.entries import line_up
from agents.occasions.independence import independence_notes
from agents.play.contender import Contender
from agents.scoring import sizing
from agents.scoring.summary import baseline_label, summarize
from agents.scoring.trials import Trials
from agents.scoring.units import in_own_units, require_one_direction, units_notes
from agents.support.progress import bars
from agents.support.seeds import Purpose, first_seed
from agents.task import Task
from probe_env import InstanceError
from probe_env.envs.options import RULE_OPTIONS
from probe_env.errors import amount, whole_number
from probe_env.imports import is_import

INSTANCES = 100


def _names_instances(name: object) -> bool:
    return is_import(name) or (isinstance(name, str) and Path(name).is_dir())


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
    """One row per policy and instance (per episode, if there is one instance).

    Args:
        problem: An env id, a file, a folder, an instance, a list of instances, a function
            that draws one, or an env, which brings its own augmentation and fee.
        policies: A list, or a dict from names of your own. An entry is a policy's name,
            "pretrained", a run folder, an agent, an SB3 model, a function from the observation
            to the action, or a factory as `policies.register` takes. "name@2" and `(entry, 2)`
            set an entry's own augmentation.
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
    for option in RULE_OPTIONS.keys() & options.keys():
        if option == "price" and fee:
            raise InstanceError("fee and price cannot be used together")
        raise InstanceError(f"the option {option!r} does not apply to a comparison")
    if (
        callable(instances)
        or isinstance(instances, list | tuple | PathLike)
        or _names_instances(instances)
    ):
        options, instances = options | {"instances": instances}, None  # as `gym.make` takes them
    task = Task.of(problem, fee=fee, **options)
    setup, given = task.setup, task.given
    if augmentation is None:
        augmentation = task.options.get("augmentation")
    contenders = line_up(policies, augmentation, setup.constraint_type, setup.shape)
    baseline = baseline_label([one[:2] for one in contenders], baseline)
    if episodes is not None:
        episodes = whole_number("episodes", episodes, 1)
    if exact_decisions is not None:
        exact_decisions = whole_number("exact_decisions", exact_decisions, 0)
    if instances is None:
        instances = len(given) if given else min(INSTANCES, episodes or INSTANCES)
    count = whole_number("instances", instances, 1, len(given) if given else None)
    first = first_seed(Purpose.TEST, seed)
    leaked = [] if given else leaks(contenders, range(first, first + count))
    notes = [f"{leak}; compare with another seed." for leak in leaked]
    for leak in notes:
        warnings.warn(leak, stacklevel=2)
    notes += dict.fromkeys(note for one in contenders for note in one.notes)
    if setup.rules.price:
        notes.append("The env's price lowers only its reward, and is in no column.")

    tested, planners_work = list(task.instances(count, first)), None
    require_one_direction(tested)
    if episodes is None and sizing.is_large_table(tested):
        planners_work = sizing.planners_work(tested[0])
        if exact_decisions is not None:
            planners_work = planners_work._replace(exact_decisions=exact_decisions)
    trials = Trials(
        tested,
        first,
        math.ceil(episodes / count) if episodes else sizing.default_episodes(tested),
        exact_decisions,
        whole_number("workers", workers, 1),
        progress,
        None if effort is None else amount("effort", effort),
        setup.rules.fee,
        contenders[0].augmentation,
        planners_work,
    )
    results = in_own_units(trials.run(contenders), tested)
    results.attrs["notes"] += (
        units_notes(tested) + notes + _table_notes(trials, contenders, results)
    )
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
        [Columns and keys](outputs.md#compare) has the rest.
    """
    return summarize(evaluate(problem, policies, **options))


def leaks(contenders: list[Contender], tested: range) -> list[str]:
    """A clause for each contender that is tested on instances that it was trained on."""
    lines = {}
    for contender in contenders:
        trained = getattr(contender, "training_seeds", ())
        if shared := sum(any(seed in seeds for seeds in trained) for seed in tested):
            lines[contender.name] = (
                f"{contender.name} was trained on the seeds of {shared} of the {len(tested)} test "
                "instances, which may flatter it"
            )
    return list(lines.values())


def _table_notes(trials: Trials, contenders: list[Contender], results: pd.DataFrame) -> list[str]:
    """What to know about a table of one's own: how little was played, and about its occasions."""
    exact = results.groupby(["policy", "augmentation"])["exact"].all()
    played, notes = [one for one in contenders if one[:2] in exact.index], []
    if trials.planners_work and not exact.all():
        spared = [one for one in played if one.traits.is_slow and not exact[one[:2]]]
        played = [one for one in played if one not in spared]
        fewer = f", and {spared[0].name} {trials.planners_work.episodes}" if spared else ""
        notes.append(
            f"On a table this large, policies play {trials.episodes} episodes{fewer}; "
            "set episodes for narrower intervals."
        )
    with_occasions = sum(instance.occasions is not None for instance in trials.instances)
    if with_occasions and len(trials.instances) > 1:
        notes.append("These figures assume independent values, and ignore the tables' occasions.")
    elif with_occasions:
        with bars(trials.progress) as shown:
            bar = shown.add_task("replaying the occasions", total=1)
            notes += independence_notes(trials.instances[0], played, trials.fee, trials.effort or 0)
            shown.advance(bar)
    return notes
