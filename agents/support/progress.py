"""Progress bars and notes, on standard error."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

Item = TypeVar("Item")


def bars(shown: bool) -> Progress:
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        disable=not shown,
        redirect_stdout=False,
        refresh_per_second=4,
    )


def tracked(items: Iterable[Item], total: int, label: str, shown: bool) -> Iterator[Item]:
    with bars(shown) as progress:
        bar = progress.add_task(escape(label), total=total)
        for item in items:
            progress.advance(bar)
            yield item


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
