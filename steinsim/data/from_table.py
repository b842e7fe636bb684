"""From a table to observations: pick the rows, name their groups and give each column its role."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from steinsim._utils.textfile import at
from steinsim.data.cells import (
    TOTAL,
    UNSAVED_FORMULA,
    cell_text,
    joined,
    listed,
    natural_key,
    normalised,
    number_in,
    suggests,
)
from steinsim.data.observations import (
    THOUSANDS,
    Observations,
    amounts_in,
    counts_in,
    covariate_in,
    exposure_fault,
    faultless,
    measurements_in,
)
from steinsim.data.options import InputOptions, ReadOptions, several, varying_n, where_conditions
from steinsim.data.series import MAX_TABLE_ROWS
from steinsim.data.tabular.columns import (
    FOR_A_LINE_LIST,
    Columns,
    exposure_notes,
    grouping_notes,
    is_line_list,
)
from steinsim.data.tabular.table import InputTable, lacks_a_date
from steinsim.data.tabular.time_columns import Timeline, find_timeline, in_time_order
from steinsim.data.tabular.wide import (
    dates_across,
    group_columns,
    naming_columns,
    without_total_rows,
)
from steinsim.data.time.date_column import Times, date_headings
from steinsim.errors import InputError

_BLANK = "(blank)"


def _spellings(value: str, cells: list[str]) -> list[str]:
    """Return the cells that equal a value, but for letter case, padding or a number's form."""
    number = number_in(value)
    same = [cell for cell in cells if normalised(cell) == normalised(value)]
    return same or [cell for cell in cells if number is not None and number_in(cell) == number]


def _picked_rows(table: InputTable, conditions: list[tuple[str, object]]) -> InputTable:
    """Return the rows that `where` picks: those that have, in each column, one of its values."""
    values_by_column: dict[int, list[str]] = {}
    for column, value in conditions:
        values_by_column.setdefault(table.find(column), []).append(cell_text(value))
    keep = np.ones(len(table.positions), bool)
    for col, values in values_by_column.items():
        codes, distinct = pd.factorize(table.cells(col))
        cells = distinct.tolist()
        accepted = set()
        for value in values:
            if not (spellings := _spellings(value, cells)):
                known = listed([*map(repr, sorted(cells, key=natural_key))])
                raise InputError(
                    f"no row has {value!r} in column {table.describe(col)}, only {known}"
                )
            accepted.update(spellings)
        keep &= np.array([cell in accepted for cell in cells])[codes]
    if not keep.any():
        raise InputError("no row meets all the conditions of where at once")
    return table.part(keep)


class Marks(NamedTuple):
    """The rows that `exclude` names by COLUMN=VALUE."""

    columns: list[int]
    is_marked: np.ndarray  # for all rows of the table

    def of(self, table: InputTable) -> np.ndarray | None:
        return self.is_marked[table.positions] if self.columns else None


def split_exclusions(table: InputTable, exclude: Any) -> tuple[Marks, list[Any]]:
    """Return the rows that `exclude` marks, and its other items. A label may hold a "=" too."""
    marks, points = Marks([], np.zeros(len(table.positions), bool)), []
    every_column = range(len(table.names))
    for item in several(exclude):
        is_a_condition = isinstance(item, str) and "=" in item[1:]
        if not is_a_condition or any(item in table.cells(col) for col in every_column):
            points.append(item)
            continue
        ((column, value),) = where_conditions(item)
        with at("exclude"):
            marks.columns.append(table.find(column))
            _check_formulas(table, marks.columns)
            marks.is_marked[_picked_rows(table, [(column, value)]).positions] = True
    return marks, points


def _covered_rows(
    table: InputTable, conditions: list[tuple[str, object]], times: Times
) -> np.ndarray:
    """Return the positions of all rows in the span of time that the conditions leave.

    A condition that picks a ward leaves the file's span, as `by` does. One that picks a year cuts
    it.
    """
    keep = np.zeros(len(times.starts), bool)
    keep[table.positions] = True
    dated = keep & ~times.unread
    for col in {table.find(column) for column, _ in conditions}:
        on_column = [condition for condition in conditions if table.find(condition[0]) == col]
        own = np.zeros_like(keep)
        own[_picked_rows(table, on_column).positions] = True
        starts, others = times.starts[own & dated], times.starts[dated & ~own]
        if len(starts) and not ((others >= starts.min()) & (others <= starts.max())).any():
            keep &= own
    return np.flatnonzero(keep)


