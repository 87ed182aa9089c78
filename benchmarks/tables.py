"""Generated tables of occasions: one row per occasion, one column per element."""

from collections.abc import Callable
from typing import Any

import numpy as np

from probe_env import Instance
from probe_env.compiled.numeric import Floats

TIME_LIMIT = 3600.0


def hidden_regimes(rows: int, n: int = 12, seed: int = 0, regimes: int = 6) -> Floats:
    """Each occasion is in one unseen regime, and element e is cheap in regime e mod `regimes`.

    Elsewhere its value rises with the number of regimes that lie between, so one probe tells where
    to look. A fixed set of fewer than `regimes` probes must often miss.
    """
    rng = np.random.default_rng(seed)
    steps = (rng.integers(regimes, size=(rows, 1)) - np.arange(n)) % regimes
    return np.where(steps == 0, 10, 40 + 20 * steps) + rng.uniform(-8, 8, (rows, n)).round(1)


def common_scale(rows: int, n: int = 12, seed: int = 0) -> Floats:
    """Prices that follow one market, each with a margin and a noise of its own."""
    rng = np.random.default_rng(seed)
    margins, noises = rng.normal(0, 0.05, n), rng.uniform(0.02, 0.2, n)
    market = rng.normal(0, 0.5, (rows, 1))
    return (100 * np.exp(market + margins + noises * rng.normal(size=(rows, n)))).round(2)


def heavy_tails(rows: int, n: int = 12, seed: int = 0) -> Floats:
    """Values over orders of magnitude: a shared difficulty, and three traits that suit some."""
    rng = np.random.default_rng(seed)
    skills, leanings = rng.normal(0, 0.5, n), rng.normal(0, 0.8, (3, n))
    shared = rng.normal(0, 1, (rows, 1)) + rng.normal(size=(rows, 3)) @ leanings
    return np.exp(2 + skills + shared + rng.normal(0, 0.5, (rows, n)))


def time_outs(rows: int, n: int = 12, seed: int = 0) -> Floats:
    """Run times, about a third of which reach the time limit."""
    return np.minimum(heavy_tails(rows, n, seed) ** 3, TIME_LIMIT).round(2)


def with_gaps(rows: int, n: int = 12, seed: int = 0) -> Floats:
    """`time_outs`, with up to 40% of each column not measured."""
    rng = np.random.default_rng([seed, 1])
    is_gap = rng.random((rows, n)) < rng.uniform(0, 0.4, n)
    return np.where(is_gap, np.nan, time_outs(rows, n, seed))


def independent(rows: int, n: int = 12, seed: int = 0) -> Floats:
    rng = np.random.default_rng(seed)
    centres, spreads = rng.normal(4, 0.3, n), rng.uniform(0.1, 1, n)
    return np.exp(centres + spreads * rng.normal(size=(rows, n))).round(1)


KINDS: dict[str, Callable[..., Floats]] = {
    "hidden regimes": hidden_regimes,
    "a common scale": common_scale,
    "heavy tails": heavy_tails,
    "time-outs": time_outs,
    "time-outs and gaps": with_gaps,
    "independent": independent,
}


def as_instance(table: Floats, budget: float = 3, **options: Any) -> Instance:
    """The instance of a table, with the options of `probe_env.load`."""
    columns = {f"e{index}": column[~np.isnan(column)] for index, column in enumerate(table.T)}
    return Instance.from_samples(columns, budget=budget, **options).fitted_to(table)
