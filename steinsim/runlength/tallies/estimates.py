"""What a tally says about the run length: moments, quantiles, early alarms and the tail.

Every function takes tallies as rows, and gives NaN for an empty one.
"""

from typing import Any

import numpy as np

from steinsim.charts.chart import MAX_MEMBERS
from steinsim.runlength.tallies import tally

PROBABILITIES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
EARLY = (10, 50, 100)
LEAST_TAIL_SIGNALS = 10
Z95 = 1.959963984540054  # of a 95% interval


def _runs(tallies: np.ndarray) -> np.ndarray:
    runs = tallies[:, tally.REPLICATIONS]
    return np.where(runs > 0, runs, np.nan)


def share_error(hits: Any, trials: Any) -> Any:
    """Return the standard error of a share. Two hits and two misses are added, so it is never 0."""
    padded = (hits + 2) / (trials + 4)
    return (padded * (1 - padded) / trials) ** 0.5


def moments(tallies: np.ndarray) -> dict[str, np.ndarray]:
    """Return each tally's `arl`, `se` and `sdrl`. A censored run counts as the cap."""
    arl, variance = np.full((2, len(tallies)), np.nan)
    filled = tallies[:, tally.REPLICATIONS] > 1
    fields = [tally.REPLICATIONS, tally.TOTAL, tally.SQUARES_HIGH, tally.SQUARES_LOW]
    sums = tallies[:, fields][filled].T
    count, total, high, low = sums.astype(float)
    # Nothing may overflow or cancel before the one rounding, so large sums need Python's integers.
    if (count * (high * 2**32 + low) >= 2**52).any():
        count, total, high, low = sums.astype(object)
    arl[filled] = total / count
    variance[filled] = (count * (high * 2**32 + low) - total * total) / (count * (count - 1))
    return {"arl": arl, "se": np.sqrt(variance / _runs(tallies)), "sdrl": np.sqrt(variance)}


def cumulative(tallies: np.ndarray) -> np.ndarray:
    """Return the share of runs that have signalled by each of `tally.bin_edges`."""
    possible = tallies[:, tally.HISTOGRAM :] * (tallies[:, [tally.IMPOSSIBLE]] == 0)
    return np.cumsum(possible, axis=1) / _runs(tallies)[:, None]


def distribution(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return each tally's `median`, `quantiles` and `early`, or NaN for those beyond the cap."""
    edges = np.append(0, tally.bin_edges(cap))
    # One running sum through all rows, so that one binary search finds a rank in any of them.
    counts = np.zeros((len(tallies), len(edges)), np.int64)
    counts[:, 1:] = tallies[:, tally.HISTOGRAM :]
    counts[tallies[:, tally.IMPOSSIBLE] > 0] = 0
    flat = np.cumsum(counts.ravel(), out=counts.ravel())
    ended = flat.reshape(counts.shape)
    runs, before = _runs(tallies), ended[:, 0]
    quantiles = np.full((len(tallies), len(PROBABILITIES)), np.nan)
    ranks = np.ceil(np.round(np.array(PROBABILITIES) * 100) * runs[:, None] / 100)
    # Row by row, so that each search goes where the last one left the cache.
    rows, columns = np.nonzero((ended[:, -1] - before)[:, None] >= ranks)
    sought = before[rows] + ranks[rows, columns].astype(np.int64)
    at = np.searchsorted(flat, sought)
    upper, below, above = at - rows * len(edges), flat[at - 1], flat[at]
    within = (sought - below).astype(float) * (edges[upper] - edges[upper - 1]) / (above - below)
    quantiles[rows, columns] = edges[upper - 1] + np.ceil(within)
    early = np.full((len(tallies), len(EARLY)), np.nan)
    for column, time in enumerate(EARLY):
        if time <= cap:
            early[:, column] = (ended[:, np.searchsorted(edges, time)] - before) / runs
    median = quantiles[:, PROBABILITIES.index(0.5)]
    return {"median": median, "quantiles": quantiles, "early": early}


def first_signals(tallies: np.ndarray) -> dict[str, np.ndarray]:
    """Return the share of runs in which each chart signalled `first` (or tied), and `alone`."""
    return {
        name: tallies[:, field : field + MAX_MEMBERS] / _runs(tallies)[:, None]
        for name, field in (("first", tally.FIRST), ("alone", tally.ALONE))
    }


def _tail_of(row: np.ndarray, cap: int, arl: float) -> tuple[float, float, float]:
    from scipy.special import gammaincinv

    edges = np.append(0, tally.bin_edges(cap))
    # Early hazards still depend on the start values, so only the late bins count.
    split = int(np.searchsorted(edges, min(cap / 2, max(1000, cap / 10)), side="right")) - 1
    origin, middles = edges[split], (edges[:-1] + 1 + edges[1:]) / 2
    counts, censored, runs = row[tally.HISTOGRAM :], row[tally.CENSORED], row[tally.REPLICATIONS]
    signals = int(counts[split:].sum())
    exposure = (counts * (middles - origin))[split:].sum() + censored * float(cap - origin)
    # From the origin on, a run lasts a geometric time, whose mean has a gamma interval.
    shortest = exposure / gammaincinv(signals + 1, 0.975)
    wait = exposure / signals if signals >= LEAST_TAIL_SIGNALS else shortest
    lengths = np.append(middles[:split], origin + wait)
    shares = np.append(counts[:split], signals + censored) / runs
    variance = (shares * (lengths - (shares * lengths).sum()) ** 2).sum()
    margin = Z95 * np.sqrt(variance / runs)  # were the wait known
    estimate = arl + censored / runs * wait
    if signals < LEAST_TAIL_SIGNALS:
        return np.nan, max(estimate - margin, 1.0), np.nan
    longest = exposure / gammaincinv(signals, 0.025)
    return (
        estimate,
        estimate - np.hypot(margin, shares[-1] * (wait - shortest)),
        estimate + np.hypot(margin, shares[-1] * (longest - wait)),
    )


def tail(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return `arl_tail` and its 95% interval, `arl_low` to `arl_high`, where runs are censored.

    With too few late signals there is only `arl_low`.
    """
    values = np.full((3, len(tallies)), np.nan)
    for at in np.flatnonzero(tallies[:, tally.CENSORED]):
        row = tallies[at]
        values[:, at] = _tail_of(row, cap, row[tally.TOTAL] / row[tally.REPLICATIONS])
    return dict(zip(("arl_tail", "arl_low", "arl_high"), values, strict=True))


def headline(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return each tally's ARL, and all that says how far it can be trusted."""
    impossible = tallies[:, tally.IMPOSSIBLE] > 0
    reasons = np.full(len(tallies), "", object)
    reasons[impossible] = [tally.reason_of(row) for row in tallies[impossible]]
    return {
        **moments(tallies),
        "replications": tallies[:, tally.REPLICATIONS].copy(),
        "censored": tallies[:, tally.CENSORED].copy(),
        **tail(tallies, cap),
        "impossible": impossible,
        "reason": reasons,
    }


def summarise(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return every estimate for each tally, under its name in a store."""
    return headline(tallies, cap) | distribution(tallies, cap) | first_signals(tallies)


def is_near(arl0: Any, se: Any, target: Any, share: float = 0.01) -> Any:
    """Return whether ARLs are within a `share` of the target, plus four standard errors.

    >>> is_near(366.0, 0.8, 370), is_near(220.6, 0, 370)
    (True, False)
    """
    return abs(arl0 - target) <= share * target + 4 * se
