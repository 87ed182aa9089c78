"""Write docs/leaderboard.md and the README's table from `report`. `make leaderboard` runs it."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from agents.scoring.suite.layouts import HEADINGS, is_apart, layout_of, overall, spend_text
from agents.scoring.suite.report import report
from agents.scoring.suite.results import MEAN, origin_text, ratio_text
from agents.scoring.suite.tracks import PROBLEMS
from agents.support.tables import markdown_grid, markdown_text

ROOT = Path(__file__).parents[1]
PAGE, README = ROOT / "docs" / "leaderboard.md", ROOT / "README.md"
PLACE = re.compile(r"(?<=<!-- headline -->\n).*(?=<!-- end of headline -->)", re.DOTALL)
MAIN_TRACKS = ("large", "adaptive")
METAMIN, AGENT = "metamin@inf", "pretrained-ladder"
CLOSE = 0.02  # on `adaptive` both come near what probing everything pays, and differ by noise
HEADLINE = {
    AGENT: "The shipped agent, which the solver taught",
    "ExpectedPPO": "ExpectedPPO, from the objective alone",
    "ExpectedPPO+search": "The same networks, with search",
    "RL on the plain state": "Model-free RL, with a hand-made reward",
    "lookahead": "A planner that looks one probe ahead",
    "fixed_set": "The best fixed set of probes",
    "greedy": "Greedy",
    METAMIN: "The paper's MetaMin",
}
SEARCHES = ["ExpectedPPO+search", "ExpectedPPO+search, depth 2"]  # they play only `adaptive`
BY_PROBLEM = [*SEARCHES, "ExpectedPPO", "RL on the plain state", "lookahead"]

TEMPLATE = """\
# Leaderboard

