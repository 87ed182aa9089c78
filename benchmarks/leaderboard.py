"""Write docs/leaderboard.md, its figures and the README's table. `make leaderboard` runs it."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from agents import plots
from agents.scoring import chance
from agents.scoring.suite import records
from agents.scoring.suite.layouts import is_apart, layout_of, overall
from agents.scoring.suite.report import OURS, report
from agents.scoring.suite.results import ratio_text
from agents.scoring.suite.tracks import PROBLEMS, TRACKS
from agents.support.tables import markdown_grid, markdown_text
from benchmarks import charts, worst
from benchmarks.entries import SHIPPED
from benchmarks.recipes import RECIPES, training_time
from benchmarks.rivalry import CLOSE, METAMIN, Match, best, is_shipped, matches
from benchmarks.timing import microseconds_alone

ROOT = Path(__file__).parents[1]
PAGE, README, IMAGES = ROOT / "docs/leaderboard.md", ROOT / "README.md", ROOT / "docs/images"
PLACE = re.compile(r"(?<=<!-- headline -->\n).*(?=<!-- end of headline -->)", re.DOTALL)
MAIN_TRACKS = ("adaptive", "large")
RECIPE_OF = {recipe.name: key for key, recipe in RECIPES.items()}
DEPTHS = {"lookahead": "1", "search": "full", "optimal": "full"}
RELEASES = {(2, "1.2.0"): "1.3.0"}  # format 2 came with 1.3.0, before the number was raised
HEADLINE_ROWS = 7
HEADLINE = {  # the first ones that have results on both main tracks are shown
    "pretrained-state+search": "pretrained-state+search: the network below, looking a probe ahead",
    "pretrained-state": "pretrained-state: one network for all problems, with no teacher",
    "pretrained-ladder": "pretrained-ladder: one network, which the solver taught",
    "RL on the plain state": "Model-free PPO: a network for each problem and track",
    "lookahead": "A planner that looks one probe ahead",
    "fixed_set": "The best fixed set of probes that a search finds",
    METAMIN: "The paper's MetaMin, which may overspend",
    "greedy": "Greedy",
}

Marks = dict[tuple[str, str], str]  # what follows an entry's name, by entry and track

TEMPLATE = """\
# Leaderboard

