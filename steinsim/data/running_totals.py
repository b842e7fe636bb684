"""Running totals: how they are recognised, and how `cumulative` makes counts of them."""

from collections.abc import Iterator

import numpy as np

from steinsim.data.cells import listed
from steinsim.data.observations import Observations
from steinsim.data.resample import Periods
from steinsim.data.time.frequency import SECONDS, absent_steps, spacing_of
from steinsim.errors import InputError

_SURELY_A_TOTAL = 12  # rows that hardly ever fall, with five values or more


def running_total_notes(counts: np.ndarray) -> Iterator[str]:
    """Yield a warning if the counts look like a running total.

    A total may fall now and then: a little when it is corrected, or far when it restarts.
    """
    counts = counts[~np.isnan(counts)]
    steps = np.diff(counts)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    are_corrections = (
        4 * len(falls) <= len(rises)
        and 4 * falls.sum() <= rises.sum()
        and (4 * falls <= counts[:-1][steps < 0]).all()
    )
    are_rare = 10 * len(falls) <= len(rises)
    if len(counts) >= _SURELY_A_TOTAL and len(rises) >= 4 and (are_corrections or are_rare):
        but = f", but for {len(falls):,} fall(s)" if len(falls) else ""
        yield (
            f"the count only rises{but}, like a running total; if it is one, --cumulative"
            " takes the differences between its rows"
        )


def _check_order(observed: Observations) -> None:
    if (times := observed.times) is None:
        return
    for index in np.flatnonzero(times.unread)[:1]:
        raise InputError(
            f"{observed.place(index)}: a running total needs a clear date, not"
            f" {times.dates[index]!r}; write it like 2024-01-31"
        )
    for index in np.flatnonzero(np.diff(times.instants) <= 0)[:1] + 1:
        raise InputError(
            f"{observed.place(index)}: running totals need one row for each date, in time order,"
            f" but {times.dates[index]} follows {times.dates[index - 1]}; if these are several"
            " series, name their column with --by"
        )


def _at_a_gap(observed: Observations, periods: Periods | None) -> np.ndarray:
    """Return a mask of the rows whose count, or whose period's count, a gap makes unknown."""
    at_a_gap = np.zeros(len(observed.positions), bool)
    if observed.rows is not None:
        at_a_gap[1:] = np.diff(observed.rows) > 1
    if observed.times is None:
        return at_a_gap
    starts = observed.times.starts
    distinct, place = np.unique(starts, return_inverse=True)  # a clock may repeat an hour
    is_gap = np.append(False, absent_steps(distinct)[1] > 0)[place[1:]]
    step = spacing_of(starts).step
    if periods and step < SECONDS[periods.unit]:
        # A gap does no harm if it ends in the period in which it begins, and else spoils both.
        own = periods.containing(starts)
        first_absent = periods.containing(starts[:-1] + np.timedelta64(step, "s"))
        is_gap &= first_absent < own[1:]
        at_a_gap[:-1] |= is_gap & (first_absent == own[:-1])
    at_a_gap[1:] |= is_gap
    return at_a_gap


def differences(
    observed: Observations, periods: Periods | None, skip_missing: bool, notes: list[str]
) -> Observations:
    """Return each running total less the one before it. The first row's count is missing.

    A count that the totals do not tell is never guessed. It is a fault of its row, or with
    `skip_missing` a missing value.
    """
    _check_order(observed)
    totals = observed.counts
    counts = np.diff(totals.values, prepend=np.nan)
    falls, rises = (counts < 0).sum(), (counts > 0).sum()
    if falls > 2 and 2 * falls > rises:
        raise InputError(
            f"the count falls {falls:,} times and rises {rises:,} times, so it is no running total"
            " with the oldest row first; leave out --cumulative"
        )
    faults = totals.faults.copy()
    for cause, is_unknown in (
        ("the total falls", counts < 0),
        ("the total before is missing", np.append(False, totals.missing[:-1]) & ~totals.missing),
        ("rows are absent next to this total", _at_a_gap(observed, periods) & ~totals.missing),
    ):
        counts[is_unknown] = np.nan
        if not skip_missing:
            faults[is_unknown] = f"{cause}, so the count is unknown (--skip-missing skips all such)"
        elif is_unknown.any():
            places = listed([*map(observed.place, np.flatnonzero(is_unknown)[:6])], 5)
            notes.append(f"{cause} in {places}, so the count there is unknown")
    parsed = totals._replace(values=counts, faults=faults)
    return observed._replace(counts=parsed, are_differences=True)


def without_first_row(observed: Observations, notes: list[str]) -> Observations:
    """Drop the first row or period of differences, as its total holds all that came before."""
    if len(observed.positions) < 2:
        raise InputError("running totals need at least two rows, as the first gives no count")
    sizes = [size.what for size in (observed.exposure, observed.n) if size is not None]
    notes.append(
        "the counts are the differences of running totals, so the first row has none"
        + "".join(f"; {what} was taken as each row's own, not as a running total" for what in sizes)
    )
    return observed.part(np.arange(1, len(observed.positions)))
