"""`per`: one count for each hour, day, week or month."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steinsim.data.cells import MISSING, listed, normalised
from steinsim.data.observations import (
    Observations,
    ParsedColumn,
    checked_numbers,
    exposure_fault,
    faultless,
)
from steinsim.data.series import MAX_ROWS, MAX_TABLE_ROWS, count_fault
from steinsim.data.time.date_column import Times, times_at
from steinsim.data.time.frequency import DAY, SECONDS, gaps_in, spacing_of, strays_in
from steinsim.errors import InputError

_SURELY_MISTYPED = 5 * SECONDS["year"]  # the time that stray dates add


class Periods(NamedTuple):
    """The consecutive hours, days, weeks or months into which the rows are summed."""

    unit: str
    edges: np.ndarray  # when each begins, and when the last one ends
    labels: np.ndarray

    def containing(self, times: np.ndarray) -> np.ndarray:
        """Return the position of the period in which each time lies."""
        return np.searchsorted(self.edges, times, "right") - 1


def _edges(first: np.datetime64, last: np.datetime64, unit: str) -> np.ndarray:
    code = {"hour": "datetime64[h]", "month": "datetime64[M]"}.get(unit, "datetime64[D]")
    start, step = first.astype(code), 1
    if unit == "week":
        start, step = np.busday_offset(start, 0, "backward", "Mon"), 7
    return np.arange(start, last.astype(code) + step + 1, step)


def _labels(starts: np.ndarray, unit: str) -> np.ndarray:
    if unit == "hour":
        return np.array([f"{hour:%Y-%m-%d %H:%M}" for hour in starts.tolist()], object)
    if unit != "week":
        return starts.astype(str).astype(object)
    weeks = (day.isocalendar() for day in starts.tolist())
    return np.array([f"{week.year}-W{week.week:02}" for week in weeks], object)


def _coverage_notes(periods: Periods, times: Times, are_events: bool) -> Iterator[str]:
    unit = periods.unit
    spacing = spacing_of(times.starts)
    is_regular = not are_events and spacing.fill >= 0.8 and len(spacing.absent) > 3
    step = spacing.step if is_regular else SECONDS.get(times.unit, min(DAY, SECONDS[unit]))
    if step > SECONDS[unit]:
        yield f"the rows are a {spacing.name} apart, so most {unit}s have none and count as 0"
    elif step == SECONDS["week"] and unit == "month":
        yield "each week went to the month of its date, so some months hold four and some five"
    if step >= SECONDS[unit]:
        return
    first, last = times.starts.argmin(), times.starts.argmax()
    length = np.timedelta64(step, "s")
    start, end = times.starts[first], times.starts[last]
    if step >= DAY:
        start, end = (moment.astype("datetime64[D]") for moment in (start, end))
    for is_short, which, index, bound in (
        (start - length >= periods.edges[0], "first", 0, f"begin with {times.dates[first]}"),
        (end + length < periods.edges[-1], "last", -1, f"end with {times.dates[last]}"),
    ):
        if is_short:
            yield (
                f"the {which} {unit} may be cut short, as the rows {bound}; --exclude"
                f" {periods.labels[index]} leaves it out"
            )


def _check_strays(observed: Observations, times: Times, unit: str, notes: list[str]) -> None:
    """A stray date adds periods of 0. It is refused if it adds years, and most of the periods."""
    if not (is_stray := strays_in(times.starts)).any():
        return
    rest = times.part(~is_stray)
    strays = [
        f"{times.dates[index]} ({observed.place(index)})" for index in np.flatnonzero(is_stray)[:4]
    ]
    first, last = rest.dates[rest.starts.argmin()], rest.dates[rest.starts.argmax()]
    cause = (
        f"the date(s) {listed(strays, 3)} lie far from the others, which run from {first} to"
        f" {last}, and the {unit}s in between have no rows"
    )
    span = np.ptp(rest.instants)
    if np.ptp(times.instants) - span > max(span, _SURELY_MISTYPED):
        raise InputError(f"{cause}; correct the year, or remove the row")
    notes.append(f"{cause}; check the year")


def _check_clock(times: Times, notes: list[str]) -> None:
    """Hours need times of day, and follow the local clock even where it is put back or forward."""
    if (times.starts == times.starts.astype("datetime64[D]")).all():
        raise InputError("the dates have no time of day, so they cannot be split into hours")
    if np.ptp(times.instants - times.starts.astype(np.int64)) >= SECONDS["minute"]:
        notes.append(
            "the times change their zone, and the hours are those of the local clock: one that it"
            " repeats is summed, and one that it skips has no row; times in UTC avoid that"
        )


def periods_of(observed: Observations, unit: str, groups: int, notes: list[str]) -> Periods:
    """Return the periods from the first date to the last, which all groups share."""
    if observed.times is None:
        raise InputError(
            "per needs dates, and none were found; name their column with --label, and write them"
            " like 2024-01-31"
        )
    if observed.times.is_a_guess:
        raise InputError(f"per needs to be sure of the dates, but {observed.times.note}")
    if observed.rows is not None and (np.diff(observed.rows) != 1).any():
        raise InputError("rows that were left out would count as zeros; give per to read_counts")
    if observed.times.unread.all():
        raise InputError("per needs dates, and none of these rows has one")
    span = observed.covered or observed
    assert span.times is not None
    is_dated = ~span.times.unread
    times = span.times.part(is_dated)
    _check_strays(span.part(is_dated), times, unit, notes)
    if SECONDS.get(times.unit, 0) > SECONDS[unit]:
        raise InputError(f"the rows are {times.unit}s, which cannot be split into {unit}s")
    if unit == "hour":
        _check_clock(times, notes)
    first, last = times.starts.argmin(), times.starts.argmax()
    edges = _edges(times.starts[first], times.starts[last], unit)
    # Many groups may fill a large table, but a mistyped year should not.
    most = MAX_TABLE_ROWS if len(edges) <= 10_000 else MAX_ROWS
    if (len(edges) - 1) * groups > most:
        raise InputError(
            f"the {unit}s from {times.dates[first]} to {times.dates[last]} in {groups:,} group(s)"
            f" are more than {most:,} rows; check those dates, or pick rows with --where"
        )
    periods = Periods(unit, edges.astype("datetime64[s]"), _labels(edges[:-1], unit))
    notes += _coverage_notes(periods, times, observed.are_events)
    return periods


def dated_rows(
    observed: Observations, times: Times, skip_missing: bool, notes: list[str]
) -> np.ndarray:
    """Return which rows have a date. Any other is refused, unless its date may be missing."""
    for index in np.flatnonzero(times.unread).tolist():
        place, cell = observed.place(index), times.dates[index]
        if normalised(cell) not in MISSING:
            raise InputError(f"{place}: {cell!r} is not a date; correct it")
        if not skip_missing:
            raise InputError(
                f"{place}: the date is missing; fill it in, or skip such rows with --skip-missing"
            )
    if times.unread.any():
        notes.append(f"{times.unread.sum():,} row(s) without a date skipped")
    return ~times.unread


def _gap_notes(observed: Observations, unit: str) -> Iterator[str]:
    """Yield a note if rows are absent within a period, as that lowers its sum."""
    assert observed.times is not None
    if observed.are_events or observed.are_differences:
        return
    if 0 < spacing_of(observed.times.starts).step < SECONDS[unit]:
        _, gaps = gaps_in(observed.times.starts, observed.times.dates)
        if gaps:
            yield f"{gaps}; they add nothing to their {unit}s"


def _total(values: ParsedColumn, into: np.ndarray, size: int) -> np.ndarray:
    order = np.lexsort([values.values, into])  # so that rounding does not depend on the rows' order
    return np.bincount(into[order], values.values[order], size)


def _summarised_covariate(values: ParsedColumn, into: np.ndarray, size: int) -> ParsedColumn:
    """Return a covariate's mean in each period, or its one category."""
    if not values.are_text:
        rows = np.bincount(into, minlength=size)
        return faultless(values.what, _total(values, into, size) / np.where(rows, rows, np.nan))
    typical = faultless(values.what, np.full(size, "", object))
    typical.values[into] = values.values
    mixed = into[typical.values[into] != values.values]
    typical.faults[mixed] = f"{values.what} has several values in this period"
    return typical


