"""From any input to the series that it holds: `read_groups`, and `read_counts` for one."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from steinsim._utils.textfile import at
from steinsim.data.cells import cell_text, listed, natural_key
from steinsim.data.from_array import array_observations
from steinsim.data.from_table import table_observations
from steinsim.data.observations import (
    SUPPRESSION_BIAS,
    Observations,
    checked_series,
    numbered,
    order_note,
    rows_text,
    running_total_notes,
)
from steinsim.data.options import ReadOptions, SeriesOptions, period_unit, several, takes
from steinsim.data.phases import RowIndex, ends_of
from steinsim.data.resample import Periods, periods_of, summed
from steinsim.data.series import Series
from steinsim.data.tabular.table import file_bytes, table_of_file, table_of_frame
from steinsim.errors import InputError


class Group(NamedTuple):
    """One value of the `by` columns, with its series or the reason why it has none."""

    name: str
    series: Series | None
    problem: str  # why there is no series


class _Exclusions:
    """Applies `exclude` to one group after another. Each item must name a row of some group."""

    def __init__(self, exclude: Any, last_row: int, periods: Periods | None) -> None:
        self._items: list[object] = []
        for item in several(exclude):
            is_a_list = isinstance(item, str) and re.fullmatch(r"[\d.]+(, ?[\d.]+)+", item)
            self._items += item.split(",") if is_a_list else [item]
        self._unmet = dict.fromkeys(range(len(self._items)), "")
        self._last_row = len(periods.labels) if periods else last_row
        self._periods = periods

    def applied(self, observed: Observations, notes: list[str]) -> Observations:
        if not self._items:
            return observed
        assert observed.rows is not None
        ends = None if self._periods is None else self._periods.edges[observed.rows]
        starts = observed.times.starts if observed.times else None
        axis = RowIndex(observed.rows, observed.labels, starts, ends)
        excluded = np.zeros(len(observed.rows), bool)
        for number, item in enumerate(self._items):
            try:
                meant = axis.rows_meant(ends_of(item), self._last_row)
            except InputError as error:
                if number in self._unmet:
                    self._unmet[number] = str(error)
                continue
            if meant.any():
                self._unmet.pop(number, None)
                excluded |= meant
        if excluded.all():
            raise InputError("exclude leaves no row")
        if excluded.any():
            rows = rows_text(observed.rows[excluded])
            notes.append(f"{excluded.sum():,} row(s) excluded: {rows}")
        if suppressed := (excluded & observed.counts.suppressed).sum():
            notes.append(f"{suppressed:,} suppressed count(s) were excluded; {SUPPRESSION_BIAS}")
        return observed.part(~excluded)

    def check_all_met(self) -> None:
        for number, cause in self._unmet.items():
            cause = cause or f"no row is {cell_text(self._items[number])}"
            raise InputError(f"exclude: {cause}")


def _group_positions(names: np.ndarray) -> dict[str, np.ndarray]:
    """Return the positions of each group's rows, with the groups in the order of their names."""
    codes, distinct = pd.factorize(names)
    parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(sorted(zip(distinct, parts, strict=True), key=lambda pair: natural_key(pair[0])))


def _early_end_notes(groups: list[Group]) -> Iterator[str]:
    ends = {
        group.name: group.series.times.max()
        for group in groups
        if group.series is not None and group.series.times is not None
    }
    latest = max(ends.values(), default=None)
    if early := [name for name, end in ends.items() if end < latest]:
        yield (
            f"the rows of {listed(early, 5)} end before those of the other groups; a group's"
            " latest row is its own last one"
        )


