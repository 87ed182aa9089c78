"""Contenders on held-out occasions: what each promised, and what it paid."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agents.entries import line_up, split_augmentation
from agents.occasions.expectation import held_out
from agents.occasions.folds import Fold
from agents.occasions.replay import Episode, replay
from agents.occasions.scores import Scores
from agents.play.contender import Contender, label
from agents.support.progress import bars
from agents.support.tables import Layout, PrintedTable, routes_and_notes
from policies import OutOfReach, Policy
from policies.base import traits_of
from policies.joint.scenarios import Scenarios
from policies.joint.sets import BestFixedSet
from policies.measure.estimate import estimate
from policies.measure.intervals import Estimate
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.files.text import in_digits
from probe_env.rules.problem import Shape
from probe_env.units import Units

BASELINE = "best_fixed_set"
FOLD_EFFORT = 5e7  # of the exact solver, for each fold
PROMISE_WIDTH = 48  # histories per layer, where a promise is sampled

Entries = Iterable[Any] | Mapping[str, Any]


def held_out_table(
    fitted: Instance, rows: Floats, entries: Entries, fee: float = 0, progress: bool = False
) -> pd.DataFrame:
    """Make a backtest's table for one fold: policies fitted to `fitted`, replayed on `rows`."""
    rows = np.asarray(rows, np.float64)
    if fitted.occasions is None or rows.ndim != 2 or rows.shape[1] != fitted.n or not len(rows):
        raise InstanceError(f"this needs a fit to occasions, and rows of {fitted.n} values")
    fold = Fold.of(fitted, rows)
    table = tabulate([fold], 1, contenders_for(fitted, entries), fee, progress=progress)
    table.attrs["notes"].insert(
        0, f"Fitted to {len(fitted.occasions):,} occasions, and replayed on {len(rows):,} others."
    )
    return table


def contenders_for(
    instance: Instance, entries: Entries, augmentation: Any = None
) -> list[Contender]:
    """Make the contenders of a backtest, which always include "best_fixed_set"."""

    def resolved(entry: Any) -> Any:
        name, own = split_augmentation(entry)
        return (best_fixed_set, own) if isinstance(name, str) and name == BASELINE else entry

    def lined_up(given: Entries) -> list[Contender]:
        return line_up(given, augmentation, instance.constraint.type, Shape.of(instance))

    if isinstance(entries, Mapping):
        contenders = lined_up({name: resolved(entry) for name, entry in entries.items()})
    elif isinstance(entries, str) or not isinstance(entries, Iterable):
        contenders = lined_up([resolved(entries)])
    else:
        contenders = lined_up([resolved(entry) for entry in entries])
    if any(one.name == BASELINE for one in contenders):
        return contenders
    return contenders + lined_up([best_fixed_set])


def best_fixed_set(instance: Instance, augmentation: float, fee: float = 0) -> Policy:
    return BestFixedSet(instance, augmentation, fee)


def tabulate(
    folds: Iterable[Fold],
    count: int,
    contenders: Sequence[Contender],
    fee: float = 0,
    seed: int = 0,
    effort: float = FOLD_EFFORT,
    progress: bool = False,
) -> pd.DataFrame:
    """Replay the contenders on `count` folds, and tabulate each one that can play."""
    fee, refused = amount("fee", fee), {}
    played: dict[int, list[Episode]] = {place: [] for place in range(len(contenders))}
    promises: dict[int, list[float]] = {place: [] for place in played}
    singles: list[float] = []
    with bars(progress) as shown:
        bar = shown.add_task("replaying", total=count * len(contenders))
        for fold in folds:
            singles += _best_single(fold, fee).tolist()
            own_seed = seed * 2**32 + int(fold.numbers[0]) * len(fold.rows)
            for place, contender in enumerate(contenders):
                try:
                    if place not in refused:
                        policy, episodes = replay(contender, fold, fee, effort, own_seed)
                        promises[place] += [_promise(policy, seed)] * len(fold.rows)
                        played[place] += episodes
                except OutOfReach as refusal:
                    refused[place] = f"{label(*contender[:2])} is left out: {refusal}."
                shown.advance(bar)
    scores = {place: Scores(played[place], fold) for place in played if place not in refused}
    base = next(scores[place] for place in scores if contenders[place].name == BASELINE)
    units, single = fold.fitted.objective_units, base.mean(singles)
    table = pd.DataFrame(
        _row(contenders[place], float(np.mean(promises[place])), own, base, single, units)
        for place, own in scores.items()
    )
    notes = [*refused.values(), *dict.fromkeys(note for one in contenders for note in one.notes)]
    if fold.fitted.relative:
        notes.append("Each occasion counts on its own scale: means are weighted by 1 ÷ its median.")
    if table["filled"].any():
        notes.append("Where values move together, filled gaps make several probes look too good.")
    table.attrs = {"notes": notes, "fee": fee}
    return PrintedTable(table, layout_of)


