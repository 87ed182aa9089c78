"""Contenders on held-out occasions: what each promised, and what it paid."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from agents.advice.expectation import held_out
from agents.comparison.contenders import Contender, line_up, split_augmentation
from agents.comparison.summary import label
from agents.support.intervals import interval
from agents.support.progress import tracked
from policies import OutOfReach, Policy
from policies.joint.folds import Fold, replay
from policies.joint.policy import Joint
from policies.joint.scenarios import Scenarios
from policies.joint.sets import BestFixedSet
from policies.optimal import Optimal
from policies.sampling.estimate import estimate
from probe_env import Instance, InstanceError
from probe_env.compiled.numeric import Floats
from probe_env.errors import amount
from probe_env.rules.history import Game
from probe_env.rules.problem import Shape

BASELINE = "best_fixed_set"
EFFORT = 5e7  # of the exact solver, for each fold
PROMISE_WIDTH = 48  # histories per layer, where a promise is sampled

Entries = Iterable[Any] | Mapping[str, Any]


def held_out_table(
    fitted: Instance, rows: Floats, entries: Entries, fee: float = 0, progress: bool = False
) -> pd.DataFrame:
    """The table of a backtest with one fold: policies for `fitted`, replayed on `rows`."""
    rows = np.asarray(rows, np.float64)
    if fitted.occasions is None or rows.ndim != 2 or rows.shape[1] != fitted.n or not len(rows):
        raise InstanceError(f"this needs a fit to occasions, and rows of {fitted.n} values")
    fold = Fold.of(fitted, rows, np.arange(len(rows)))
    table = tabulate([fold], 1, contenders_for(fitted, entries), fee, progress=progress)
    table.attrs["notes"].insert(
        0, f"Fitted to {len(fitted.occasions):,} occasions, and replayed on {len(rows):,} others."
    )
    return table


def contenders_for(
    instance: Instance, entries: Entries, augmentation: Any = None
) -> list[Contender]:
    """`compare`'s line-up, in which "best_fixed_set" is a name too. That one always plays."""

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
    effort: float = EFFORT,
    progress: bool = False,
) -> pd.DataFrame:
    """One row per contender, over `count` folds. One that cannot play is left out, with a note."""
    fee, refused = amount("fee", fee), {}
    parts: dict[int, list[pd.DataFrame]] = {place: [] for place in range(len(contenders))}
    ends: list[Floats] = []

    def play_all() -> Iterator[None]:
        for fold in folds:
            ends.append(_ends_of_the_gap(fold, fee))
            for place, contender in enumerate(contenders):
                try:
                    if place not in refused:
                        parts[place].append(_play(contender, fold, fee, seed, effort))
                except OutOfReach as refusal:
                    refused[place] = f"{label(*contender[:2])} is left out: {refusal}."
                yield

    for _ in tracked(play_all(), count * len(contenders), "replaying", progress):
        pass
    played = {place: pd.concat(parts[place]) for place in parts if place not in refused}
    base = next(played[place] for place in played if contenders[place].name == BASELINE)
    single, everything = np.concatenate(ends, axis=1).mean(axis=1).tolist()
    table = pd.DataFrame(
        [_row(contenders[place], rows, base, single, everything) for place, rows in played.items()]
    )
    notes = dict.fromkeys(note for one in contenders for note in one.notes)
    table.attrs = {"notes": [*refused.values(), *notes], "fee": fee}
    return table


def _play(contender: Contender, fold: Fold, fee: float, seed: int, effort: float) -> pd.DataFrame:
    if contender.factory is Optimal:
        policy: Policy = Optimal(fold.fitted, contender.augmentation, effort, fee)
    else:
        policy = contender.policy(fold.fitted, fee)
    promised = _promise(policy, seed)
    endings = replay(policy, fold.rows, seed * 2**32 + int(fold.numbers[0]) * len(fold.rows))
    return pd.DataFrame({"promised": promised, "paid": endings.objectives, "spend": endings.spends})


def _promise(policy: Policy, seed: int) -> float:
    """What a policy's own model expects, before any held-out row is seen."""
    assert policy.instance.occasions is not None
    if isinstance(policy, Optimal | BestFixedSet):
        return policy.value
    if isinstance(policy, Joint) and len(policy.instance.occasions) > 1:
        return held_out(policy, {})[0].mean
    return estimate(policy, [PROMISE_WIDTH], seed, PROMISE_WIDTH).objectives[0].mean


def _ends_of_the_gap(fold: Fold, fee: float) -> Floats:
    """Per row, the loss of the best choice made blind, and of seeing everything for nothing."""
    objective = fold.fitted.objective
    blind = BestFixedSet(fold.fitted, 1, fee, most=objective.target or objective.k)
    free = Game(fold.fitted)
    everything = np.flatnonzero(free.history().legal).tolist()
    return np.array(
        [
            Scenarios(blind.game, fold.rows).objectives(list(blind.order)),
            Scenarios(free, fold.rows).objectives(everything),
        ]
    )


def _row(
    contender: Contender, rows: pd.DataFrame, base: pd.DataFrame, single: float, everything: float
) -> dict[str, Any]:
    paid, gap = rows["paid"].to_numpy(), single - everything
    return {
        "policy": contender.name,
        "augmentation": contender.augmentation,
        "promised": rows["promised"].mean(),
        **interval("objective", paid, least=0.0),
        "ratio": math.nan,  # as in `compare` where the optimum is unknown
        "bound_ratio": paid.mean() / everything if everything > 0 else math.nan,
        **interval("difference", paid - base["paid"].to_numpy()),
        "spend": rows["spend"].mean(),
        "largest_spend": rows["spend"].max(),
        "gap_closed": (single - paid.mean()) / gap if gap > 1e-12 * single else math.nan,
        "best_single": single,
        "probing_all": everything,
        "occasions": len(paid),
        "route": contender.route,
    }
