"""What the other columns of a table suggest: an exposure, groups, or a row for each event."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from steinsim.data.tabular.columns import Columns
from steinsim.data.tabular.headings import suggests
from steinsim.data.tabular.table import Table, numbers_of

_MOST_GROUPINGS = 6  # that are tried in pairs


def _combined(keys: list[np.ndarray]) -> np.ndarray:
    """One code for each combination of the keys' values."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes = pd.factorize(codes * (len(key) + 1) + pd.factorize(key)[0] + 1)[0]
    return codes


def _repeats(keys: list[np.ndarray]) -> int:
    codes = _combined(keys)
    return len(codes) - int(codes.max()) - 1


def _grouping(
    table: Table, columns: Columns, spare: list[int], keys: list[np.ndarray]
) -> list[int]:
    """The one or two columns that tell apart the rows which the keys do not."""
    repeats = _repeats(keys)
    if 4 * repeats < len(table.positions):
        return []
    options = [
        at
        for at in spare
        if len(set(columns.cells[at])) > 1
        and 3 * len(set(table.cells(at))) <= len(table.positions)
        and not suggests(table.names[at], "events")
    ]
    options = sorted(options, key=columns.is_numeric)[:_MOST_GROUPINGS]
    for chosen in (*combinations(options, 1), *combinations(options, 2)):
        if 20 * _repeats([*keys, *map(table.cells, chosen)]) < repeats:
            return list(chosen)
    return []


def is_line_list(table: Table, columns: Columns, keys: list[np.ndarray]) -> bool:
    """Whether each row is one event. The keys are the dates and the groups."""
    candidates = [at for at in columns.candidates() if at not in columns.dated]
    if any(suggests(table.names[at], "events") for at in candidates):
        return False
    if all(suggests(table.names[at], "trait") or columns.runs_with_time(at) for at in candidates):
        return True
    spare = [at for at in columns.free() if at not in (*candidates, *columns.dated)]
    return 10 * _repeats(keys) > len(table.positions) and not _grouping(table, columns, spare, keys)


def grouping_notes(
    table: Table, columns: Columns, spare: list[int], keys: list[np.ndarray]
) -> Iterator[str]:
    """The keys are the dates, or else the labels, and the groups that were asked for."""
    found = _grouping(table, columns, spare, keys) if keys else []
    if not columns.dated:
        named = [at for at in spare if suggests(table.names[at], "group")]
        few = [at for at in named if 1 < len(set(columns.cells[at])) <= len(columns.cells[at]) / 5]
        found = [at for at in found if at in named or not columns.is_numeric(at)] or few[:1]
    if found:
        flags = " ".join(f"--by {table.argument(at)}" for at in found)
        yield (
            f"the rows seem to be several series, one for each value of"
            f" {' and '.join(map(table.describe, found))}, and were taken as one; {flags} takes"
            f" each alone, and --where {table.argument(found[0])}=VALUE picks one"
        )


def exposure_notes(table: Table, spare: list[int], counts_at: int) -> Iterator[str]:
    sample = table.sample()
    counts = numbers_of(sample.cells(counts_at))
    for at in spare:
        name = table.names[at]
        if not (suggests(name, "exposure") or suggests(name, "items")):
            continue
        # Separators are dropped, as a hint needs only the order of magnitude.
        digits = pd.Series(sample.cells(at)).str.replace(r"[, ](?=\d{3}\b)", "", regex=True)
        values = numbers_of(digits.to_numpy(object))
        known = values[~np.isnan(values)]
        if 2 * len(known) <= len(values) or known.min() < 0 or 2 * (known > 0).sum() <= len(known):
            continue
        column = table.argument(at)
        if suggests(name, "items") and not (values < counts).any() and (known % 1 == 0).all():
            yield (
                f"column {table.describe(at)} may be the number of items that each count is out of;"
                f" if so, give --n {column}, or --exposure {column} if an item can count twice"
            )
        elif suggests(name, "exposure") and known.min() < known.max():
            yield (
                f"column {table.describe(at)} may be an exposure, and it varies from"
                f" {known.min():,.10g} to {known.max():,.10g}; --exposure {column} allows for that"
            )
