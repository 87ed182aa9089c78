"""A row per occasion and a column per element."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from probe_env.errors import InstanceError
from probe_env.files.assembly import Entry, build
from probe_env.files.tables.notation import NumberColumn
from probe_env.files.tables.sheet import tidy
from probe_env.parts import Parts


def from_wide(titles: Sequence[Any], rows: list[Any], options: dict[str, Any]) -> Parts:
    entries, columns = [], []
    for place, title in enumerate(map(tidy, titles)):
        cells = [row[place] for row in rows]
        try:
            values = NumberColumn(cells, str).resolve(None, set(), ",")
        except InstanceError:
            if place == 0:
                continue
            raise
        known = values[~np.isnan(values)]
        entries.append(Entry(title, known, np.ones(len(known))))
        columns.append(values)
    return build(entries, options, np.column_stack(columns))
