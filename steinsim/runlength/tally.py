"""Tallies: rows of integers that sum up run lengths, and that add exactly, in any order."""

import numpy as np

from steinsim.charts.spec import MAX_MEMBERS

IMPOSSIBLE = 0  # not 0 if the cell cannot be simulated
REPLICATIONS = 1
CENSORED = 2
TOTAL = 3  # of the run lengths; a censored run counts as the cap
SQUARES_HIGH = 4  # each squared length is split at bit 32, and the halves are summed apart
SQUARES_LOW = 5
FIRST = 6  # by chart: runs in which it was among the first to signal
ALONE = FIRST + MAX_MEMBERS  # by chart: runs in which it was the only first one
HISTOGRAM = ALONE + MAX_MEMBERS  # of the runs that ended in a signal

_DECADE = [*range(105, 201, 5), *range(210, 401, 10), *range(420, 501, 20), *range(525, 1001, 25)]
_EDGES = np.array(
    [*range(1, 51), *range(52, 101, 2), *(edge * 10**power for power in range(7) for edge in _DECADE)]
)


def bin_edges(cap: int) -> np.ndarray:
    """The longest run length in each bin. No bin is wider than 5% of its lower edge."""
    return np.append(_EDGES[_EDGES < cap], cap)


def tally_width(cap: int) -> int:
    return HISTOGRAM + int(np.searchsorted(_EDGES, cap)) + 1


def moments(tallies: np.ndarray) -> dict[str, np.ndarray]:
    """`arl`, `se`, `sdrl`, `replications` and `censored` of each row; NaN where it is empty."""
    runs = tallies[:, REPLICATIONS]
    arl, variance = np.full((2, len(runs)), np.nan)
    filled = runs > 1
    # Python's integers, so that nothing overflows or cancels before the one rounding.
    count, total, high, low = (
        tallies[filled, field].astype(object)
        for field in (REPLICATIONS, TOTAL, SQUARES_HIGH, SQUARES_LOW)
    )
    arl[filled] = total / count
    variance[filled] = (count * (high * 2**32 + low) - total * total) / (count * (count - 1))
    return {
        "arl": arl,
        "se": np.sqrt(variance / np.maximum(runs, 1)),
        "sdrl": np.sqrt(variance),
        "replications": runs.copy(),
        "censored": tallies[:, CENSORED].copy(),
    }