Each figure is an entry's expected objective divided by the optimum, as a geometric mean over the
instances of [the benchmark](benchmark.md). Lower is better. It is a range where some optima are not
proved. `make leaderboard` writes this page, and [you can add a row](benchmark.md#adding-a-row).

## All tracks

{tracks}
About half of `huge`'s instances have an optimum near 0, so their ratios turn on very rare losses.
`search` has a small effort here. µs/step is CPU time per decision on `large`, on a shared two-core
virtual machine.

![Each entry's ratio on each track](images/leaderboard.png)

## `adaptive` by problem

Learned rows have three seeds.

{adaptive}
## Against MetaMin

MetaMin overspends by design, so the fair rival is an agent that may also spend more.
`threshold@inf` and `all_thresholds@inf` are the paper's threshold solvers as published, called once
and at every threshold. To match MetaMin is to pay at most {close:.0%} more.

{against}

![The ratio against the mean and the largest spend](images/spend.png)

## Training

{training}
"""


def page(table: pd.DataFrame) -> str:
    """`table` is a report by track."""
    columns, notes, left = layout_of(table[~table["entry"].isin(SEARCHES)])
    del columns["Largest"]  # the figure of spends shows it
    times = overall(table).query("track == 'large'").set_index("entry")["microseconds"]
    columns["µs/step"] = [f"{times[x]:,.0f}" if x in times else "–" for x in columns["Entry"]]
    trained = table.query(
        "problem != @MEAN and training != 'not trained' and entry not in @SEARCHES"
    )
    names = trained.groupby(trained["training"].fillna("Not stated"))["policy"].unique()
    return TEMPLATE.format(
        close=CLOSE,
        adaptive=_by_problem(table.query("track == 'adaptive' and entry in @BY_PROBLEM")),
        tracks=markdown_grid(columns, notes, left),
        against="\n".join(f"- {one}" for x in MAIN_TRACKS if (one := against_metamin(table, x))),
        training="\n".join(
            f"- **{markdown_text(', '.join(alike))}.** {markdown_text(str(text).rstrip('.'))}."
            for text, alike in names.items()
        ),
    )


def _by_problem(rows: pd.DataFrame) -> str:
    rows = rows[~rows["short"] & ~is_apart(rows)]
    ratios = {(x["entry"], x["problem"]): _rounded(x["geometric"]) for x in rows.to_dict("records")}
    entries = {str(name): own for name, own in rows.groupby("entry", sort=False)}
    columns = {"Entry": list(entries), "Reads": [origin_text(x)[0] for x in entries.values()]}
    for problem in PROBLEMS:
        columns[HEADINGS[problem]] = [ratios.get((x, problem), "–") for x in entries]
    columns["Mean"] = [ratio_text(overall(x).iloc[0]) for x in entries.values()]
    columns["Spend"] = [spend_text(overall(x)) for x in entries.values()]
    return markdown_grid(columns, [], left=2).rstrip() + "\n"


def matching(table: pd.DataFrame, track: str, problem: str = MEAN) -> tuple[Any, Any, bool] | None:
    """MetaMin's row, and the agent's at the least limit that matches it, or else at its largest."""
    rows = table[(table["track"] == track) & (table["problem"] == problem) & ~table["short"]]
    paper, agent = rows[rows["entry"] == METAMIN], rows[rows["policy"] == AGENT]
    if paper.empty or agent.empty:
        return None
    agent = agent.sort_values("augmentation")
    good = agent[agent["geometric"] <= (1 + CLOSE) * paper["geometric"].iloc[0]]
    return paper.iloc[0], agent.iloc[-1] if good.empty else good.iloc[0], not good.empty


def against_metamin(table: pd.DataFrame, track: str) -> str | None:
    if (found := matching(table, track)) is None:
        return None
    paper, agent, is_matched = found
    problems = table.query("track == @track and problem != @MEAN")["problem"].unique()
    each = [one for problem in problems if (one := matching(table, track, problem))]
    wins = sum(one[2] and one[1]["augmentation"] <= agent["augmentation"] for one in each)
    return (
        f"On `{track}`, MetaMin pays {_rounded(paper['geometric'])} times the optimum. It "
        f"spends {paper['spend']:.1f} budgets on average, and up to {paper['largest_spend']:.1f}. "
        f"`{AGENT}` {'matches it' if is_matched else 'does not match it'} at a limit of "
        f"{agent['augmentation']:g}, where it pays {_rounded(agent['geometric'])} and spends "
        f"{agent['spend']:.1f} on average. At that limit it matches on {wins} of the "
        f"{len(each)} problems."
    )


def headline(table: pd.DataFrame) -> str:
    """Whole runs only, and where an optimum is not proved, the ratio to its lower bound."""
    means = overall(table[~is_apart(table)]).query("track in @MAIN_TRACKS and not short")
    rows = {(row["entry"], row["track"]): row for row in means.to_dict("records")}
    first = {x: rows[x, track] for x in HEADLINE for track in MAIN_TRACKS if (x, track) in rows}
    columns = {
        "Policy": [HEADLINE[name] for name in first],
        "Reads": [origin_text(means[means["entry"] == name])[0] for name in first],
        "May spend": ["1 budget" if x["augmentation"] == 1 else "more" for x in first.values()],
    }
    for track in MAIN_TRACKS:
        found = (rows.get((name, track)) for name in first)
        columns[track] = ["–" if row is None else _rounded(row["geometric"]) for row in found]
    spends, limits = [], []
    for track in MAIN_TRACKS:
        if pair := matching(table, track):
            paper, agent, is_matched = pair
            spend = f"{paper['spend']:.1f} budgets on average and up to"
            spends.append(f"{spend} {paper['largest_spend']:.0f} on `{track}`")
            limit = f"{'' if is_matched else 'over '}{agent['augmentation']:g}"
            limits.append(f"{limit} on `{track}`")
    return (
        f"{markdown_grid(columns, [], left=3)}MetaMin beats the optimum by spending more "
        f"({'; '.join(spends)}), and to match it within {CLOSE:.0%} the shipped agent needs a "
        f"limit of {' and '.join(limits)}.\n\n"
    )


def _rounded(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:#.3g}" if ratio >= 1 else f"{ratio:#.2g}"


def readme(table: pd.DataFrame) -> str:
    return PLACE.sub(lambda _: f"\n{headline(table)}", README.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(ours := report(by="track")), encoding="utf-8")
    README.write_text(readme(ours), encoding="utf-8")
