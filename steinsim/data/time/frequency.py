"""How dates are spaced: their step, their gaps and their repeats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steinsim.data.cells import listed
from steinsim.data.options import PERIODS

DAY = 86_400
MONTH = 2_629_746  # on average, in seconds
SECONDS = {
    "minute": 60,
    "hour": 3600,
    "day": DAY,
    "week": 7 * DAY,
    "month": MONTH,
    "quarter": 3 * MONTH,
    "year": 12 * MONTH,
}


class Spacing(NamedTuple):
    """The usual step between dates, and the steps that have no date."""

    step: int  # in seconds; 0 if there is none
    absent: np.ndarray  # how many steps lack a date after each distinct one but the last

    @property
    def name(self) -> str:
        return next((unit for unit, length in SECONDS.items() if length == self.step), "period")

    @property
    def fill(self) -> float:
        """The share of the steps that have a date."""
        dates = len(self.absent) + 1
        return dates / (dates + int(self.absent.sum())) if self.step else 0.0


def is_in_order(instants: np.ndarray) -> bool:
    return not (np.diff(instants[~np.isnan(instants)]) < 0).any()


def spacing_of(times: np.ndarray) -> Spacing:
    """Return the spacing of an array of datetime64[s], in any order. NaT is ignored."""
    distinct = np.unique(times[~np.isnat(times)])
    steps = np.diff(distinct).astype(np.int64)
    if not len(steps):
        return Spacing(0, steps)
    if steps.min() >= 28 * DAY and np.abs(steps - np.rint(steps / MONTH) * MONTH).max() < 5 * DAY:
        steps = np.rint(steps / MONTH).astype(np.int64) * MONTH
    lengths, numbers = np.unique(steps, return_counts=True)
    step = int(lengths[numbers.argmax()])
    if 2 * numbers.max() <= len(steps):
        step = int(np.gcd.reduce(lengths))
        if step < 3600:
            return Spacing(0, np.zeros_like(steps))
    return Spacing(step, np.maximum(np.rint(steps / step).astype(np.int64) - 1, 0))


def strays_in(times: np.ndarray) -> np.ndarray:
    """Return a mask of the few first or last dates that lie far off, as a mistyped year does.

    They are among the outer tenth of the dates, beyond a gap of more than two months that is over
    ten times the longest among the others.
    """
    distinct = np.unique(times)
    outer = -(-len(distinct) // 10)
    if len(distinct) < 2 * outer + 4:
        return np.zeros(len(times), bool)
    gaps = np.diff(distinct).astype(np.int64)
    wide = np.flatnonzero(gaps > max(2 * MONTH, 10 * gaps[outer:-outer].max()))
    first = distinct[max(wide[wide < outer] + 1, default=0)]
    last = distinct[min(wide[wide >= outer], default=-1)]
    return np.asarray((times < first) | (times > last))


def _lacks_only_weekends(distinct: np.ndarray) -> bool:
    days = distinct.astype("datetime64[D]")
    return len(days) > 10 and bool(np.is_busday(days).all())


def spacing_notes(times: np.ndarray, dates: np.ndarray) -> Iterator[str]:
    """Yield notes on repeats, gaps and uneven steps. `dates` are the times as they were typed."""
    distinct, first, numbers = np.unique(times, return_index=True, return_counts=True)
    if repeated := dates[first[numbers > 1]].tolist():
        yield (
            f"the dates repeat: {len(repeated):,} of {len(distinct):,} have several rows"
            f" ({listed(repeated, 3)}), and each row was taken as a count of its own; --per day,"
            " week or month makes one count of each period, and --between takes each row as an"
            " event"
        )
    spacing = spacing_of(distinct)
    if not spacing.step and len(distinct) > 2 and not repeated:
        yield (
            "the times are unevenly spaced; --per day, week or month counts by period, and"
            " --between takes each row as an event"
        )
    if spacing.name == "day" and _lacks_only_weekends(distinct):
        yield "no row falls on a weekend; each Monday was taken to follow its Friday"
    name, gaps = gaps_in(times, dates)
    if gaps:
        remedy = f"; if nothing happened then, --per {name} counts them as zeros"
        yield gaps + (remedy if name in PERIODS else "")


def absent_steps(distinct: np.ndarray) -> tuple[str, np.ndarray]:
    """Return the name of the step of rising dates, and how many are absent between each two."""
    spacing = spacing_of(distinct)
    if spacing.name == "day" and _lacks_only_weekends(distinct):
        days = distinct.astype("datetime64[D]")
        return "working day", np.busday_count(days[:-1], days[1:]) - 1
    return spacing.name, spacing.absent


def gaps_in(times: np.ndarray, dates: np.ndarray) -> tuple[str, str]:
    """Return the name of the step, and a sentence on the gaps or "" if there are none."""
    distinct, first = np.unique(times, return_index=True)
    name, absent = absent_steps(distinct)
    if not len(gaps := np.flatnonzero(absent > 0)):
        return name, ""
    places = [f"{absent[index]:,} after {dates[first[index]]}" for index in gaps[:4]]
    return name, (
        f"the dates have {len(gaps):,} gap(s): {absent[gaps].sum():,} {name}(s) have no row"
        f" ({listed(places, 3)})"
    )
