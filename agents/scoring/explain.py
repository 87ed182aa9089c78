"""`explain`: each decision of an entry, with what it loses against the best one."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from agents.play.contender import Contender
from agents.scoring.compare import Sampling, prepare
from agents.scoring.sizing import Work, default_decisions
from agents.scoring.trials import LEAST_EFFORT
from agents.support.tables import Layout, PrintedTable
from policies import History
from policies.exact.solver import EFFORT
from policies.measure.estimate import estimate
from policies.measure.evaluation import Tally
from policies.regret import Values
from probe_env import Instance, InstanceError
from probe_env.files.text import in_digits

EXACT_DECISIONS = 2000  # at least, by default


def explain(
    problem: Any,
    entry: Any,
    *,
    instances: Any = None,
    episodes: int | None = None,
    augmentation: float | None = None,
    fee: float | None = None,
    seed: int = 0,
    exact_decisions: int | None = None,
    effort: float | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Find where an entry loses, with a row per decision on the instances that `compare` draws.

    On an instance, the sum of `chance` × `regret` is the entry's distance from the optimum under
    its own limit and the fee, with independent values.

    Args:
        problem: As for `compare`.
        entry: One policy name, run folder, agent, model, network or function, as for `compare`.
        instances: How many to draw; by default 100, or all that were given. Or the instances.
        episodes: How many to play in all, where the entry is sampled.
        augmentation: The limit. By default 1, or what an agent was trained under.
        fee: What each unit of cost adds to the objective.
        seed: Picks the instances and the draws.
        exact_decisions: A decision tree is walked up to this size, and sampled from there.
        effort: The steps that the exact solver may take per instance.
        workers: Processes. They change no number.
        progress: Whether to show a bar on standard error.
        options: For the env's family, or for loading the file.

    Returns:
        Rows with the `instance`, the `step` from 0, the `history` in words and as `seen` for
        `policies.action_values`, the `chance` of this decision, the `chosen` and the `best` action
        (n stops), the `regret`, the instance's `optimum`, and `share`, which is `chance` × `regret`
        ÷ the optimum as a loss. Histories that the entry cannot tell apart share a row. Unless a
        row is `exact`, it is sampled, and its `chance` is a weight that keeps the sum unbiased.
        What is not proved is missing (NaN), with a warning. The DataFrame prints as the five
        costliest decisions, in words.
    """
    sampling = Sampling(instances, episodes, seed, exact_decisions, effort, workers, progress)
    _, (contender, *others), trials = prepare(
        problem, [entry], augmentation, fee, sampling, options
    )
    if others:
        raise InstanceError(f"explain takes one augmentation, not {augmentation!r}")
    tested = trials.instances
    if exact_decisions is None:
        exact_decisions = max(default_decisions(tested), EXACT_DECISIONS)
    if effort is None:
        effort = max(EFFORT / len(tested), LEAST_EFFORT)
    explained = partial(
        _rows, contender, trials.fee, float(effort), Work(trials.episodes, exact_decisions)
    )
    tasks = ((f"instance {i}", (one, trials.first_seed + i)) for i, one in enumerate(tested))
    found = trials.jobs.map(explained, tasks, len(tested), "explaining")
    table = pd.DataFrame([{"instance": i} | row for i, rows in enumerate(found) for row in rows])
    table = table.astype({"best": "Int64"})
    table["exact"] &= not table.pop("uses_chance").any()  # one verdict, for all instances
    table.attrs["notes"] = _notes(table, contender, tested)
    return PrintedTable(table, partial(layout_of, instances=tested))


class _DecisionLog(Tally):
    """Keeps the decisions of an evaluation. One that recurs in several episodes is kept once."""

    def __init__(self) -> None:
        super().__init__()
        self.made: dict[Any, tuple[History, int | None, float, bool]] = {}

    def record(self, history: History, choice: int | None, weight: float, is_exact: bool) -> None:
        if history.legal.any() or not history.seen:  # else there was nothing to decide
            key = *history.seen.items(), choice
            earlier = self.made[key][2] if key in self.made else 0.0
            self.made[key] = history, choice, earlier + weight, is_exact


