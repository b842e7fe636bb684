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
from steinsim.data.from_table import split_exclusions, table_observations
from steinsim.data.intervals import check_event_times, intervals
from steinsim.data.observations import (
    SUPPRESSION_BIAS,
    Observations,
    checked_series,
    numbered,
    order_note,
    rows_text,
)
from steinsim.data.options import (
    InputOptions,
    ReadOptions,
    SeriesOptions,
    period_unit,
    several,
    takes,
)
from steinsim.data.phases import RowIndex, ends_of
from steinsim.data.resample import Periods, periods_of, summed
from steinsim.data.running_totals import differences, running_total_notes, without_first_row
from steinsim.data.series import MAX_ROWS, Series
from steinsim.data.tabular.table import (
    InputTable,
    capacity_for,
    file_bytes,
    table_of_file,
    table_of_frame,
)
from steinsim.errors import InputError
from steinsim.notation import whole_number
from steinsim.results import HeldBack

MAX_GROUPS = 100_000


class Group(NamedTuple):
    """One group of a table, with its series or the reason why it has none."""

    name: str  # "" if the input is one series, and not split into groups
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
        if not self._items and observed.marked is None:
            return observed
        assert observed.rows is not None
        ends = None if self._periods is None else self._periods.edges[observed.rows]
        starts = observed.times.starts if observed.times else None
        axis = RowIndex(observed.rows, observed.labels, starts, ends)
        excluded = np.zeros(len(axis.rows), bool) if observed.marked is None else observed.marked
        for number, item in enumerate(self._items):
            try:
                meant = axis.rows_meant(ends_of(item), self._last_row)
            except InputError as error:
                if number in self._unmet:
                    self._unmet[number] = str(error)
                continue
            if meant.any():
                self._unmet.pop(number, None)
                excluded = excluded | meant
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
    if len(distinct) > MAX_GROUPS:
        raise InputError(
            f"there are {len(distinct):,} groups, and the most is {MAX_GROUPS:,}; pick some with"
            " --where"
        )
    parts = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(sorted(zip(distinct, parts, strict=True), key=lambda pair: natural_key(pair[0])))


def _early_end_notes(groups: list[Group]) -> Iterator[str]:
    ends = {
        group.name: group.series.times.max()
        for group in groups
        if group.series is not None and group.series.times is not None and not group.series.between
    }
    latest = max(ends.values(), default=None)
    if early := [name for name, end in ends.items() if end < latest]:
        yield (
            f"the rows of {listed(early, 5)} end before those of the other groups; a group's"
            " latest row is its own last one"
        )


def _numbered_counts(
    observed: Observations, periods: Periods | None, options: ReadOptions, notes: list[str]
) -> Observations:
    """Return a group's numbered rows or periods, with running totals turned into counts."""
    skip_missing, are_totals = options.get("skip_missing", False), options.get("cumulative")
    if options.get("between"):
        return intervals(observed, options.get("until"), skip_missing, notes)
    if observed.rows is None and not (observed.are_events or observed.are_measured or are_totals):
        notes += running_total_notes(observed.counts.values)
    if are_totals:
        observed = differences(observed, periods, skip_missing, notes)
    if periods:
        observed = summed(observed, periods, skip_missing, notes)
    else:
        observed = numbered(observed, notes)
    return without_first_row(observed, notes) if are_totals else observed


def _hold_back(observed: Observations, last_complete: int) -> tuple[Observations, HeldBack | None]:
    """Split off the incomplete rows. They are only shown, so their values need not be valid."""
    assert observed.rows is not None
    is_held = observed.rows > last_complete
    if not is_held.any():
        return observed, None
    if is_held.all():
        raise InputError("hold_back leaves no row; lower it")
    held, plain = observed.part(is_held), float if observed.are_measured else int
    return observed.part(~is_held), {
        "rows": observed.rows[is_held].tolist(),
        "labels": [None] * is_held.sum() if held.labels is None else held.labels.tolist(),
        "counts": [None if np.isnan(count) else plain(count) for count in held.counts.values],
    }


