"""The rows of a table that `where` picks, and the groups that `by` makes of them."""

import numpy as np
import pandas as pd

from steinsim.data.cells import cell_text, listed, natural_key, number_in, plain
from steinsim.data.tabular.table import Table
from steinsim.data.time.date_column import Times
from steinsim.errors import InputError

_BLANK = "(blank)"


def _spellings(value: str, cells: list[str]) -> list[str]:
    """The cells that say the same, apart from letter case, padding or the form of a number."""
    number = number_in(value)
    same = [cell for cell in cells if plain(cell) == plain(value)]
    return same or [cell for cell in cells if number is not None and number_in(cell) == number]


def picked(table: Table, conditions: list[tuple[str, object]]) -> Table:
    """The rows that have, in each of the columns, one of its values."""
    wanted: dict[int, list[str]] = {}
    for column, value in conditions:
        wanted.setdefault(table.find(column), []).append(cell_text(value))
    keep = np.ones(len(table.positions), bool)
    for at, values in wanted.items():
        codes, distinct = pd.factorize(table.cells(at))
        cells = distinct.tolist()
        accepted = set()
        for value in values:
            if not (spellings := _spellings(value, cells)):
                known = listed([*map(repr, sorted(cells, key=natural_key))])
                raise InputError(
                    f"no row has {value!r} in column {table.describe(at)}, only {known}"
                )
            accepted.update(spellings)
        keep &= np.array([cell in accepted for cell in cells])[codes]
    if not keep.any():
        raise InputError("no row meets all the conditions of where at once")
    return table.part(keep)


def covered(table: Table, conditions: list[tuple[str, object]], times: Times) -> np.ndarray:
    """The positions of all rows in the span that the conditions leave.

    One that picks a ward leaves the file's span, as `by` does, and one that picks a year cuts it.
    """
    keep = np.zeros(len(times.starts), bool)
    keep[table.positions] = True
    dated = keep & ~times.unread
    for at in {table.find(column) for column, _ in conditions}:
        own = np.zeros_like(keep)
        own[picked(table, [c for c in conditions if table.find(c[0]) == at]).positions] = True
        starts, others = times.starts[own & dated], times.starts[dated & ~own]
        if len(starts) and not ((others >= starts.min()) & (others <= starts.max())).any():
            keep &= own
    return np.flatnonzero(keep)


def _unified(table: Table, at: int, notes: list[str]) -> np.ndarray:
    """A column's cells, with one spelling for those that differ only in letter case or spaces."""
    codes, distinct = pd.factorize(table.cells(at))
    spellings: dict[str, list[str]] = {}
    for cell in sorted(distinct):
        spellings.setdefault(plain(cell), []).append(cell)
    if twins := [" and ".join(map(repr, each)) for each in spellings.values() if len(each) > 1]:
        notes.append(f"in column {table.describe(at)}, {listed(twins, 3)} were taken as one group")
    return np.array([spellings[plain(cell)][0] or _BLANK for cell in distinct], object)[codes]


def group_names(table: Table, by: list[int], notes: list[str]) -> np.ndarray:
    """The name of each row's group."""
    names = _unified(table, by[0], notes)
    for at in by[1:]:
        names = names + " / " + _unified(table, at, notes)
    return names


def members(names: np.ndarray) -> dict[str, np.ndarray]:
    """The positions of each group's rows, with the groups in the order of their names."""
    codes, distinct = pd.factorize(names)
    parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(sorted(zip(distinct, parts, strict=True), key=lambda pair: natural_key(pair[0])))
