"""Print a benchmark's rows as a Markdown table."""

from collections.abc import Sequence

Row = dict[str, object]


def print_table(title: str, rows: list[Row]) -> None:
    headings = list(rows[0])
    lines: list[Sequence[object]] = [
        headings,
        ["---"] * len(headings),
        *([row[key] for key in headings] for row in rows),
    ]
    print(f"\n## {title}\n")
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
