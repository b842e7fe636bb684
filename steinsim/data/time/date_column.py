"""A column of dates: how it is to be read, and what is doubtful about that."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import DAY_ZERO, TIME_NAMES, normalised, number_in
from steinsim.data.time.dates import DAY_AND_MONTH, GROUPED_DAY_NUMBER, DateStyle, read_date
from steinsim.data.time.frequency import spacing_of

_SAMPLE = 200
_EPOCH = datetime.datetime(1970, 1, 1)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_REMEDY = "write the dates as year-month-day"


class Times(NamedTuple):
    """The dates of a column, with a note on whatever was guessed in reading them."""

    dates: np.ndarray  # as typed
    starts: np.ndarray  # datetime64[s]; NaT where there is no date
    instants: np.ndarray  # seconds, for sorting
    unit: str = ""  # the period that each date names, if all name the same
    note: str = ""
    is_a_guess: bool = False

    def part(self, keep: np.ndarray) -> "Times":
        return self._replace(
            dates=self.dates[keep], starts=self.starts[keep], instants=self.instants[keep]
        )

    @property
    def unread(self) -> np.ndarray:
        return np.isnat(self.starts)


def times_at(starts: np.ndarray, dates: np.ndarray) -> Times:
    """Return times that are known already. `dates` are their labels."""
    instants = (starts - np.datetime64(_EPOCH, "s")) / np.timedelta64(1, "s")
    return Times(dates, starts.astype("datetime64[s]"), instants)


def _read(dates: np.ndarray, style: DateStyle) -> Times:
    seconds = np.full(len(dates), np.nan)
    corrections = np.zeros(len(dates))
    units = set()
    for index, text in enumerate(dates):
        if moment := read_date(text, style):
            seconds[index] = (moment.start - _EPOCH).total_seconds()
            corrections[index] = moment.to_instant
            units.add(moment.unit)
    unit = units.pop() if len(units) == 1 else ""
    return Times(dates, seconds.astype("datetime64[s]"), seconds + corrections, unit)


def undated(times: Times, cause: str) -> Times:
    """Return the times marked as unread, with a note that gives the cause."""
    return times._replace(
        starts=np.full_like(times.starts, np.datetime64("NaT", "s")),
        note=f"{cause}, so the rows stay in their order; {_REMEDY}",
        is_a_guess=True,
    )


def _is_clearly_evener(one: Times, other: Times) -> bool:
    fill = spacing_of(one.starts).fill
    return len(one.dates) > 3 and fill >= 0.8 and fill > 1.5 * spacing_of(other.starts).fill


def _settled_by_a_sample(dates: np.ndarray, style: DateStyle) -> Times | None:
    """Read a long column only once, if a few of its dates allow only one order."""
    sample = dates[:: max(1, len(dates) // _SAMPLE)]
    styles = [style._replace(order=order) for order in _ORDERS]
    possible = [style for style in styles if all(read_date(text, style) for text in sample)]
    if len(possible) != 1 or possible[0].order == "ymd":
        return None
    times = _read(dates, possible[0])
    return None if times.unread.any() else times


def _day_and_month(dates: np.ndarray, style: DateStyle) -> Times:
    """Read dates such as 03/04/2024. One day past the 12th settles their order."""
    if settled := _settled_by_a_sample(dates, style):
        return settled
    readings = {order: _read(dates, style._replace(order=order)) for order in ("dmy", "mdy")}
    dmy, mdy = readings.values()
    only_dmy, only_mdy = mdy.unread & ~dmy.unread, dmy.unread & ~mdy.unread
    order = "mdy" if only_mdy.any() else "dmy"
    if not any(re.search(r"\d{4}", text) for text in dates):
        ymd = _read(dates, style._replace(order="ymd"))
        fewer = readings[order].unread.sum() - ymd.unread.sum()
        is_better = all(_is_clearly_evener(ymd, reading) for reading in (dmy, mdy))
        if not ymd.unread.any() and (is_better or 10 * fewer > len(dates)):
            return ymd._replace(note=f"dates such as {min(dates)} were read year first")
    if only_dmy.any() and only_mdy.any():
        examples = f"{min(dates[only_dmy])} has the day first and {min(dates[only_mdy])} the month"
        return undated(dmy, f"the date {examples}")
    differ = ~dmy.unread & (dmy.starts != mdy.starts)
    if only_dmy.any() or only_mdy.any() or not differ.any():
        return readings[order]
    example = min(dates[differ])
    doubt = f"day and month cannot be told apart in dates such as {example}"
    for order, one, other in (("dmy", dmy, mdy), ("mdy", mdy, dmy)):
        if _is_clearly_evener(one, other):
            note = f"{doubt}; they were read {_ORDERS[order]}, which spaces them evenly"
            return one._replace(note=note)
    is_dotted = all("." in text for text in dates[differ])  # never written month first
    if is_dotted or (dmy.instants.argsort() == mdy.instants.argsort()).all():
        note = f"{doubt}; they were read day first. If that is wrong, {_REMEDY}"
        return dmy._replace(note=note, is_a_guess=not is_dotted)
    return undated(dmy, doubt)


def _are_split_years(dates: Sequence[str]) -> bool:
    """Whether the dates are years such as 2010/11 and 2011/12, and not months."""
    matches = (re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in dates)
    return all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in matches)


def _lack_a_year(times: Times) -> bool:
    """Whether dates such as Mar-24 are days, not months."""
    matches = [re.fullmatch(r"([^\W\d]+)\W+([0-2]?\d|3[01])", text) for text in times.dates]
    months = {match[1] for match in matches if match}
    numbers = {match[2] for match in matches if match}
    return all(matches) and (
        len(months) == 1 or len(numbers) >= 28 or spacing_of(times.starts).fill < 0.5
    )


def _distinct_times(dates: np.ndarray, style: DateStyle) -> Times | None:
    if any(map(DAY_AND_MONTH.search, dates)):
        return _day_and_month(dates, style)
    times = _read(dates, style)
    if grouped := min(filter(GROUPED_DAY_NUMBER.fullmatch, dates[~times.unread]), default=""):
        note = f"dates such as {grouped} were read as a spreadsheet's day numbers"
        return times._replace(note=note)
    if times.unit == "week" and times.unread.any():
        from_sunday = _read(dates, style._replace(sunday_weeks=True))
        if not from_sunday.unread.any():
            week = min(dates[times.unread])
            note = f"{week} is no ISO week, so the weeks were taken as the US CDC's, from Sunday"
            return from_sunday._replace(note=note)
    return None if _are_split_years(dates.tolist()) or _lack_a_year(times) else times


@lru_cache(maxsize=2**16)  # The columns of a wide table hold the same few counts.
def _may_be_a_date(cell: str, unit: str) -> bool:
    styles = [DateStyle(order, unit) for order in _ORDERS]
    styles.append(DateStyle(unit=unit, sunday_weeks=True))
    return any(read_date(cell, style) for style in styles)


def look_like_dates(cells: np.ndarray, unit: str) -> bool:
    sample = [cell for cell in cells[:: max(1, len(cells) // _SAMPLE)] if cell]
    return 2 * sum(_may_be_a_date(cell, unit) for cell in sample) > len(sample)


def date_headings(headings: Sequence[str]) -> list[int]:
    """Return the positions of the headings that are dates, if there are at least three.

    Plain numbers are years only if they are consecutive, and no other heading speaks of time.
    """
    dates = [col for col, text in enumerate(headings) if text and _may_be_a_date(text, "")]
    if len(dates) >= 3:
        return dates
    numbers = {col: n for col, text in enumerate(headings) if (n := number_in(text)) is not None}
    years = DateStyle(unit="year")
    are_years = (
        len(numbers) >= 3
        and set(np.diff([*numbers.values()])) in ({1}, {-1})
        and all(n < 10**4 and read_date(headings[col], years) for col, n in numbers.items())
    )
    has_time = dates or any(TIME_NAMES.fullmatch(normalised(text)) for text in headings)
    return [*numbers] if are_years and not has_time else []


def read_times(
    cells: np.ndarray, unit: str, day_zero: datetime.datetime = DAY_ZERO
) -> Times | None:
    """Read a column of dates, or return None if most cells are none. `unit` is the heading's."""
    if not look_like_dates(cells, unit):
        return None
    codes, dates = pd.factorize(cells)
    times = _distinct_times(np.asarray(dates, object), DateStyle(unit=unit, day_zero=day_zero))
    return None if times is None else times.part(codes)
