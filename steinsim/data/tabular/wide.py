"""Wide tables: which columns are the groups, or which are the dates and which name the rows."""

import re
from collections.abc import Collection

import numpy as np

from steinsim.data.cells import (
    SUPPRESSED,
    TIME_NAMES,
    TOTAL,
    listed,
    normalised,
    unit_named,
    words_of,
)
from steinsim.data.tabular.columns import Columns
from steinsim.data.tabular.table import InputTable
from steinsim.data.time.date_column import Times, date_headings, read_times
from steinsim.data.time.dates import DateStyle, read_date
from steinsim.errors import InputError


def _is_total(text: str) -> bool:
    """Whether a heading or a name is that of a total, such as "Total" or "2023 total"."""
    without_numbers = re.sub(r"\d+", "", words_of(text))
    return any(TOTAL.fullmatch(normalised(form)) for form in (text, without_numbers))


def _tells_time(columns: Columns, col: int) -> bool:
    return bool(
        col in columns.dated
        or unit_named(columns.names[col])
        or columns.numbers_rows(col)
        or (col == 0 and TIME_NAMES.search(words_of(columns.names[col])))
    )


def _may_run_across(columns: Columns, others: list[int]) -> bool:
    """Whether a table without dates looks like "ward,Week 1,Week 2", whose rows are no times."""
    if columns.dated or any(map(unit_named, columns.names)):
        return False
    first, *rest = (bool(re.search(r"\d", name)) or _is_total(name) for name in columns.names)
    has_text = any(columns.cells[col] and not columns.is_numeric(col) for col in others)
    return has_text or (len(rest) > 1 and all(rest) and not first)


def group_columns(columns: Columns, label: int | None, notes: list[str]) -> list[int]:
    """Return the columns that each hold a group's counts, in a table whose rows are the times."""
    free = [col for col in columns.free() if col != label]
    others = [col for col in free if not _tells_time(columns, col)]
    numeric = [
        col
        for col in others
        if columns.numbers[col] or any(map(SUPPRESSED.fullmatch, columns.cells[col]))
    ]
    if label is None and _may_run_across(columns, others):
        raise InputError(
            "wide found no dates, neither in a column nor as headings; write them like 2024-01-31,"
            " or name the column that labels the times with --label"
        )
    groups = [col for col in numeric if not _is_total(columns.names[col])]
    if not groups:
        raise InputError("no column holds counts; name them with --column")
    used = {*groups, *(columns.dated or [col for col in free[:1] if col not in others])}
    if unused := [col for col in free if col not in used and columns.names[col]]:
        notes.append(
            f"column(s) {listed([*map(columns.describe, unused)])} were not taken as groups; to"
            " choose the groups yourself, repeat --column"
        )
    return groups


def dates_across(table: InputTable, notes: list[str]) -> tuple[list[int], Times]:
    """Return the columns whose headings are dates, with those dates. Totals are passed over."""
    dates = date_headings(table.names)
    # A later heading with a digit may be a mistyped date, and must not be lost in silence.
    last = max(col for col, name in enumerate(table.names) if re.search(r"\d", name))
    for col in sorted(set(range(dates[0], last + 1)).difference(dates)):
        if not _is_total(table.names[col]) and (table.names[col] or table.cells(col).any()):
            raise InputError(
                f"the heading of column {table.describe(col)} stands among the dates, but is none;"
                " write it like 2024-01-31 or 2024-W05, or remove the column"
            )
    if dates[0] and re.search(r"\d\W+\w+\W+\d|^\W*\d{4}", table.names[dates[0] - 1]):
        notes.append(f"column {table.describe(dates[0] - 1)} was not used, as it is not a date")
    headings = np.array([table.names[col] for col in dates], object)
    times = read_times(headings, "") or read_times(headings, "year")
    if times is None:
        raise InputError(
            f"headings such as {headings[0]!r} are not clearly dates; write them like 2024-01-31"
        )
    units = {date.unit for text in headings if (date := read_date(text, DateStyle()))}
    if len(units - {"second"}) > 1:
        kinds = " and ".join(f"{unit}s" for unit in sorted(units))
        raise InputError(f"the headings mix {kinds}; remove the columns that are subtotals")
    return dates, times


def naming_columns(table: InputTable, taken: Collection[int]) -> list[int]:
    """Return the first few columns that tell the rows apart, those with text before the others."""
    columns = Columns(table, taken, ())
    free = [col for col in columns.free() if columns.cells[col] and not _is_total(table.names[col])]
    free.sort(key=columns.is_numeric)
    for count in range(1, len(free) + 1):
        names = zip(*(map(normalised, table.cells(col)) for col in free[:count]), strict=True)
        if len(set(names)) == len(table.positions):
            return free[:count]
    raise InputError(
        "the dates run across, but no column gives each row a name of its own; add one, or name"
        " the groups' column with --by and sum their rows with --per"
    )


def without_total_rows(table: InputTable, dates: list[int], notes: list[str]) -> InputTable:
    """Drop the rows that are named as totals or sources, so that nothing is counted twice."""
    others = sorted(set(range(len(table.names))).difference(dates))
    names = np.array([table.cells(col) for col in others])
    is_total = np.vectorize(_is_total, [bool])(names)
    is_total[is_total.all(axis=1)] = False  # as when `where` has picked the totals
    if is_total.any(axis=0).all() or not is_total.any():
        return table
    totals = listed([*map(repr, dict.fromkeys(names[is_total]))], 3)
    notes.append(f"the row(s) named {totals} were not taken as groups; --where picks such a row")
    return table.part(~is_total.any(axis=0))
