"""`backtest`: what policies would have paid on past occasions that they were not fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agents.occasions.folds import FOLDS, by_folds, in_time_order
from agents.occasions.report import BASELINE, FOLD_EFFORT, Entries, contenders_for, tabulate
from agents.support.seeds import LARGEST_SEED
from probe_env import Instance, InstanceError
from probe_env.errors import amount, whole_number
from probe_env.functions import require_built_in
from probe_env.loading import as_instance
from probe_env.variants import variant_for

RIVALS = ["joint", BASELINE, "optimal", "lookahead", "greedy"]
PAPERS = ["metamin", "metamin_budgeted", "threshold"]


def backtest(
    problem: Any,
    policies: Entries | None = None,
    *,
    folds: int = FOLDS,
    time_order: bool = False,
    augmentation: float | Sequence[float] | None = None,
    fee: float = 0,
    seed: int = 0,
    effort: float = FOLD_EFFORT,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Fit policies to some occasions and replay them on the others. One row per policy.

    Args:
        problem: A file, an instance, a DataFrame or an array that holds occasions.
        policies: Entries as for `compare`. "best_fixed_set", the best set of the training rows,
            always plays. By default `joint`, the planners, the paper's policies and shipped agents.
        folds: Row r is held out in fold r mod `folds`. There are 5 by default.
        time_order: Replay the later half of the rows instead, in `folds` stretches, each after a
            fit to all rows before it.
        augmentation: One limit or several. By default 1, or what an agent was trained under.
        fee: What each unit of cost adds to the objective.
        seed: For policies that use chance, and for promises that are sampled.
        effort: The steps that the exact solver may take per fold, by default 5e7.
        progress: Whether to show a bar on standard error.
        options: For reading the table, as `probe_env.load` takes them.

    Returns:
        A row per `policy` and `augmentation`, in the user's units. `promised` is what the policy
        expected, `objective` what it got, and `spend` what it used, in budgets.
        [Columns and keys](outputs.md#backtest) has the rest.
    """
    if isinstance(problem, pd.DataFrame | np.ndarray):
        instance = Instance.from_samples(problem, **options)
    else:
        instance = as_instance(problem, **options)
    require_built_in(instance, "a backtest")
    if instance.occasions is None or len(instance.occasions) < 2:
        raise InstanceError(
            "a backtest needs at least 2 occasions: a wide table with a row for each, or a long "
            "one with --column occasion=HEADER"
        )
    rows = len(instance.occasions)
    replayed = rows - rows // 2 if time_order else rows
    count = min(whole_number("folds", folds, 1 if time_order else 2), replayed)
    entries = default_entries(instance) if policies is None else policies
    contenders = contenders_for(instance, entries, augmentation)
    table = tabulate(
        (in_time_order if time_order else by_folds)(instance, count),
        count,
        contenders,
        fee,
        whole_number("seed", seed, 0, LARGEST_SEED),
        min(amount("effort", effort), 1e18),
        progress,
    )
    notes = [
        f"The last {replayed:,} of {rows:,} occasions, each with a fit to earlier ones only."
        if time_order
        else f"{rows:,} occasions in {count} folds, each replayed with a fit to the others."
    ]
    if gaps := np.isnan(instance.occasions).mean():
        notes.append(
            f"Gaps ({gaps:.1%} of the values) are filled within each fold, unseen by its fit."
        )
    if any(one.route and not one.is_built_in for one in contenders):
        notes.append("Agents are not refitted: occasions that one was trained on are not held out.")
    table.attrs["notes"][:0] = notes
    return table


def default_entries(instance: Instance) -> list[str]:
    """List what a backtest plays by default. Some entries need one of the paper's problems."""
    is_papers = variant_for(instance.objective.type, instance.constraint.type) is not None
    learned = ["pretrained", "pretrained-ladder"]  # no more, as programs may count on these rows
    return RIVALS + (PAPERS + learned if is_papers else [])