Each figure is an entry's expected objective divided by the optimum at one budget, as a geometric
mean over [the benchmark](benchmark.md), with a [95% interval](benchmark.md#method). Lower is
better. An entry may spend one budget, or as many as follow its `@`. Release {release} scored every
row that names no other. [You can add a row](benchmark.md#adding-a-row).

## Every track

{everywhere}

- † marks fewer instances or episodes, which can flatter a ratio. `search` has little effort.
- `deep` is scored against the best known values. Elsewhere an unproved optimum counts as its lower
  bound, which adds at most {slack:.0%} on `huge`, and {other_slack:.1%} on the others.
- The rows with `@inf` are the paper's algorithms as published. Their ratios below 10⁻⁶ count as
  10⁻⁶.
- *Depth* is how many probes a search looks ahead. *Training* gives the teacher, and each network's
  time on one core, with minutes rounded up. *Spend* is the mean, in budgets.
- *µs* is the CPU time per decision on `adaptive`, over a whole decision tree: the mean of the four
  problems' medians. In brackets is the time in a single episode, with no batching. Times can vary
  twofold between machines.{cautions}

![Each entry's ratio on each track](images/leaderboard.png)

## Single tracks

`ExpectedPPO` and the RL rows have a network for each problem and track. `ExpectedPPO` and
`pretrained-state` are model-based; the RL rows are model-free, with the shaped reward. (3) marks
three training seeds. Times are on each table's track.{training}

{single}

![The ratio on adaptive against the time per decision](images/time.png)

## Against MetaMin

MetaMin overspends, so its rival may too. That is the
[shipped agent](shipped.md) that matches it at the least limit. To match is to pay at most
{close:.0%} more than `metamin@inf`. Whole numbers count problems, out of four.

{against}

![The ratio against the mean and the largest spend](images/spend.png)

## Worst case found

{worst}
"""


def page(table: pd.DataFrame) -> str:
    """Write the leaderboard from a report by track."""
    scored_by, everywhere, means = releases(), on_every_track(table), overall(table)
    newest = max(scored_by.values(), key=lambda text: list(map(int, re.findall(r"\d+", text))))
    older = {key: f" (v{release})" for key, release in scored_by.items() if release != newest}
    is_rival = (is_shipped(table) | (table["policy"] == "metamin")) & (table["augmentation"] > 1)
    single = table[~table["entry"].isin(everywhere["entry"]) & ~is_rival]
    slack = (means["geometric"] / means["least_geometric"] - 1).groupby(means["track"]).max()
    cautions = [x for x in layout_of(table).footnotes if x.startswith(("‡", chance.MARK))]
    return TEMPLATE.format(
        release=newest,
        everywhere=_grid(everywhere, "adaptive", older),
        slack=math.ceil(100 * slack["huge"]) / 100,
        other_slack=math.ceil(1000 * slack.drop("huge").max()) / 1000,
        cautions="".join(f"\n- {line}" for line in cautions),
        training=_training_of_others(means),
        single="\n\n".join(
            _grid(rows, str(track), older) for track, rows in single.groupby("track", sort=False)
        ),
        close=CLOSE,
        against=_against_metamin(table, older),
        worst=worst.table(),
    )


def releases() -> dict[tuple[str, str], str]:
    """Find the release that scored each entry on each track."""
    found = dict[tuple[str, str], str]()
    for record in map(records.read, OURS.glob("*.json")):
        version = record["versions"]["probe-env"]
        release = RELEASES.get((record["format"], version), version)
        found |= {(record["name"], row["track"]): release for row in record["rows"]}
    return found


def on_every_track(table: pd.DataFrame) -> pd.DataFrame:
    counts = overall(table)["entry"].value_counts()
    return table[table["entry"].map(counts) == len(TRACKS)]


def _grid(rows: pd.DataFrame, track: str, older: Marks) -> str:
    """Write a table of entries, with the times that they took on one track."""
    scores = layout_of(rows.assign(least_geometric=rows["geometric"])).columns
    means = {x["entry"]: x for x in overall(rows[rows["track"] == track]).to_dict("records")}
    lines = []
    for place, name in enumerate(scores["Entry"]):
        line = {"Entry": name + older.get((name, track), "")}
        if row := means.get(name):  # otherwise it heads the unranked rows, or lacks a problem
            searched = re.findall(r"depth (\d+)", str(row["search"]))
            alone = microseconds_alone(name) if track == "adaptive" else math.nan
            training = f"{scores['Teacher'][place]}; {_training_time(name, track) or 'untimed'}"
            line |= {
                "Reads": row["reads"],
                "Depth": searched[0] if searched else DEPTHS.get(row["policy"], "0"),
                "Training": "–" if row["training"] == "not trained" else training,
                **{x: scores[x][place] for x in scores if x in (*TRACKS, "Spend")},
                "µs": _time(row["microseconds"]) + f" ({_time(alone)})" * (not math.isnan(alone)),
            }
        lines.append(line)
    columns = {str(x): list(cells) for x, cells in pd.DataFrame(lines).fillna("").items()}
    return markdown_grid(columns, [], left=min(len(columns), 4)).rstrip()


def _method(entry: str) -> str:
    """Drop the search and the limit from an entry's name."""
    return re.split(r"\+search|@", entry)[0]


def _training_time(entry: str, track: str) -> str | None:
    if (method := _method(entry)) in SHIPPED:
        return SHIPPED[method].time
    return training_time(RECIPE_OF[method], track) if method in RECIPE_OF else None


def _training_of_others(means: pd.DataFrame) -> str:
    """Quote how the entries that others contributed were trained."""
    is_ours = means["entry"].map(_method).isin([*SHIPPED, *RECIPE_OF])
    rows = means[~is_ours & (means["training"] != "not trained")].fillna({"training": "Not stated"})
    texts = dict(zip(rows["entry"], rows["training"], strict=True))
    return "".join(
        f"\n\n**{markdown_text(name)}.** {markdown_text(text)}" for name, text in texts.items()
    )


def _against_metamin(table: pd.DataFrame, older: Marks) -> str:
    def line(row: Any) -> dict[str, str]:
        return {
            "Track": row["track"],
            "Entry": row["entry"] + older.get((row["entry"], row["track"]), ""),
            "Ratio": ratio_text(row),
            "Spend": f"{row['spend']:.2f}",
            "Largest": f"{row['largest_spend']:.2f}",
        }

    lines = []
    for track in MAIN_TRACKS:
        found = matches(table, track)
        lines.append(line(found[0].metamin))
        lines += [
            line(one.agent)
            | {"Matches": str(one.matched), "And spends less": str(one.cheaper)}
            | {"MetaMin, same limit": f"{ratio_text(one.alike)} ({one.alike['spend']:.2f})"}
            | {"Beats that": str(one.beaten)}
            for one in found
        ]
    return markdown_grid(
        {x: [one.get(x, "") for one in lines] for x in lines[-1]}, [], left=2
    ).rstrip()


def headline(table: pd.DataFrame) -> str:
    """Write the README's table and its claims about MetaMin, from whole runs only."""
    means = overall(table[~is_apart(table)]).query("track in @MAIN_TRACKS and not short")
    rows = {(row["entry"], row["track"]): row for row in means.to_dict("records")}
    names = [x for x in HEADLINE if all((x, track) in rows for track in MAIN_TRACKS)]
    names = sorted(names[:HEADLINE_ROWS], key=lambda name: name == METAMIN)
    columns = {"Policy": [HEADLINE[name] for name in names]}
    for track in MAIN_TRACKS:
        found = (rows[name, track] for name in names)
        columns[track] = [f"{_rounded(x['geometric'])} ({x['spend']:.1f})" for x in found]
    claims = "\n".join(claim(best(matches(table, track))) for track in MAIN_TRACKS)
    return (
        f"{markdown_grid(columns, [])}In brackets is the mean spend, in budgets. MetaMin gets "
        f"below 1 because the optimum may spend only one budget.\n{claims}\n\n"
    )


def claim(match: Match) -> str:
    """Say how an agent fares against MetaMin on a track, and on how many of the problems."""
    agent = match.agent
    return (
        f"On `{agent['track']}`, MetaMin spent up to {match.metamin['largest_spend']:.1f} "
        f"budgets. Limited to {agent['augmentation']:g}, `{agent['policy']}` scores "
        f"{_rounded(agent['geometric'])} ({agent['spend']:.1f}), and is at most {CLOSE:.0%} "
        f"worse than MetaMin on {match.matched} of the {len(PROBLEMS)} problems."
    )


def _rounded(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:#.3g}" if ratio >= 1 else f"{ratio:#.2g}"


def _time(microseconds: float) -> str:
    return f"{float(f'{microseconds:.2g}'):,.0f}"  # further digits would be noise


def readme(table: pd.DataFrame) -> str:
    return PLACE.sub(lambda _: f"\n{headline(table)}", README.read_text(encoding="utf-8"))


def main() -> None:
    table = report(by="track")
    PAGE.write_text(page(table), encoding="utf-8")
    README.write_text(readme(table), encoding="utf-8")
    plots.ranking(on_every_track(table)).savefig(IMAGES / "leaderboard.png")
    charts.ratio_against_time(table).savefig(IMAGES / "time.png")
    main_tracks = table[table["track"].isin(MAIN_TRACKS)]
    charts.ratio_against_spend(main_tracks).savefig(IMAGES / "spend.png")


if __name__ == "__main__":
    main()