def _split_into_groups(
    observed: Observations, names: np.ndarray | None, options: ReadOptions
) -> tuple[list[Group], list[str]]:
    """Make each group's series: sum or number its rows, apply `exclude`, and check the values."""
    notes = list(observed.notes)
    is_new = observed.rows is None  # or else it was read before, and has its notes
    parts = {"": np.arange(len(observed.positions))} if names is None else _group_positions(names)
    periods = None
    if unit := period_unit(options.get("per")):
        periods = periods_of(observed, unit, len(parts), notes)
    if observed.times and observed.times.note:
        notes.append(observed.times.note)
    last_row = max(map(len, parts.values())) if observed.rows is None else int(observed.rows.max())
    exclusions = _Exclusions(options.get("exclude"), last_row, periods)
    skip_missing = options.get("skip_missing", False)
    groups, orders = [], set()
    for name, positions in parts.items():
        part = observed.part(positions)
        own = notes if names is None else []
        try:
            if is_new and not periods:
                orders.add(order_note(part, options.get("keep_order", False)))
            if is_new and not observed.are_events:
                own += running_total_notes(part.counts.values)
            part = summed(part, periods, skip_missing, own) if periods else numbered(part, own)
            part = exclusions.applied(part, own)
            if names is None:
                exclusions.check_all_met()
            groups.append(Group(name, checked_series(part, skip_missing, own), ""))
        except InputError as error:
            if names is None:
                raise
            groups.append(Group(name, None, str(error)))
    if any(group.series for group in groups):
        exclusions.check_all_met()
    notes += _early_end_notes(groups)
    notes += sorted(orders - {""})[:1]
    return groups, [] if names is None else notes


def _has_columns(data: Any, options: ReadOptions) -> bool:
    """A DataFrame of one column is a series, unless columns are asked of it."""
    if not isinstance(data, pd.DataFrame):
        return False
    names = (options.get("column"), options.get("label"), options.get("by"), options.get("where"))
    is_line_list = options.get("per") and not any(map(pd.api.types.is_numeric_dtype, data.dtypes))
    return data.shape[1] != 1 or any(map(several, names)) or bool(is_line_list)


def read_groups(data: Any, options: ReadOptions) -> tuple[list[Group], list[str]]:
    """Read `data`, and return its groups by name and the notes that concern them all.

    `data` is a path, "-", a DataFrame or one series of counts. Without `by` there is one group,
    named "", whose series carries all the notes, and a fault raises `InputError`. With `by`, a
    fault in the rows of one group becomes that group's `problem`.
    """
    notes: list[str] = []
    if isinstance(data, str | os.PathLike):
        content = file_bytes(data)
        place = "standard input" if data == "-" else str(data)
        with at(place):
            table = table_of_file(content, options, notes)
            observed, names = table_observations(table, options, notes)
            return _split_into_groups(observed._replace(source=Path(place).name), names, options)
    if not _has_columns(data, options):
        return _split_into_groups(array_observations(data, options), None, options)
    if options.get("sheet") is not None or options.get("encoding") is not None:
        raise InputError("sheet and encoding are for a file, not for a DataFrame")
    return _split_into_groups(*table_observations(table_of_frame(data), options, notes), options)


@takes(SeriesOptions)
def read_counts(
    file: str | os.PathLike[str] | pd.DataFrame,
    column: str | int | None = None,
    **options: Unpack[SeriesOptions],
) -> xr.DataArray:
    """The counts of a text file, a workbook or a DataFrame; ``"-"`` is standard input.

    Parameters
    ----------
    file
        Its path, or a DataFrame.
    column
        The column of the counts, by name or by number from 1. By default it is found, and it is
        an error if several columns could hold the counts.

    Returns
    -------
    Counts along `row`, from 1 in time order; rows that were left out keep their numbers. Where
    there are any, `label` (as typed), `time`, `exposure`, `n` and `covariate_NAME` are coordinates.
    The attribute `notes` lists whatever was skipped or guessed, `column` names what was counted,
    and `source` the file.

    Raises
    ------
    InputError
        With the row and the line of a value that cannot be used.
    """
    (group,), _ = read_groups(file, {**options, "column": column})
    assert group.series is not None
    return group.series.labelled()