def summed(
    observed: Observations, periods: Periods, skip_missing: bool, notes: list[str]
) -> Observations:
    """Return a row for each period. It has the faults of its rows, and is missing if one is."""
    assert observed.times is not None
    dated = dated_rows(observed, observed.times, skip_missing, notes)
    into = periods.containing(observed.times.starts[dated])
    observed, size = observed.part(dated), len(periods.labels)
    notes += _gap_notes(observed, periods.unit)

    def with_faults(total: ParsedColumn, values: ParsedColumn) -> ParsedColumn:
        for index in np.flatnonzero(values.faults != "")[::-1]:
            total.faults[into[index]] = f"in {observed.place(index)}, {values.faults[index]}"
            total.suppressed[into[index]] = values.suppressed[index]
        return total

    def sums(values: ParsedColumn) -> ParsedColumn:
        rule = exposure_fault if values is observed.exposure else count_fault
        return with_faults(checked_numbers(values.what, _total(values, into, size), rule), values)

    result = Observations(
        sums(observed.counts),
        np.arange(size),
        observed.notes,
        periods.labels,
        times_at(periods.edges[:-1], periods.labels),
        None if observed.exposure is None else sums(observed.exposure),
        None if observed.n is None else sums(observed.n),
        {
            name: with_faults(_summarised_covariate(values, into, size), values)
            for name, values in observed.covariates.items()
        },
        rows=np.arange(1, size + 1),
        column=f"{observed.column or 'count'} per {periods.unit}",
        source=observed.source,
        marked=None if observed.marked is None else np.bincount(into, observed.marked, size) > 0,
    )
    has_rows = np.bincount(into, minlength=size) > 0
    absent = f"{size - has_rows.sum():,} of {size:,} {periods.unit}s have no row"
    if has_rows.all():
        return result
    # Only a count that was reported for its own row can be taken as 0 where there is no row.
    if unknown := result.measured()[0 if observed.are_differences else 1 :]:
        notes.append(f"{absent}, and were left out, as {unknown[0].what} is not known")
        return result.part(has_rows)
    notes.append(f"{absent}, and count as 0")
    return result
