"""Rows as a Markdown table."""

Row = dict[str, object]


def print_table(title: str, rows: list[Row]) -> None:
    headings = list(rows[0])
    lines = [headings, ["---"] * len(headings), *([row[key] for key in headings] for row in rows)]
    print(f"\n## {title}\n")
    for line in lines:
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
