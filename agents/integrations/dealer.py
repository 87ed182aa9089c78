"""Batches of arrays, dealt out as the one dict per lane that SB3 asks for."""

import sys
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

KEPT = 4  # a caller usually holds the last step's infos while it takes the next


class Dealer:
    """Makes plain dicts of plain arrays, which are the caller's to keep and to change.

    Making and freeing an array per lane and key takes several times as long as the env's step. So
    rows are filled again once nothing refers to them, as `zip` does with its tuples.
    """

    def __init__(self, blank: Mapping[str, Any] | None = None) -> None:
        """Every dict starts as a copy of `blank`."""
        self._blank = dict(blank or {})
        self._decks: deque[_Deck] = deque(maxlen=KEPT)

    def deal(self, batch: Mapping[str, NDArray[Any]]) -> list[dict[str, Any]]:
        """One dict per row. Every batch must have the same keys, dtypes and shapes of rows."""
        count = len(next(iter(batch.values())))
        deck = next((deck for deck in self._decks if deck.is_free()), None)
        if deck is not None:
            self._decks.remove(deck)
        if deck is None or len(deck.dicts) < count:
            deck = _Deck(batch, count if deck is None else count + count // 2, self._blank)
        self._decks.append(deck)  # the longest unused comes first, as it is likeliest to be free
        return deck.deal(batch, count)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes decks of its own, since a copied row is no view of its buffer."""
        return {"_blank": self._blank, "_decks": deque(maxlen=KEPT)}


class _Deck:
    def __init__(self, like: Mapping[str, NDArray[Any]], size: int, blank: dict[str, Any]) -> None:
        self._buffers = {
            key: np.empty((size, *array.shape[1:]), array.dtype) for key, array in like.items()
        }
        self.dicts = [
            blank | dict(zip(like, rows, strict=True))
            for rows in zip(*self._buffers.values(), strict=True)
        ]
        self._rows = [one[key] for one in self.dicts for key in like]
        self._dealt = 0
        self._own_per_row = _references(islice(self._rows, 1))
        self._own_of_buffers = _references(self._buffers.values())

    def is_free(self) -> bool:
        """A slice of a row refers to the buffer and not to the row, so both are counted."""
        return (
            _references(islice(self._rows, self._dealt)) == self._own_per_row * self._dealt
            and _references(self._buffers.values()) == self._own_of_buffers
        )

    def deal(self, batch: Mapping[str, NDArray[Any]], count: int) -> list[dict[str, Any]]:
        for key, buffer in self._buffers.items():
            buffer[:count] = batch[key]
        self._dealt = count * len(self._buffers)
        return list(map(dict.copy, islice(self.dicts, count)))


def _references(arrays: Iterable[NDArray[Any]]) -> int:
    return sum(map(sys.getrefcount, arrays))
