"""Finding the stretches of rows that have changed, one after another.

An alternative's best stretches are scored by their log-likelihood ratio, less a penalty for the
number of places where one so long could lie. The threshold then need grow only as log log.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steinsim.monitoring.verdict.alternatives import (
    MEAN_DOWN,
    MEAN_UP,
    ZEROS,
    Alternative,
    Expectation,
)
from steinsim.monitoring.verdict.estimation_error import FitError

# Set on simulated in-control series; benchmarks/verdict.py measures the rates on others.
_THRESHOLD_BASE, _THRESHOLD_SLOPE = 2.5, 1.3
_MOST_RELIEF = 1.5
_FURTHER_MARGIN = 2.0  # for each change after the first
_PASSING_PENALTY = 2.0
_PASSING_SLOPE, _LASTING_SLOPE = 1.25, 0.4  # in the log of the number of places

COVERAGE = 0.95
_MOST_SEARCHES = 4
_SIZES_OF_A_KIND = 5
_NEARLY_AS_LIKELY = math.log(3)
_NEARLY_AS_SCORED = 3.0


class Episode(NamedTuple):
    """Rows are given by their position in the series."""

    kinds: list[str]  # the likeliest, and then those that are nearly as likely
    stretch: slice
    earliest: int  # start
    latest: int
    chance_passed: float

    @property
    def is_one_row(self) -> bool:
        return bool(self.stretch.stop - self.stretch.start == 1)


class Findings(NamedTuple):
    episodes: list[Episode]  # the best supported first
    may_be_fit_error: bool  # whether only the allowance for the fit kept a change from being named


class _Lead(NamedTuple):
    alternative: Alternative
    stretch: slice
    ratio: float
    penalty: float

    def score(self, share: float = 1.0) -> float:
        return share * self.ratio - self.penalty


def _threshold(rows: int, error: FitError | None) -> float:
    """The error of a fit is common to all stretches, which leaves chance fewer ways to score."""
    relief = 0 if error is None else _MOST_RELIEF * rows / (rows + error.baseline_rows)
    return _THRESHOLD_BASE + _THRESHOLD_SLOPE * math.log(math.log(rows + 5)) - relief


def _sums(alternative: Alternative, episodes: list[Episode]) -> np.ndarray:
    """Of the log ratios before each row. Rows that are explained already support nothing."""
    ratios = alternative.ratios()
    for episode in episodes:
        is_neutral = episode.is_one_row or episode.kinds[0] == alternative.kind
        ratios[episode.stretch] = 0 if is_neutral else np.minimum(ratios[episode.stretch], 0)
    return np.append(0, np.cumsum(ratios))


def _leads(alternative: Alternative, episodes: list[Episode]) -> Iterator[_Lead]:
    """Its best stretch that lasts to the end, and its best of all."""
    sums = _sums(alternative, episodes)
    rows = len(sums) - 1
    best_stop = int((sums - np.minimum.accumulate(sums))[1:].argmax()) + 1
    for stop in {rows, best_stop}:
        start = stop - 1 - int(sums[stop - 1 :: -1].argmin())
        places = math.log(rows / (stop - start))
        passing = _PASSING_PENALTY + _PASSING_SLOPE * places
        penalty = _LASTING_SLOPE * places if stop == rows else passing
        yield _Lead(alternative, slice(start, stop), float(sums[stop] - sums[start]), penalty)


def _is_credible(lead: _Lead, counts: np.ndarray, expectation: Expectation) -> bool:
    """Zero inflation takes more zeros than are expected, and some count above 1 among them."""
    if lead.alternative.kind != ZEROS:
        return True
    held = counts[lead.stretch]
    return bool(expectation.zero_chances[lead.stretch].sum() < (held == 0).sum() and held.max() > 1)


def _normalised(logs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of the sum of exp(logs), and each one's share of it."""
    weights = np.exp(logs - logs.max())
    return float(logs.max() + np.log(weights.sum())), weights / weights.sum()


class _Support(NamedTuple):
    """For a change in the stretches that hold a given row."""

    log: float
    starts: np.ndarray  # chances, up to that row
    stops: np.ndarray  # from the row after it


def _support(alternative: Alternative, episodes: list[Episode], anchor: int) -> _Support:
    sums = _sums(alternative, episodes)
    later = sums[anchor + 1 :].copy()
    later[:-1] -= math.log(len(later))  # to last is as likely beforehand as to end anywhere
    (before, starts), (after, stops) = _normalised(-sums[: anchor + 1]), _normalised(later)
    return _Support(before + after, starts, stops)


def _over_sizes(supports: list[_Support]) -> _Support:
    log, shares = _normalised(np.array([each.log for each in supports]))
    starts = shares @ np.array([each.starts for each in supports])
    return _Support(log, starts, shares @ np.array([each.stops for each in supports]))


