"""Which columns of a table tell the time, and the order that they give its rows."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import (
    TIME_NAMES,
    joined,
    natural_key,
    normalised,
    suggests,
    unit_in,
    unit_named,
)
from steinsim.data.tabular.table import InputTable, numbers_of
from steinsim.data.time.date_column import Times, look_like_dates, read_times, undated
from steinsim.data.time.dates import GROUPED_DAY_NUMBER
from steinsim.data.time.frequency import is_in_order

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_NOT_OF_THE_EVENT = re.compile(r"birth|dob|geburt|expir|updated|extract|publi", re.IGNORECASE)
_COARSENESS = {"week": 1, "month": 2, "quarter": 3, "year": 4}
_PARTS = (("month", "day"), ("week",), ("month",), ("quarter",))


class Timeline(NamedTuple):
    """The columns that tell the time, and the times that they give."""

    columns: tuple[int, ...]
    times: Times  # of all rows of the table, in use or not


def _part_text(cell: str, unit: str) -> str:
    match = re.fullmatch(r"(?:[kc]?w|wk|week|q|m)?\W*(\d\d?)(\.0)?", cell, re.IGNORECASE)
    if not match:
        return cell
    return {"week": "W{:02}", "quarter": "Q{}"}.get(unit, "{:02}").format(int(match[1]))


def _joined(table: InputTable, year: int, parts: dict[str, int]) -> np.ndarray:
    codes, cells = pd.factorize(table.whole_column(year))
    dates = np.array([cell.removesuffix(".0") for cell in cells], object)[codes]
    for unit, col in parts.items():
        codes, cells = pd.factorize(table.whole_column(col))
        texts = np.array([_part_text(cell, unit) for cell in cells], object)
        dates = joined(dates, "-", texts[codes])
    return dates


def _wraps_within_a_year(times: Times, least_days: int = 270) -> bool:
    """Whether the rows run on from December to January under one year, as financial years do."""
    starts = pd.unique(times.starts[~times.unread])
    days = np.diff(starts) / np.timedelta64(1, "D")
    back = days[days < 0]
    return 0 < 3 * len(back) < len(days) and bool(((back >= -371) & (back <= -least_days)).all())


def _from_parts(table: InputTable, free: list[int]) -> Iterator[Timeline]:
    """Yield the dates that a column of years gives with one of weeks, months or quarters."""
    named = {unit_named(table.names[col]): col for col in reversed(free)}
    for units in _PARTS:
        if {"year", *units} <= named.keys():
            parts = {unit: named[unit] for unit in units}
            if times := read_times(_joined(table, named["year"], parts), ""):
                if _wraps_within_a_year(times):
                    year = table.describe(named["year"])
                    times = undated(times, f"column {year} seems not to be the calendar year")
                yield Timeline((named["year"], *parts.values()), times)
                return


def _with_clock(table: InputTable, timeline: Timeline, free: list[int]) -> Timeline:
    """Join a column of days with the column of clock times, if there is just one."""
    sample = table.sample()
    clocks = [col for col in free if all(map(_CLOCK.fullmatch, sample.cells(col)))]
    if timeline.times.unit == "day" and len(clocks) == 1:
        times = read_times(joined(timeline.times.dates, " ", table.whole_column(clocks[0])), "")
        if times and not times.unread.any():
            return Timeline((*timeline.columns, clocks[0]), times)
    return timeline


def _from_one_column(table: InputTable, col: int, is_named: bool) -> Timeline | None:
    name = table.names[col]
    unit = unit_in(name)
    sample = table.sample().cells(col)
    # Numbers that could be counts need a heading that leaves no doubt, unlike "output per day".
    is_sure = is_named or unit_named(name) or suggests(name, "date")
    are_small = (numbers_of(sample) < 10**5).any() or any(map(GROUPED_DAY_NUMBER.fullmatch, sample))
    if not is_sure and (suggests(name, "events") or are_small):
        unit = ""
    if not look_like_dates(sample, unit):
        return None
    times = read_times(table.whole_column(col), unit, table.sheet.day_zero)
    if times and times.unit == "week" and _wraps_within_a_year(times, least_days=350):
        cause = f"at New Year, column {table.describe(col)} seems to give a week the wrong year"
        times = undated(times, cause)
    return Timeline((col,), times) if times else None


def _names_only_the_year(table: InputTable, timeline: Timeline, free: list[int]) -> bool:
    """Whether the rows are shorter than their years, and another column such as "period" tells."""
    years = timeline.times.dates[table.positions]
    return (
        timeline.times.unit == "year"
        and len(set(years)) < len(years)
        and sum(bool(TIME_NAMES.fullmatch(normalised(table.names[col]))) for col in free) > 1
    )


def find_timeline(
    table: InputTable, label: int | None, taken: set[int], notes: list[str]
) -> Timeline | None:
    """Return the dates of the `label` column, or else those that best tell the rows apart."""
    free = [col for col in range(len(table.names)) if col not in taken]
    timelines = [*_from_parts(table, free)]
    if label is not None and (named := _from_one_column(table, label, True)):
        return next((timeline for timeline in timelines if label in timeline.columns), named)
    in_parts = timelines[0].columns if timelines else ()
    singles = (_from_one_column(table, col, False) for col in free if col not in in_parts)
    timelines += [timeline for timeline in singles if timeline]
    timelines = [
        _with_clock(table, timeline, free)
        for timeline in timelines
        if not _NOT_OF_THE_EVENT.search(table.names[timeline.columns[0]])
    ]
    # A date that is the same in all rows, such as the year of a report, tells no time.
    varying = [
        timeline
        for timeline in timelines
        if len(set(timeline.times.part(table.positions).dates)) > 1
    ]
    if not varying:
        return timelines[0] if timelines and len(timelines[0].columns) > 1 else None
    best, *others = sorted(
        varying,
        key=lambda timeline: (
            bool(timeline.times.unread[table.positions].any()),
            _COARSENESS.get(timeline.times.unit, 0),
            len(timeline.columns),
        ),
    )
    if _names_only_the_year(table, best, free):
        return None
    by_time = table.positions[best.times.instants[table.positions].argsort(kind="stable")]
    if not all(is_in_order(timeline.times.instants[by_time]) for timeline in others):
        column = table.describe(best.columns[0])
        notes.append(f"the dates were taken from column {column}; --label names another")
    return best


def _tie_breakers(table: InputTable, timeline: Timeline) -> list[np.ndarray]:
    """Rank the rows by each column: running numbers first, then text, and likely counts last."""
    keys = []
    for col in range(len(table.names)):
        codes, cells = pd.factorize(table.cells(col))
        numbers = numbers_of(cells)
        is_text = bool(np.isnan(numbers).all())
        order = sorted(range(len(cells)), key=lambda code: natural_key(cells[code]))
        precedence = (col in timeline.columns, len(cells) < len(codes), not is_text, col)
        keys.append((precedence, np.argsort(order)[codes]))
    return [ranks for _, ranks in sorted(keys, key=lambda key: key[0])]


def in_time_order(table: InputTable, timeline: Timeline) -> InputTable:
    """Sort a table by time, and rows of one date by their other cells, unless it is in order."""
    instants = timeline.times.instants[table.positions]
    if is_in_order(instants) or timeline.times.unread.all():
        return table
    ties = _tie_breakers(table, timeline) if len(np.unique(instants)) < len(instants) else []
    return table.part(np.lexsort([*reversed(ties), instants]))
