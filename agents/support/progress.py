"""Progress bars and notes, on standard error."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.markup import escape, render
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    Task,
    TextColumn,
    TimeRemainingColumn,
)

Item = TypeVar("Item")

PAUSE = 3.0  # seconds before the first line in a pipe; later pauses grow
LONGEST_PAUSE = 60.0

_announced: ContextVar[dict[str, bool]] = ContextVar("announced")  # and whether each is printed


class _Lines(Progress):
    """Reports progress as occasional lines, for a pipe or a log that cannot redraw a bar."""

    def start(self) -> None:
        self._stopped = threading.Event()
        self._reporter = threading.Thread(target=self._report, daemon=True)
        self._reporter.start()

    def stop(self) -> None:
        self._stopped.set()
        self._reporter.join()
        self._write(task for task in self.tasks if task.finished)

    def _report(self) -> None:
        pause = PAUSE
        while not self._stopped.wait(pause):
            self._write(task for task in self.tasks if not task.finished)
            pause = min(1.2 * pause, LONGEST_PAUSE)

    def _write(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            if task.visible:
                count = f"{task.completed:.0f}/{'?' if task.total is None else int(task.total)}"
                note(f"{render(task.description).plain}: {count} done, {task.elapsed or 0:.0f} s")


def bars(shown: bool) -> Progress:
    """Make a progress display that suits standard error, or a silent one if not `shown`."""
    release_announcements()
    console = Console(stderr=True)
    if shown and not (console.is_interactive or console.is_jupyter):
        return _Lines(console=console)
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        disable=not shown,
        redirect_stdout=False,
        refresh_per_second=4,
    )


def tracked(items: Iterable[Item], total: int, label: str, shown: bool) -> Iterator[Item]:
    """Yield the items while a progress bar counts them."""
    with bars(shown) as progress:
        bar = progress.add_task(escape(label), total=total)
        for item in items:
            progress.advance(bar)
            yield item


def note(message: str) -> None:
    """Print a message on standard error, after any announcements that are waiting."""
    release_announcements()
    print(message, file=sys.stderr, flush=True)


@contextmanager
def announcing() -> Iterator[None]:
    """Hold back what is announced in this block, until the work is under way or done.

    That way, a mistake in a command is still reported in a single line.
    """
    token = _announced.set({})
    try:
        yield
        release_announcements()
    finally:
        _announced.reset(token)


def announce(message: str) -> None:
    """Queue a message to print once. Outside an `announcing` block, it is dropped."""
    _announced.get({}).setdefault(message, False)


def release_announcements() -> None:
    """Print the announcements that are waiting."""
    announced = _announced.get({})
    for message in [message for message, is_printed in announced.items() if not is_printed]:
        print(message, file=sys.stderr, flush=True)
        announced[message] = True
