"""DataFrames and arrays, as tables. Their rows are numbered by position, from 0."""

from typing import Any

import numpy as np
import pandas as pd

from probe_env.errors import InstanceError, switch
from probe_env.files.assembly import LABEL_ROOM, require_few
from probe_env.files.schema import plain
from probe_env.files.tables.headers import Headers
from probe_env.files.tables.reading import from_sheet
from probe_env.files.tables.sheet import Column, Sheet, require_rows, several
from probe_env.files.tables.values import Table
from probe_env.files.text import tidy
from probe_env.parts import require_room


def from_frame(frame: pd.DataFrame, options: dict[str, Any]) -> Table:
    """Read a DataFrame as a table. An index that says something counts as a column of labels."""
    headers = Headers.of(options)
    if not headers.transposed:
        require_few(len(frame.columns.unique()), "columns", LABEL_ROOM)
    titles = [tidy(title) for title in frame.columns]
    require_rows(len(frame))
    if frame.columns.nlevels > 1 and not headers.is_long(titles):  # as `pivot` leaves them
        varying = [level for level in frame.columns.to_frame().to_numpy().T if len(set(level)) > 1]
        titles = [" ".join(map(tidy, parts)) for parts in zip(*varying, strict=True)] or titles
    is_long = headers.is_long(titles)
    if not is_long:
        require_room(len(frame), len(titles) - 1)
    columns = [_column(title, frame.iloc[:, place]) for place, title in enumerate(titles)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index, title = frame.index.get_level_values(level), tidy(name) or "index"
        is_idle = name is None and (is_long or index.dtype.kind in "iu")
        if not (is_idle or title in titles or (is_long and headers.places([title]))):
            titles, columns = [title, *titles], [_column(title, index), *columns]
            headers.labels += [] if is_long or headers.places([title]) else [title]
    return from_sheet(Sheet(titles, columns, np.arange(len(frame))), headers, options)


def from_array(samples: Any, options: dict[str, Any]) -> Table:
    """Read an array as a wide table. Each column is an element, named by `names` or by position."""
    shape = "an array needs a row per occasion and a column per element"
    try:
        array = np.asanyarray(samples, None if isinstance(samples, np.ndarray) else object)
    except ValueError:
        raise InstanceError(shape) from None
    if array.dtype.names:
        return from_frame(pd.DataFrame(array), options)
    if array.ndim != 2 or array.size == 0:
        raise InstanceError(f"{shape}, not the shape {array.shape}")
    array = array.T if switch("transpose", options.pop("transpose", False)) else array
    require_few(array.shape[1], "elements")
    names = [tidy(name) for name in several(options.pop("names", range(array.shape[1])))]
    if len(names) != array.shape[1] or len(set(names) - {""}) < len(names):
        raise InstanceError(f"names must list {array.shape[1]} different names, one per element")
    if "columns" in options:
        raise InstanceError("an array has no headers to choose from; name its columns with names")
    require_room(*array.shape)
    columns = [
        _column(name, one)
        for name, (_, one) in zip(names, pd.DataFrame(array).items(), strict=True)
    ]
    sheet = Sheet(names, columns, np.arange(len(array)))
    return from_sheet(sheet, Headers({"element": names}), options)


def _column(title: str, series: Any) -> Column:
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # lists, say, which matter only if the column is used
        codes, distinct = pd.factorize(series.map(repr))
        if Headers({}).places([title]):
            raise InstanceError(f"the column {title!r} must hold one item per row") from None
    is_float = series.dtype.kind == "f"
    exact = getattr(series.dtype, "numpy_dtype", series.dtype)
    cells = plain(np.asarray(distinct, exact)) if is_float else distinct.tolist()
    cells += [None] * bool((codes < 0).any())
    return Column(cells, codes.astype(np.int64) % max(len(cells), 1))