def _split_into_groups(
    observed: Observations, names: np.ndarray | None, options: ReadOptions
) -> tuple[list[Group], list[str]]:
    """Make each group's series: sum or number its rows, apply `exclude`, and check the values."""
    notes = list(observed.notes)
    is_new = observed.rows is None  # or else it was read before, and has its notes
    parts = {"": np.arange(len(observed.positions))} if names is None else _group_positions(names)
    periods = None
    if options.get("between"):
        check_event_times(observed.times)
    if unit := period_unit(options.get("per")):
        periods = periods_of(observed, unit, len(parts), notes)
    if observed.times and observed.times.note:
        notes.append(observed.times.note)
    last_row = max(map(len, parts.values())) if observed.rows is None else int(observed.rows.max())
    exclusions = _Exclusions(options.get("exclude"), last_row, periods)
    skip_missing = options.get("skip_missing", False)
    incomplete = whole_number(options.get("hold_back") or 0, "hold_back", 0, MAX_ROWS)
    groups, orders = [], set()
    for name, positions in parts.items():
        part = observed.part(positions)
        own = notes if names is None else []
        try:
            if is_new and not (periods or options.get("between")):
                orders.add(order_note(part, options.get("keep_order", False)))
            part = _numbered_counts(part, periods, options, own)
            assert part.rows is not None
            if len(part.rows) > MAX_ROWS:
                raise InputError(f"a series may have {MAX_ROWS:,} rows, not {len(part.rows):,}")
            own_last_row = len(periods.labels) if periods else int(part.rows.max())
            part = exclusions.applied(part, own)
            if names is None:
                exclusions.check_all_met()
            part, held_back = _hold_back(part, own_last_row - incomplete)
            series = checked_series(part, skip_missing, own)._replace(held_back=held_back)
            groups.append(Group(name, series, ""))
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
    return (
        data.shape[1] != 1 or any(map(several, names)) or bool(is_line_list or options.get("wide"))
    )


def _event_frame(events: Any) -> pd.DataFrame:
    """Return a DataFrame, or one series of dates, as a table with a row for each event."""
    if isinstance(events, pd.DataFrame | pd.Series):
        return pd.DataFrame(events)
    if np.ndim(events) != 1:
        raise InputError("between takes a file, a DataFrame or one list of dates")
    return pd.DataFrame({"date": events})


def _table_groups(
    table: InputTable, source: str, options: InputOptions, notes: list[str]
) -> tuple[list[Group], list[str]]:
    marks, points = split_exclusions(table, options.get("exclude"))
    observed, names = table_observations(table, options, marks, notes)
    observed = observed._replace(source=source, are_measured=options.get("measured", False))
    return _split_into_groups(observed, names, options | {"exclude": points})


def read_groups(data: Any, options: InputOptions) -> tuple[list[Group], list[str]]:
    """Read `data`, and return its groups by name and the notes that concern them all.

    `data` is a path, "-", a DataFrame or one series of counts. Without `by`, `wide` or several
    columns there is one group, named "", whose series carries all the notes, and a fault raises
    `InputError`. With them, a fault in the rows of one group becomes that group's `problem`.
    """
    notes: list[str] = []
    capacity = capacity_for(options)
    if isinstance(data, str | os.PathLike):
        content = file_bytes(data, capacity.bytes)
        place = "standard input" if data == "-" else str(data)
        with at(place):
            table = table_of_file(content, options, notes)
            return _table_groups(table, Path(place).name, options, notes)
    if options.get("between"):
        data = _event_frame(data)
    elif not _has_columns(data, options):
        return _split_into_groups(array_observations(data, options), None, options)
    if options.get("sheet") is not None or options.get("encoding") is not None:
        raise InputError("sheet and encoding are for a file, not for a DataFrame")
    return _table_groups(table_of_frame(data, capacity.rows), "", options, notes)


@takes(SeriesOptions)
def read_counts(
    file: str | os.PathLike[str] | pd.DataFrame,
    column: str | int | None = None,
    **options: Unpack[SeriesOptions],
) -> xr.DataArray:
    """The counts of a text or Parquet file, a workbook or a DataFrame; ``"-"`` is standard input.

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
    if len(several(column)) > 1:
        raise InputError("read_counts reads one column; fit and monitor take several")
    (group,), _ = read_groups(file, {**options, "column": column})
    assert group.series is not None
    return group.series.labelled()
