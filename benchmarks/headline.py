"""Write the README's table from the leaderboard's result files: `python -m benchmarks.headline`."""

import re

from agents.scoring.suite.tracks import PROBLEMS
from agents.support.tables import markdown_grid
from benchmarks.leaderboard import HEADINGS, ROOT, Entry, entries, ranked, shortfall

README = ROOT / "README.md"
TRACK = "large"
PLACE = re.compile(r"(?<=<!-- headline -->\n).*(?=<!-- end of headline -->)", re.DOTALL)


def table(listed: list[Entry]) -> str:
    """The entries that played the whole track: best first, and those over the budget last."""
    listed = [one for one in ranked(listed, TRACK) if one.row(TRACK) is not None]
    listed = [one for one in listed if not shortfall(one, TRACK)]
    columns = {"Policy": [one.name for one in listed]}
    for heading, problem in zip(HEADINGS, PROBLEMS, strict=True):
        columns[heading] = [f"{one.row(TRACK, problem)['ratio']:.3f}" for one in listed]
    columns["Spend"] = [f"{one.row(TRACK)['spend']:.2f}" for one in listed]
    return markdown_grid(columns, [])


def readme() -> str:
    """The README, with today's table."""
    return PLACE.sub(lambda _: f"\n{table(entries())}", README.read_text(encoding="utf-8"))


if __name__ == "__main__":
    README.write_text(readme(), encoding="utf-8")
