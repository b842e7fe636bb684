"""Which columns of a table tell the time, and the order that they give its rows."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import TIME_NAMES, natural_key, plain, suggests, unit_in, unit_named
from steinsim.data.tabular.table import Table, numbers_of
from steinsim.data.time.date_column import Times, look_like_dates, read_times, undated
from steinsim.data.time.frequency import is_in_order

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_NOT_OF_THE_EVENT = re.compile(r"birth|dob|geburt|expir|updated|extract|publi", re.IGNORECASE)
_COARSENESS = {"week": 1, "month": 2, "quarter": 3, "year": 4}
_PARTS = (("month", "day"), ("week",), ("month",), ("quarter",))


class Timeline(NamedTuple):
    columns: tuple[int, ...]
    times: Times  # of all rows of the table, in use or not


def _part_text(cell: str, unit: str) -> str:
    found = re.fullmatch(r"(?:[kc]?w|wk|week|q|m)?\W*(\d\d?)(\.0)?", cell, re.IGNORECASE)
    if not found:
        return cell
    return {"week": "W{:02}", "quarter": "Q{}"}.get(unit, "{:02}").format(int(found[1]))


def _joined(table: Table, year: int, parts: dict[str, int]) -> np.ndarray:
    dates = np.array([cell.removesuffix(".0") for cell in table.whole_column(year)], object)
    for unit, at in parts.items():
        codes, cells = pd.factorize(table.whole_column(at))
        dates = dates + np.array([f"-{_part_text(cell, unit)}" for cell in cells], object)[codes]
    return dates


def _wraps_within_a_year(times: Times, least_days: int = 270) -> bool:
    """Whether the rows run on from December to January under one year, as financial years do."""
    starts = pd.unique(times.starts[~times.unread])
    days = np.diff(starts) / np.timedelta64(1, "D")
    back = days[days < 0]
    return 0 < 3 * len(back) < len(days) and bool(((back >= -371) & (back <= -least_days)).all())


def _from_parts(table: Table, free: list[int]) -> Iterator[Timeline]:
    named = {unit_named(table.names[at]): at for at in reversed(free)}
    for units in _PARTS:
        if {"year", *units} <= named.keys():
            parts = {unit: named[unit] for unit in units}
            if times := read_times(_joined(table, named["year"], parts), ""):
                if _wraps_within_a_year(times):
                    cause = (
                        f"column {table.describe(named['year'])} seems not to be the calendar year"
                    )
                    times = undated(times, cause)
                yield Timeline((named["year"], *parts.values()), times)
                return


def _with_clock(table: Table, timeline: Timeline, free: list[int]) -> Timeline:
    """A column of days, and the one column of clock times beside it."""
    sample = table.sample()
    clocks = [at for at in free if all(map(_CLOCK.fullmatch, sample.cells(at)))]
    if timeline.times.unit == "day" and len(clocks) == 1:
        times = read_times(timeline.times.dates + " " + table.whole_column(clocks[0]), "")
        if times and not times.unread.any():
            return Timeline((*timeline.columns, clocks[0]), times)
    return timeline


def _from_one_column(table: Table, at: int, is_named: bool) -> Timeline | None:
    name = table.names[at]
    unit = unit_in(name)
    sample = table.sample().cells(at)
    # Numbers that could be counts need a heading that leaves no doubt, unlike "output per day".
    is_sure = is_named or unit_named(name) or suggests(name, "date")
    if not is_sure and (suggests(name, "events") or (numbers_of(sample) < 10**5).any()):
        unit = ""
    if not look_like_dates(sample, unit):
        return None
    times = read_times(table.whole_column(at), unit, table.day_zero)
    if times and times.unit == "week" and _wraps_within_a_year(times, least_days=350):
        cause = f"at New Year, column {table.describe(at)} seems to give a week the wrong year"
        times = undated(times, cause)
    return Timeline((at,), times) if times else None


def _names_only_the_year(table: Table, timeline: Timeline, free: list[int]) -> bool:
    """Whether the rows are shorter than their years, and another column such as "period" tells."""
    years = timeline.times.dates[table.positions]
    return (
        timeline.times.unit == "year"
        and len(set(years)) < len(years)
        and sum(bool(TIME_NAMES.fullmatch(plain(table.names[at]))) for at in free) > 1
    )


def find_timeline(
    table: Table, label: int | None, taken: set[int], notes: list[str]
) -> Timeline | None:
    """The column of labels if it holds dates; or else the dates that best tell rows apart."""
    free = [at for at in range(len(table.names)) if at not in taken]
    found = [*_from_parts(table, free)]
    if label is not None and (named := _from_one_column(table, label, True)):
        return next((each for each in found if label in each.columns), named)
    in_parts = found[0].columns if found else ()
    singles = (_from_one_column(table, at, False) for at in free if at not in in_parts)
    found += [each for each in singles if each]
    found = [_with_clock(table, each, free) for each in found]
    found = [each for each in found if not _NOT_OF_THE_EVENT.search(table.names[each.columns[0]])]
    # A date that is the same in all rows, such as the year of a report, tells no time.
    varying = [each for each in found if len(set(each.times.part(table.positions).dates)) > 1]
    if not varying:
        return found[0] if found and len(found[0].columns) > 1 else None
    best, *others = sorted(
        varying,
        key=lambda each: (
            bool(each.times.unread[table.positions].any()),
            _COARSENESS.get(each.times.unit, 0),
            len(each.columns),
        ),
    )
    if _names_only_the_year(table, best, free):
        return None
    if any(not is_in_order(each.times.instants[_by_time(table, best)]) for each in others):
        notes.append(
            f"the dates were taken from column {table.describe(best.columns[0])}; --label names"
            " another"
        )
    return best


def _by_time(table: Table, timeline: Timeline) -> np.ndarray:
    return table.positions[timeline.times.instants[table.positions].argsort(kind="stable")]


def _tie_breakers(table: Table, timeline: Timeline) -> list[np.ndarray]:
    """Ranks by each column: running numbers first, then text, and what may be counts last."""
    keys = []
    for at in range(len(table.names)):
        codes, cells = pd.factorize(table.cells(at))
        numbers = numbers_of(cells)
        is_text = bool(np.isnan(numbers).all())
        order = sorted(range(len(cells)), key=lambda each: natural_key(cells[each]))
        precedence = (at in timeline.columns, len(cells) < len(codes), not is_text, at)
        keys.append((precedence, np.argsort(order)[codes]))
    return [ranks for _, ranks in sorted(keys, key=lambda key: key[0])]


def in_time_order(table: Table, timeline: Timeline) -> Table:
    """Rows of one date are sorted by their other cells, unless the table is in time order."""
    instants = timeline.times.instants[table.positions]
    if is_in_order(instants) or timeline.times.unread.all():
        return table
    ties = _tie_breakers(table, timeline) if len(np.unique(instants)) < len(instants) else []
    return table.part(np.lexsort([*reversed(ties), instants]))
