"""From a table to observations: pick the rows, name their groups and give each column its role."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import UNSAVED_FORMULA, cell_text, listed, natural_key, number_in, plain
from steinsim.data.observations import (
    THOUSANDS,
    Observations,
    amounts_in,
    counts_in,
    covariate_in,
    exposure_fault,
    faultless,
)
from steinsim.data.options import ReadOptions, several, varying_n, where_conditions
from steinsim.data.tabular.columns import Columns, exposure_notes, grouping_notes, is_line_list
from steinsim.data.tabular.table import Table, lacks_a_date
from steinsim.data.tabular.time_columns import Timeline, find_timeline, in_time_order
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


_TOTAL = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average):?|(source|quelle):.*")
_ROWS = "rows"  # as the column of the counts: count the rows themselves


class _Named(NamedTuple):
    """The columns that the user has named."""

    counts: int | None
    label: int | None
    exposure: int | None
    n: int | None
    covariates: list[int]
    by: list[int]
    where: list[int]

    def measured(self) -> set[int]:
        return {at for at in (self.exposure, self.n, *self.covariates) if at is not None}


def _asks_for_rows(table: Table, options: ReadOptions) -> bool:
    is_a_column = _ROWS in map(plain, table.names)
    return (
        bool(options.get("per")) and plain(str(options.get("column"))) == _ROWS and not is_a_column
    )


def _named(table: Table, options: ReadOptions) -> _Named:
    def find(column: object) -> int | None:
        return None if column is None else table.find(column)

    if isinstance(options.get("covariate"), Mapping):
        raise InputError("the covariates of a table are columns of it; give their names")
    named = _Named(
        None if _asks_for_rows(table, options) else find(options.get("column")),
        find(options.get("label")),
        find(options.get("exposure")),
        find(varying_n(options.get("n"))),
        [*dict.fromkeys(map(table.find, several(options.get("covariate"))))],
        [*dict.fromkeys(map(table.find, several(options.get("by"))))],
        [table.find(column) for column, _ in where_conditions(options.get("where"))],
    )
    if named.counts is not None and named.counts in (*named.measured(), *named.by):
        raise InputError(
            f"column {table.describe(named.counts)} holds the counts, and cannot have a second job"
        )
    return named


def _check_last_row(table: Table, named: _Named, counts: int | None, labels: int | None) -> None:
    if table.lines is None:
        return
    end = table.part(table.positions.argsort()[-20:])
    *before, last = [""] if labels is None else end.cells(labels).tolist()
    has_count = counts is not None and number_in(end.cells(counts)[-1]) is not None
    # A group may well be called "Total".
    others = [at for at in range(len(table.names)) if at not in (*named.by, *named.where)]
    if (has_count and lacks_a_date(last, before)) or any(
        _TOTAL.fullmatch(plain(end.cells(at)[-1])) for at in others
    ):
        raise InputError(
            f"row {end.positions[-1] + 1} (line {table.lines[end.positions[-1]]}) looks like a"
            " total or a footnote, not an observation; remove it, or label it like the others"
        )


def _check_formulas(table: Table, used: Iterable[int | None]) -> None:
    if table.lines is None:
        return
    for at in used:
        if at is not None and (unsaved := table.cells(at) == UNSAVED_FORMULA).any():
            raise InputError(
                f"the formulas in column {table.describe(at)} have no saved values, from line"
                f" {table.lines[table.positions[unsaved]].min()}; open the workbook in a"
                " spreadsheet program, recalculate it and save it"
            )


def _formula_notes(table: Table, columns: Columns) -> Iterator[str]:
    for at, cells in enumerate(columns.cells):
        if UNSAVED_FORMULA in cells:
            yield f"column {table.describe(at)} was not used, as its formulas have no saved values"


def _doubts(table: Table, columns: Columns, counts: int) -> Iterator[str]:
    if table.header_line and (name := table.names[counts])[:1].isdigit():
        yield f"{name!r} in line {table.header_line} was taken as a heading, not as a count"
    lines = table.lines
    if lines is not None and len(table.names) == 1 and (gaps := np.ptp(lines) + 1 - len(lines)):
        yield f"{gaps:,} empty line(s) among the counts are not rows; write NA for a missing count"
    if cell := next(filter(THOUSANDS.fullmatch, columns.cells[counts]), None):
        yield f"{cell} was read as {cell[:-4]}; if it means thousands, remove the separators"


def _counts_column(
    table: Table, columns: Columns, options: ReadOptions, keys: list[np.ndarray], notes: list[str]
) -> int | None:
    """None for a line list."""
    if _asks_for_rows(table, options):
        return None
    if options.get("per") and columns.dated and is_line_list(table, columns, keys):
        notes.append("each row was counted as one event; --column names a column to sum instead")
        return None
    counts = columns.counts()
    if options.get("per"):
        notes.append(
            f"column {table.describe(counts)} was summed; --column names another, and --column"
            f" {_ROWS} counts the rows"
        )
    elif columns.is_a_guess(counts):
        name = table.describe(counts)
        notes.append(f"the counts were taken from column {name}; --column names another")
    return counts


def _labels_column(
    columns: Columns, named: _Named, counts: int | None, timeline: Timeline | None
) -> int | None:
    if named.label is not None:
        return named.label
    if timeline and (counts is None or named.by or named.where):
        return timeline.columns[0]
    return None if counts is None else columns.labels(counts)


def table_observations(
    table: Table, options: ReadOptions, notes: list[str]
) -> tuple[Observations, np.ndarray | None]:
    """The rows that were picked; and with `by`, the name of each one's group."""
    named = _named(table, options)
    _check_formulas(table, named.where)
    whole, table = table, picked(table, where_conditions(options.get("where")))
    not_dates = {named.counts, named.exposure, named.n}
    timeline = find_timeline(table, named.label, {at for at in not_dates if at is not None}, notes)
    if timeline and not options.get("keep_order"):
        table = in_time_order(table, timeline)
    times = timeline.times.part(table.positions) if timeline else None
    groups = group_names(table, named.by, notes) if named.by else None
    dated = timeline.columns if timeline else ()
    columns = Columns(table, {*named.measured(), *named.by, *named.where}, dated)
    keys = [each for each in (times.dates if times else None, groups) if each is not None]

    counts = named.counts
    if counts is None:
        counts = _counts_column(table, columns, options, keys, notes)
    labels_at = _labels_column(columns, named, counts, timeline)
    _check_formulas(table, [counts, *named.measured(), *named.by, labels_at, *dated])
    notes += _formula_notes(table, columns)
    _check_last_row(table, named, counts, labels_at)
    labels = None if labels_at is None else table.cells(labels_at)
    if times and named.label is None and labels_at in dated:
        labels = times.dates

    spare = [at for at in columns.free() if at not in (counts, *dated)]
    spare += [at for at in dict.fromkeys(named.where) if at not in (*named.by, *dated)]
    if counts is not None:
        notes += _doubts(table, columns, counts)
        if not times and labels is not None:
            keys.append(labels)
        notes += grouping_notes(table, columns, spare, keys)
        if named.exposure is None and options.get("n") is None:
            notes += exposure_notes(table, spare, counts)

    def heading(at: int) -> str:
        return table.names[at] or f"column {at + 1}"

    found = Observations(
        faultless("the count", np.ones(len(table.positions))),
        table.positions,
        notes,
        labels,
        times,
        covariates={
            heading(at): covariate_in(heading(at), table.cells(at), table.is_typed(at), notes)
            for at in named.covariates
        },
        lines=None if table.lines is None else table.lines[table.positions],
        column=_ROWS,
        are_events=counts is None,
    )
    if timeline and named.where and options.get("per"):
        span = covered(whole, where_conditions(options.get("where")), timeline.times)
        lines = None if whole.lines is None else whole.lines[span]
        ones = faultless("the count", np.ones(len(span)))
        rows = Observations(ones, span, [], times=timeline.times.part(span), lines=lines)
        found = found._replace(covered=rows)
    if counts is not None:
        column = heading(counts) if len(table.names) > 1 else table.names[counts]
        cells = table.unmerged_cells(counts)
        found = found._replace(counts=counts_in("the count", cells), column=column)
    if named.exposure is not None:
        cells, is_typed = table.unmerged_cells(named.exposure), table.is_typed(named.exposure)
        exposure = amounts_in("the exposure", cells, exposure_fault, is_typed, notes)
        found = found._replace(exposure=exposure)
    if named.n is not None:
        found = found._replace(n=counts_in("n", table.unmerged_cells(named.n)))
    return found, groups
