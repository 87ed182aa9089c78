"""Run tasks on several processes, with a progress bar."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import joblib
from rich.markup import escape

from agents.support.parcels import Parcel
from agents.support.progress import bars
from probe_env.rendering.text import printable

Result = TypeVar("Result")


class Jobs(NamedTuple):
    workers: int
    progress: bool

    def map(
        self,
        function: Callable[..., Result],
        tasks: Iterable[tuple[str, tuple[Any, ...]]],
        count: int,
        label: str,
    ) -> Iterator[Result]:
        """Call a function on each task's arguments, and yield the results in order.

        A task is a name for the progress bar, and a tuple of arguments.
        """
        names, workers = deque[str](), min(self.workers, count)
        with bars(self.progress) as shown:
            bar = shown.add_task(label, total=count)

            def show(awaited: list[str]) -> None:
                shown.update(bar, description=escape(printable(" ".join([label, *awaited[:1]]))))

            def calls() -> Iterator[Any]:
                for name, arguments in tasks:
                    names.append(name)
                    show(list(names))
                    call = partial(function, *arguments)
                    if workers > 1:
                        call = partial(_run, Parcel.of(call))
                    yield joblib.delayed(call)()

            for result in joblib.Parallel(workers, return_as="generator")(calls()):
                names.popleft()
                shown.advance(bar)
                show(list(names))
                yield result


def _run(parcel: Parcel) -> Any:
    return parcel.opened()()