def _interval(chances: np.ndarray) -> tuple[int, int]:
    """From the first to the last of the likeliest rows that together have the coverage."""
    order = np.argsort(-chances)
    likeliest = order[: np.cumsum(chances[order]).searchsorted(COVERAGE * chances.sum()) + 1]
    return int(likeliest.min()), int(likeliest.max())


def _episode(best: _Lead, share: float, rivals: list[_Lead], episodes: list[Episode]) -> Episode:
    """The kind and the rows of the change around a lead, averaged over sizes and times.

    `share` is what the error of the fit leaves of the lead's evidence; it widens the interval.
    """
    gained = _sums(best.alternative, episodes)[best.stretch.start : best.stretch.stop + 1]
    anchor = best.stretch.start + int((gained[1:] >= (gained[0] + gained[-1]) / 2).argmax())
    sizes: dict[str, dict[Alternative, None]] = {}
    for lead in sorted(rivals, key=_Lead.score, reverse=True):
        if lead.stretch.start <= anchor < lead.stretch.stop:
            sizes.setdefault(lead.alternative.kind, {})[lead.alternative] = None
    supports = {
        kind: _over_sizes([_support(each, episodes, anchor) for each in [*some][:_SIZES_OF_A_KIND]])
        for kind, some in sizes.items()
    }
    kinds = sorted(supports, key=lambda kind: -supports[kind].log)
    log, starts, stops = supports[kinds[0]]
    kinds = [kind for kind in kinds if supports[kind].log > log - _NEARLY_AS_LIKELY]
    start, chance_passed = int(starts.argmax()), float(1 - stops[-1])
    stop = anchor + 1 + (int(stops[:-1].argmax()) if chance_passed > 0.5 else len(stops) - 1)
    earliest, latest = _interval(starts ** math.sqrt(share))
    return Episode(kinds, slice(start, stop), earliest, latest, chance_passed)


def _joined(episodes: list[Episode], new: Episode) -> list[Episode]:
    """A change that grows or fades is found in pieces, which touch."""
    for at, old in enumerate(episodes):
        first, second = sorted((old, new), key=lambda each: each.stretch.start)
        if old.kinds[0] == new.kinds[0] and second.stretch.start <= first.stretch.stop:
            last = max(old, new, key=lambda each: each.stretch.stop)
            whole = first._replace(
                kinds=old.kinds,
                stretch=slice(first.stretch.start, last.stretch.stop),
                chance_passed=last.chance_passed,
            )
            return [*episodes[:at], whole, *episodes[at + 1 :]]
    return [*episodes, new]


def _shares_left(leads: list[_Lead], error: FitError | None, episodes: list[Episode]) -> np.ndarray:
    if error is None:
        return np.ones(len(leads))
    shifts = [lead for lead in leads if lead.alternative.kind in (MEAN_UP, MEAN_DOWN)]
    stretches = [max(shifts, key=_Lead.score).stretch, *(each.stretch for each in episodes)]
    noise = error.unmodelled_noise(stretches)
    shares = [error.share_left(lead.alternative.kind, lead.stretch, noise) for lead in leads]
    return np.array(shares)


def search(counts: np.ndarray, expectation: Expectation, error: FitError | None) -> Findings:
    alternatives = expectation.alternatives()
    episodes: list[Episode] = []
    for remaining in reversed(range(_MOST_SEARCHES)):
        leads = [lead for each in alternatives for lead in _leads(each, episodes)]
        leads = [lead for lead in leads if _is_credible(lead, counts, expectation)]
        shares = _shares_left(leads, error, episodes)
        scores = np.array([*map(_Lead.score, leads, shares)])
        threshold = _threshold(len(counts), error)
        if not all(each.is_one_row for each in episodes):
            threshold += _FURTHER_MARGIN
        if scores.max() <= threshold:
            break
        least = min(threshold, scores.max() - _NEARLY_AS_SCORED)
        rivals = [lead for lead, score in zip(leads, scores, strict=True) if score > least]
        new = _episode(leads[scores.argmax()], shares[scores.argmax()], rivals, episodes)
        if new.is_one_row:  # one count has no dispersion
            is_high = expectation.residuals[new.stretch.start] > 0
            new = new._replace(kinds=[MEAN_UP if is_high else MEAN_DOWN])
            if remaining:  # it may have cut a longer change short, so those are looked for again
                episodes = [each for each in episodes if each.is_one_row]
        episodes = _joined(episodes, new)
        if episodes[0].stretch == slice(0, len(counts)):
            break
    may_be_fit_error = not episodes and max(map(_Lead.score, leads)) > _threshold(len(counts), None)
    return Findings(sorted(episodes, key=lambda each: each.is_one_row), may_be_fit_error)