def _promise(policy: Any, seed: int) -> float:
    """Return the objective that a policy expects from its own fit, in the user's units."""
    traits = traits_of(type(policy))
    if traits.has_value:
        loss = policy.value
    elif traits.plans_on_occasions and len(policy.instance.occasions) > 1:
        loss = held_out(policy, {}).paid.mean
    else:
        loss = estimate(policy, [PROMISE_WIDTH], seed, PROMISE_WIDTH).objective.mean
    return float(policy.instance.objective_units.value(loss))


def _best_single(fold: Fold, fee: float) -> Floats:
    """Return each held-out row's loss for the best choice that is made without probing."""
    objective = fold.fitted.objective
    blind = BestFixedSet(fold.fitted, 1, fee, most=objective.target or objective.k)
    return Scenarios(blind.game, fold.rows).objectives(list(blind.order))


def _row(
    contender: Contender, promised: float, own: Scores, base: Scores, single: float, units: Units
) -> dict[str, Any]:
    paid, gap, everything = own.paid, single - own.best, units.value(own.best)
    spends = [episode.spend for episode in own.episodes]
    return {
        "policy": contender.name,
        "augmentation": contender.augmentation,
        "promised": promised,
        **paid.in_units(units).columns("objective"),
        "ratio": math.nan,  # as in `compare` where the optimum is unknown
        "bound_ratio": units.value(paid.mean) / everything if everything > 0 else math.nan,
        **own.over(base).in_units(units.of_sum(0)).columns("difference"),
        **own.regret.columns("regret"),
        "spend": np.mean(spends),
        "largest_spend": max(spends),
        "gap_closed": (single - paid.mean) / gap if gap > 1e-12 * single else math.nan,
        "best_single": units.value(single),
        "probing_all": everything,
        "occasions": len(spends),
        "filled": own.filled,
        "maximize": units.maximize,
        "route": contender.route,
    }


def layout_of(table: pd.DataFrame) -> Layout:
    """Lay out a backtest's table for printing, with its legend and notes."""
    single, everything = table[["best_single", "probing_all"]].iloc[0]
    free = " without fees" if table.attrs.get("fee") else ""
    legend = [
        "Means on held-out occasions with 95% intervals; spend is in budgets."
        + " Higher is better." * is_maximized(table),
        f"The gap is from the best single choice ({in_digits(single, 5)}) to probing "
        f"everything{free} ({in_digits(everything, 5)}); the regret is what remains of it.",
        "joint promises a held-out estimate, and best_fixed_set its training mean. The other "
        "promises assume independent values.",
    ]
    return Layout(_cells(table), legend + routes_and_notes(table))


def _cells(table: pd.DataFrame) -> dict[str, list[str]]:
    def estimates(name: str, digits: int = 4) -> list[str]:
        return [Estimate.from_columns(row, name).written(digits) for _, row in table.iterrows()]

    cells = {
        "policy": list(map(label, table["policy"], table["augmentation"])),
        "promised": [in_digits(one, 4) for one in table["promised"]],
        "got" if is_maximized(table) else "paid": estimates("objective"),
        "over the fixed set": estimates("difference"),
        **({"regret": estimates("regret", 3)} if "regret" in table else {}),
        "spend": [f"{spend:.2f}" for spend in table["spend"]],
        "gap closed": ["–" if math.isnan(one) else f"{one:.0%}" for one in table["gap_closed"]],
    }
    if "filled" in table and table["filled"].any():
        cells["filled"] = [f"{share:.0%}" for share in table["filled"]]
    return cells


def is_maximized(table: pd.DataFrame) -> bool:
    """Whether higher is better in a backtest's table. Old stored tables lack that column."""
    return "maximize" in table and bool(table["maximize"].any())
