"""The leaderboard's worst cases. `python -m benchmarks.worst [ENTRY …]` searches for them.

The instances are stored in docs/worst/, and the table evaluates them anew. A search replaces a
stored instance only by one with a higher ratio.
"""

import sys
from pathlib import Path

import agents
import probe_env
from agents.entries import line_up
from agents.support.tables import limit_text
from policies import optimal_value
from policies.measure.evaluation import exhaust
from probe_env import Instance
from probe_env.files.text import in_digits
from probe_env.rules.problem import Shape

FOLDER = Path(__file__).parents[1] / "docs" / "worst"
PROBLEM, N, BUDGET, MAX_VALUE = "MinElementKnapsack-v0", 8, 3, 10**6
SEEDS, ENOUGH = range(4), 1000  # no further seed is tried once the ratio is this high
LIMITS = {
    "metamin": ("1", "2", "inf"),
    "lookahead": ("1", "2"),
    "greedy": ("1", "2"),
    "fixed_set": ("1", "2"),
    "pretrained": ("1", "2"),
    "pretrained-ladder": ("1", "2"),
    "pretrained-state": ("1", "2"),
    "pretrained-state+search": ("1", "2"),
}
ENTRIES = [f"{name}@{limit}" for name, limits in LIMITS.items() for limit in limits]
CAPTION = (
    f"The highest exact ratio that [a search](worst-case.md) found on `{PROBLEM}`, with n ≤ {N}, "
    f"a budget of {BUDGET} and m = {MAX_VALUE:,}. In brackets is the expected spend. These are "
    "only lower bounds: the search cannot pass m², and it missed the instance for `fixed_set` at "
    "limit 2, which we constructed. The paper proves that MetaMin with no limit stays within 4."
)


def path_of(entry: str) -> Path:
    return FOLDER / f"{entry.replace('@', '-at-').replace('+', '-')}.json"


def measured(entry: str, instance: Instance) -> tuple[float, float]:
    """An entry's exact ratio and expected spend on an instance."""
    (contender,) = line_up([entry], None, instance.constraint.type, Shape.of(instance))
    weights, objectives, spends = exhaust(contender.policy(instance))
    return float(weights @ objectives) / optimal_value(instance), float(weights @ spends)


def table() -> str:
    """The stored worst cases as Markdown, with links from docs/. It omits entries without one."""
    limits = sorted({limit for own in LIMITS.values() for limit in own}, key=float)
    rows = [
        ["Worst case found", *(f"Limit {limit_text(float(limit))}" for limit in limits)],
        ["---", *["--:"] * len(limits)],
    ]
    for name in LIMITS:
        if any(cells := [_cell(f"{name}@{limit}") for limit in limits]):
            rows.append([f"`{name}`", *(cell or "–" for cell in cells)])
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", CAPTION])


def _cell(entry: str) -> str | None:
    if not (path := path_of(entry)).exists():
        return None
    ratio, spend = measured(entry, probe_env.load(path))
    mantissa, exponent = f"{ratio:.1e}".split("e")
    shown = in_digits(ratio, 3) if ratio < 1000 else f"{mantissa}e{int(exponent)}"
    return f"[{shown}]({FOLDER.name}/{path.name}) ({spend:.2f})"


def search(entry: str, seeds: range = SEEDS) -> None:
    """Search with one seed after another, and store each instance that beats the stored one."""
    path = path_of(entry)
    highest = measured(entry, probe_env.load(path))[0] if path.exists() else 0.0
    for seed in seeds:
        found = agents.worst_case(
            PROBLEM, entry, n=N, budget=BUDGET, max_value=MAX_VALUE, seed=seed
        )
        print(f"{entry}, seed {seed}: {found.ratio:.4g}, spend {found.spend:.2f}", flush=True)
        if found.ratio > highest:
            highest = found.ratio
            found.instance.save(path)
        if highest >= ENOUGH:
            return


def main(entries: list[str]) -> None:
    """Search for these entries, or for all. A name without a limit stands for all of its own."""
    if unknown := set(entries) - {*ENTRIES, *LIMITS}:
        sys.exit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(ENTRIES)}")
    FOLDER.mkdir(exist_ok=True)
    for entry in ENTRIES:
        if not entries or entry in entries or entry.partition("@")[0] in entries:
            search(entry)


if __name__ == "__main__":
    main(sys.argv[1:])