def _with_one_spelling(table: InputTable, col: int, notes: list[str]) -> np.ndarray:
    """Return a column's cells, spelt alike where they differ only in letter case or spaces."""
    codes, distinct = pd.factorize(table.cells(col))
    spellings: dict[str, list[str]] = {}
    for cell in sorted(distinct):
        spellings.setdefault(normalised(cell), []).append(cell)
    if twins := [" and ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]:
        notes.append(f"in column {table.describe(col)}, {listed(twins, 3)} were taken as one group")
    return np.array([spellings[normalised(cell)][0] or _BLANK for cell in distinct], object)[codes]


def _group_names(table: InputTable, by: list[int], notes: list[str]) -> np.ndarray:
    """Return the name of each row's group."""
    names = _with_one_spelling(table, by[0], notes)
    for col in by[1:]:
        names = joined(names, " / ", _with_one_spelling(table, col, notes))
    return names


_ROWS = "rows"  # as the column of the counts: count the rows themselves


class _Roles(NamedTuple):
    """The positions of the columns that the options name."""

    counts: list[int]
    label: int | None
    exposure: int | None
    n: int | None
    covariates: list[int]
    by: list[int]
    where: list[int]

    def measured(self) -> set[int]:
        return {col for col in (self.exposure, self.n, *self.covariates) if col is not None}


def _asks_for_rows(table: InputTable, options: ReadOptions) -> bool:
    is_asked = {normalised(str(column)) for column in several(options.get("column"))} == {_ROWS}
    return is_asked and bool(options.get("per")) and _ROWS not in map(normalised, table.names)


def _roles(table: InputTable, options: ReadOptions) -> _Roles:
    def find(column: object) -> int | None:
        return None if column is None else table.find(column)

    def find_all(columns: object) -> list[int]:
        return [*dict.fromkeys(map(table.find, several(columns)))]

    if isinstance(options.get("covariate"), Mapping):
        raise InputError("the covariates of a table are columns of it; give their names")
    roles = _Roles(
        [] if _asks_for_rows(table, options) else find_all(options.get("column")),
        find(options.get("label")),
        find(options.get("exposure")),
        find(varying_n(options.get("n"))),
        find_all(options.get("covariate")),
        find_all(options.get("by")),
        [table.find(column) for column, _ in where_conditions(options.get("where"))],
    )
    for col in {*roles.counts} & {*roles.measured(), *roles.by}:
        raise InputError(
            f"column {table.describe(col)} holds the counts, and cannot have a second job"
        )
    return roles


def _check_last_row(
    table: InputTable, roles: _Roles, counts: list[int], labels: int | None
) -> None:
    if table.lines is None:
        return
    end = table.part(table.positions.argsort()[-20:])
    *before, last = [""] if labels is None else end.cells(labels).tolist()
    has_count = any(number_in(end.cells(col)[-1]) is not None for col in counts)
    # A group may well be called "Total".
    others = [col for col in range(len(table.names)) if col not in (*roles.by, *roles.where)]
    if (has_count and lacks_a_date(last, before)) or any(
        TOTAL.fullmatch(normalised(end.cells(col)[-1])) for col in others
    ):
        raise InputError(
            f"row {end.positions[-1] + 1} (line {table.lines[end.positions[-1]]}) looks like a"
            " total or a footnote, not an observation; remove it, or label it like the others"
        )


def _check_formulas(table: InputTable, used: Iterable[int | None]) -> None:
    if table.lines is None:
        return
    for col in used:
        if col is not None and (unsaved := table.cells(col) == UNSAVED_FORMULA).any():
            raise InputError(
                f"the formulas in column {table.describe(col)} have no saved values, from line"
                f" {table.lines[table.positions[unsaved]].min()}; open the workbook in a"
                " spreadsheet program, recalculate it and save it"
            )


def _formula_notes(table: InputTable, columns: Columns) -> Iterator[str]:
    for col, cells in enumerate(columns.cells):
        if UNSAVED_FORMULA in cells:
            yield f"column {table.describe(col)} was not used, as its formulas have no saved values"


def _count_column_notes(table: InputTable, columns: Columns, counts: list[int]) -> Iterator[str]:
    """Yield a note for each guess that was made about the cells of the counts."""
    if table.header_line and (name := table.names[counts[0]])[:1].isdigit():
        yield f"{name!r} in line {table.header_line} was taken as a heading, not as a count"
    lines = table.lines
    if lines is not None and len(table.names) == 1 and (gaps := np.ptp(lines) + 1 - len(lines)):
        yield f"{gaps:,} empty line(s) among the counts are not rows; write NA for a missing count"
    cells = (cell for col in counts for cell in columns.cells[col])
    if not columns.are_measured and (cell := next(filter(THOUSANDS.fullmatch, cells), None)):
        yield f"{cell} was read as {cell[:-4]}; if it means thousands, remove the separators"


def _counts_column(
    table: InputTable,
    columns: Columns,
    options: ReadOptions,
    keys: list[np.ndarray],
    notes: list[str],
) -> int | None:
    """Return the column of the counts, or None for a line list, whose rows are counted."""
    if options.get("between"):
        notes += [
            f"each row was taken as one event, whatever column {table.describe(col)} says"
            for col in columns.candidates()
            if col not in columns.dated and suggests(table.names[col], "events")
        ]
        return None
    if _asks_for_rows(table, options):
        if columns.are_totals:
            raise InputError("cumulative needs a column of totals; name it with --column")
        return None
    may_be_events = options.get("per") and columns.dated and not columns.are_totals
    if may_be_events and is_line_list(table, columns, keys):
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
        notes.append(f"the {columns.noun} were taken from column {name}; --column names another")
    is_a_trait = columns.dated and suggests(table.names[counts], "trait")
    if is_a_trait and not (options.get("per") or columns.are_measured):
        notes.append(f"if each row is one event, {FOR_A_LINE_LIST}")
    return counts


def _labels_column(
    columns: Columns, roles: _Roles, counts: list[int], timeline: Timeline | None
) -> int | None:
    if roles.label is not None:
        return roles.label
    if timeline and (len(counts) != 1 or roles.by or roles.where):
        return timeline.columns[0]
    return columns.labels(counts) if counts else None


def _events(table: InputTable, times: Times | None, notes: list[str]) -> Observations:
    """Return the rows in use as a line list, in which each counts as 1."""
    ones = faultless("the count", np.ones(len(table.positions)))
    lines = None if table.lines is None else table.lines[table.positions]
    return Observations(
        ones, table.positions, notes, times=times, lines=lines, column=_ROWS, are_events=True
    )


def _heading(table: InputTable, col: int) -> str:
    return table.names[col] or f"column {col + 1}"


def _described_rows(
    table: InputTable, roles: _Roles, marks: Marks, notes: list[str]
) -> Observations:
    """Return the rows in use with their exposure, n, covariates and marks, each counting as 1."""
    covariates = {}
    for col in roles.covariates:
        name = _heading(table, col)
        covariates[name] = covariate_in(name, table.cells(col), table.is_typed(col), notes)
    observed = _events(table, None, notes)._replace(covariates=covariates, marked=marks.of(table))
    if roles.exposure is not None:
        cells, is_typed = table.unmerged_cells(roles.exposure), table.is_typed(roles.exposure)
        exposure = amounts_in("the exposure", cells, exposure_fault, is_typed, notes)
        observed = observed._replace(exposure=exposure)
    if roles.n is not None:
        observed = observed._replace(n=counts_in("n", table.unmerged_cells(roles.n)))
    return observed


def _stacked(
    observed: Observations, table: InputTable, counts: list[int], are_measured: bool
) -> Observations:
    """Return the rows once for each column of counts, one column after another."""
    rows = len(table.positions)
    if rows * len(counts) > MAX_TABLE_ROWS:
        raise InputError(f"it has more than {MAX_TABLE_ROWS:,} counts; pick rows with --where")
    cells = np.concatenate([*map(table.unmerged_cells, counts)])
    if are_measured:
        parsed = measurements_in(cells, all(map(table.is_typed, counts)), observed.notes)
    else:
        parsed = counts_in("the count", cells, may_be_measured=True)
    observed = observed.part(np.tile(np.arange(rows), len(counts)))
    return observed._replace(counts=parsed, column="", are_events=False)


def _across_observations(
    table: InputTable, roles: _Roles, marks: Marks, options: InputOptions, notes: list[str]
) -> tuple[Observations, np.ndarray]:
    """Return the observations of a table with dates across, and the name of each one's group."""
    if roles.counts or roles.label is not None:
        raise InputError(
            "the dates run across, so column and label do not apply; pick rows with --where, and"
            " name them with --by"
        )
    dates, times = dates_across(table, notes)
    naming = roles.by or naming_columns(table, {*dates, *roles.measured(), *marks.columns})
    table = without_total_rows(table, dates, notes)
    _check_formulas(table, [*dates, *naming, *roles.measured()])
    order = (
        np.arange(len(dates))
        if options.get("keep_order")
        else times.instants.argsort(kind="stable")
    )
    observed = _described_rows(table, roles, marks, notes)
    observed = _stacked(
        observed, table, [dates[index] for index in order], options.get("measured", False)
    )
    positions = order.repeat(len(table.positions))
    times = times.part(positions)
    observed = observed._replace(positions=positions, times=times, labels=times.dates)
    return observed, np.tile(_group_names(table, naming, notes), len(dates))


def _column_groups(table: InputTable, counts: list[int], by: np.ndarray | None) -> np.ndarray:
    """Return the name of each stacked row's group: its column's heading, after any `by` values."""
    headings = [_heading(table, col) for col in counts]
    if twins := [name for name, number in Counter(headings).items() if number > 1]:
        raise InputError(f"several columns are named {twins[0]!r}; give each a name of its own")
    names = np.array(headings, object).repeat(len(table.positions))
    return names if by is None else joined(np.tile(by, len(counts)), " / ", names)


def _is_a_flag(table: InputTable, col: int) -> bool:
    """Whether a column has one or two numbers, such as 0 and 1, and so holds no counts."""
    return 1 <= len({*map(number_in, set(table.cells(col)))} - {None}) <= 2


def table_observations(
    table: InputTable, options: InputOptions, marks: Marks, notes: list[str]
) -> tuple[Observations, np.ndarray | None]:
    """Return the observations of the picked rows and, if there are groups, each one's group."""
    roles = _roles(table, options)
    _check_formulas(table, roles.where)
    conditions = where_conditions(options.get("where"))
    whole, table = table, _picked_rows(table, conditions)
    keep_order, are_measured = options.get("keep_order", False), options.get("measured", False)
    if options.get("wide") and date_headings(table.names):
        return _across_observations(table, roles, marks, options, notes)
    is_wide = options.get("wide") or len(roles.counts) > 1
    not_dates = {col for col in (*roles.counts, roles.exposure, roles.n) if col is not None}
    timeline = find_timeline(table, roles.label, not_dates, notes)
    if timeline and not keep_order:
        table = in_time_order(table, timeline)
    times = timeline.times.part(table.positions) if timeline else None
    groups = _group_names(table, roles.by, notes) if roles.by else None
    dated = timeline.columns if timeline else ()
    flags = [
        col for col in marks.columns if col not in dated and (is_wide or _is_a_flag(table, col))
    ]
    taken = {*roles.measured(), *roles.by, *roles.where, *flags}
    columns = Columns(table, taken, dated, options.get("cumulative", False), are_measured)
    keys = [key for key in (times.dates if times else None, groups) if key is not None]

    counts = roles.counts
    if is_wide:
        counts = counts or group_columns(columns, roles.label, notes)
    elif not counts:
        counts = several(_counts_column(table, columns, options, keys, notes))
    labels_col = _labels_column(columns, roles, counts, timeline)
    _check_formulas(table, [*counts, *roles.measured(), *roles.by, labels_col, *dated])
    notes += _formula_notes(table, columns)
    _check_last_row(table, roles, counts, labels_col)
    labels = None if labels_col is None else table.cells(labels_col)
    if times and roles.label is None and labels_col in dated:
        labels = times.dates

    spare = sorted(set(columns.free()).difference(counts, dated))
    spare += [col for col in dict.fromkeys(roles.where) if col not in (*roles.by, *dated)]
    if counts:
        notes += _count_column_notes(table, columns, counts)
        if not times and labels is not None:
            keys.append(labels)
        notes += grouping_notes(table, columns, spare, keys)
        if roles.exposure is None and options.get("n") is None and not are_measured:
            notes += exposure_notes(table, spare, counts[0])

    observed = _described_rows(table, roles, marks, notes)._replace(labels=labels, times=times)
    if timeline and roles.where and options.get("per"):
        span = whole._replace(positions=_covered_rows(whole, conditions, timeline.times))
        observed = observed._replace(covered=_events(span, timeline.times.part(span.positions), []))
    if not counts:
        return observed, groups
    observed = _stacked(observed, table, counts, are_measured)
    if is_wide:
        return observed, _column_groups(table, counts, groups)
    column = _heading(table, counts[0]) if len(table.names) > 1 else table.names[0]
    return observed._replace(column=column), groups
