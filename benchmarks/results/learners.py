"""Agents that are trained for docs/results.md. Only one has a teacher."""

import math
import runpy
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents.learning import checkpoint
from agents.play.modules import torch_threads
from agents.plots.style import Plot, log_scale, tidy
from agents.scoring.suite.tracks import cells_of
from benchmarks.recipes import trained
from benchmarks.results.bench import DOCS, INSTANCES, TRAINING_SEEDS, Bench, save
from benchmarks.stepping import ENV_IDS
from benchmarks.tables import as_instance, hidden_regimes
from probe_env import LADDER_COLUMNS
from probe_env.variants import VARIANTS

MIN_ELEMENT = ENV_IDS[0]
LADDER: dict[str, Any] = {"inputs": "ladder"}
ALONE: dict[str, dict[str, Any]] = {
    "MinElementKnapsack-v0": {"steps": 1_000_000},
    "MinKKnapsack-v0": {"steps": 1_900_000, "batch": 256, "epochs": 3, "learning_rate": 1.5e-3},
    "MinKMatroid-v0": {"steps": 500_000},
    "MinBasisCardinality-v0": {"steps": 500_000},
}
STOCK: dict[str, dict[str, Any]] = {
    "MaskablePPO": {"network": "mlp"},
    "PPO": {"algorithm": "ppo"},
    "DQN": {"algorithm": "dqn"},
}
SHORT = 300_000
ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "tilted draws": {"draws": "plain"},
    "the scaled reward": {"reward": "dense"},
    "shared weights": {"network": "mlp"},
    "shared weights and the ladder": {
        "inputs": "dict",
        "reward": "scaled",
        "draws": "tilted",
        "learning_rate": 2e-3,
    },
}
BELOW = (0.5, -0.18)
PRICE, FEE = 0.02, 5.0
FEE_INSTANCES = {16: INSTANCES, 100: 200, 1000: 40}


def _alone(bench: Bench, env_id: str) -> dict[str, Path]:
    return bench.seeds(env_id, env_id, **LADDER, **ALONE[env_id])


def _stock(bench: Bench, name: str) -> dict[str, Path]:
    return bench.seeds(name, MIN_ELEMENT, steps=1_000_000, **LADDER, **STOCK[name])


@agents.on_ladder
def _densest(rows: Any) -> int:
    """What the observation gives away with no learning."""
    return int(rows[:, LADDER_COLUMNS.index("density_middle")].argmax())


def alone(bench: Bench) -> None:
    tables = {
        env_id: bench.compare(env_id, {**_alone(bench, env_id), "one column": _densest})
        for env_id in ENV_IDS
    }
    save("alone", tables)


def plain(bench: Bench) -> None:
    """The leaderboard's own runs on the plain state, and two more on Min-Element."""
    example = runpy.run_path(str(DOCS.parent / "examples" / "ppo.py"))
    with torch_threads(1):
        more = {"examples/ppo.py": example["as_player"](example["train"](SHORT, 0))}
    taught = {"teacher": "optimal", "inputs": "dict", "network": "element"}
    more["taught"] = bench.run("plain-taught", MIN_ELEMENT, **taught)
    tables: dict[str, Any] = {}
    for cell in cells_of(["small"], None):
        runs = {f"seed {seed}": trained("state", cell, seed) for seed in TRAINING_SEEDS}
        tables[cell.problem] = bench.compare(cell.problem, runs | ({} if tables else more))
    save("plain", tables)


def others(bench: Bench) -> None:
    learners: dict[str, Any] = {f"{name}, MlpPolicy": _stock(bench, name) for name in STOCK}
    save("others", {name: bench.compare(MIN_ELEMENT, runs) for name, runs in learners.items()})


def thresholds(bench: Bench) -> None:
    tables = {}
    for env_id in (f"{variant.threshold_name}-v0" for variant in VARIANTS):
        runs = bench.seeds(env_id, env_id, steps=SHORT // 2, rounds=2, **LADDER)
        rivals = {name: name for name in ("greedy", "threshold")}
        tables[env_id] = bench.compare(env_id, {**runs, **rivals})
    save("thresholds", tables)


def ablation(bench: Bench) -> None:
    tables = {}
    for name, change in ABLATIONS.items():
        settings = LADDER | {"steps": SHORT, "rounds": 2} | change
        runs = bench.seeds(f"without {name}", MIN_ELEMENT, **settings)
        tables[name] = bench.compare(MIN_ELEMENT, runs)
    save("ablation", tables)


def curves(bench: Bench) -> None:
    """Draws docs/images/learning.png from the runs' validations."""
    figure = Plot(9.5, 4.2)
    left, right = figure.subplots(1, 2)
    for env_id in ENV_IDS:
        _curve(left, _alone(bench, env_id), env_id.removesuffix("-v0"))
    _curve(right, _alone(bench, MIN_ELEMENT), "MaskablePPO, ElementPolicy")
    for name in STOCK:
        _curve(right, _stock(bench, name), f"{name}, MlpPolicy")
    for axes, title in (left, "MaskablePPO with ElementPolicy"), (right, "Learners on Min-Element"):
        tidy(axes).set(title=title, xlabel="steps")
        for which in "xy":
            log_scale(axes, which)
        axes.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1e6:g}M")
        axes.legend(frameon=False, fontsize=9, loc="upper center", ncols=2, bbox_to_anchor=BELOW)
    left.set_ylabel("% above the optimum (validation)")
    figure.savefig(DOCS / "images" / "learning.png", dpi=90)


def _curve(axes: Any, runs: dict[str, Path], label: str) -> None:
    """The median of the seeds, and their range. A logarithmic axis has no place for step 0."""
    each = [checkpoint.read(run / "latest.safetensors").facts["curve"][1:] for run in runs.values()]
    steps = [point["steps"] for point in each[0]]
    excess = 100 * (np.array([[point["ratio"] for point in curve] for curve in each]) - 1)
    axes.plot(steps, np.median(excess, axis=0), "o-", markersize=3, label=label)
    axes.fill_between(steps, excess.min(axis=0), excess.max(axis=0), alpha=0.2)


def priced(bench: Bench) -> None:
    settings = LADDER | {"steps": SHORT, "rounds": 2, "augmentation": math.inf, "price": PRICE}
    agent = bench.run("priced", MIN_ELEMENT, **settings)
    contenders = {"greedy": "greedy", "priced agent": agent, "metamin": "metamin"}
    save("priced", {"no limit": bench.compare(MIN_ELEMENT, contenders, augmentation=math.inf)})


def fee(bench: Bench) -> None:
    terms: dict[str, Any] = {"fee": FEE, "augmentation": math.inf}
    runs = bench.seeds("fee", MIN_ELEMENT, steps=SHORT, rounds=2, **LADDER, **terms)
    contenders = {**runs, **{name: name for name in ("index", "greedy", "metamin")}}
    tables = {
        f"n = {n}": bench.compare(MIN_ELEMENT, contenders, n=n, instances=count, **terms)
        for n, count in FEE_INSTANCES.items()
    }
    save("fee", tables)


def regimes(bench: Bench) -> None:
    instance = as_instance(hidden_regimes(2000, seed=2026), budget=3)
    folder = bench.run("regimes", instance, steps=SHORT, test_instances=1)
    print(f"\n## hidden regimes\n\n{(folder / 'table.md').read_text(encoding='utf-8')}")