def _rows(
    contender: Contender, fee: float, effort: float, work: Work, instance: Instance, seed: int
) -> list[dict[str, Any]]:
    """Evaluate a contender on one instance, and give each of its decisions a row, step by step."""
    policy, log = contender.policy(instance, fee, effort), _DecisionLog()
    uses_chance = estimate(policy, [work.episodes], seed, work.exact_decisions, log).uses_chance
    values, rows = Values(policy.game, effort), []
    optimum, _ = values.optimum(policy.game.history())
    for history, choice, chance, is_exact in sorted(
        log.made.values(), key=lambda one: len(one[0].seen)
    ):
        regret, best = values.regret(history, choice)
        is_known = not math.isnan(values.optimum(history)[0])
        shown = (
            f"{instance.names[element]} = {in_digits(instance.units.value(value))}"
            for element, value in history.seen.items()
        )
        rows.append(
            {
                "step": len(history.seen),
                "history": ", ".join(shown),
                "chance": chance,
                "chosen": instance.n if choice is None else choice,
                "best": (instance.n if best is None else best) if is_known else None,
                "regret": regret,
                "optimum": instance.objective_units.value(optimum),
                "share": regret and (chance * regret / optimum if optimum else regret * math.inf),
                "exact": is_exact,
                "uses_chance": uses_chance,
                "seen": dict(history.seen),
            }
        )
    return rows


def _notes(table: pd.DataFrame, contender: Contender, tested: Sequence[Instance]) -> list[str]:
    """Write the notes on what is assumed or sampled, and warn of regrets that are not proved."""
    notes = list(contender.notes)
    if contender.augmentation != 1:
        notes.append(f"The optimum has the entry's own limit, β = {contender.augmentation:g}.")
    if any(instance.occasions is not None for instance in tested):
        notes.append("These figures assume independent values, and ignore the table's occasions.")
    if sampled := table["instance"][~table["exact"]].nunique():
        notes.append(
            f"Decisions are sampled on {sampled} of {len(tested)} instances, as the tree is large "
            "or the entry uses chance or memory. There, sums are estimates, and a rare mistake "
            "may be missing."
        )
    if (unproved := table["regret"].isna()).any():
        where = f"on {table['instance'][unproved].nunique()} of {len(tested)} instances"
        notes.append(
            f"The regret of {unproved.sum():,} decisions, {where}, is not proved, so sums leave "
            "it out. More effort may prove it."
        )
        warnings.warn(notes[-1], stacklevel=3)
    return notes


def costliest(table: pd.DataFrame) -> pd.DataFrame:
    """Sort the decisions that have a regret by what they add to the ratio, the most first."""
    losing = table.assign(lost=table["chance"] * table["regret"]).query("regret > 0")
    by = "lost" if losing["share"].isna().any() else "share"
    return losing.sort_values([by, "lost"], ascending=False)


def layout_of(table: pd.DataFrame, instances: Sequence[Instance], count: int = 5) -> Layout:
    """Describe the `count` costliest decisions in words."""
    losing, known = costliest(table), table["regret"].count()
    lines = [f"Of {known:,} decisions with a known regret, {len(losing):,} lose."]
    for row in losing.head(count).to_dict("records"):
        actions = [*(f"probe {name}" for name in instances[row["instance"]].names), "stop"]
        when = f"after seeing {row['history']}" if row["step"] else "at the start"
        odds = f"{'chance' if row['exact'] else 'sampled weight'} {in_digits(row['chance'], 2)}"
        share = f", which adds {in_digits(row['share'], 2)} to the ratio"
        lines.append(
            f"Instance {row['instance']}, {when} ({odds}): it chose to {actions[row['chosen']]}, "
            f"and the best is to {actions[row['best']]}. The regret is "
            f"{in_digits(row['regret'], 3)}{share * math.isfinite(row['share'])}."
        )
    return Layout({}, lines + table.attrs["notes"])
