"""Tallies: rows of integers that sum up run lengths, and that add exactly, in any order."""

import numpy as np

from steinsim.charts.chart import MAX_MEMBERS

IMPOSSIBLE = 0  # if not 0, the length of the reason, whose UTF-8 bytes begin at FIRST
REPLICATIONS = 1
CENSORED = 2
TOTAL = 3  # of the run lengths; a censored run counts as the cap
SQUARES_HIGH = 4  # each squared length is split at bit 32, and the halves are summed apart
SQUARES_LOW = 5
FIRST = 6  # by chart: runs in which it was among the first to signal
ALONE = FIRST + MAX_MEMBERS  # by chart: runs in which it was the only first one
HISTOGRAM = ALONE + MAX_MEMBERS  # of the runs that ended in a signal

_DECADE = [*range(105, 201, 5), *range(210, 401, 10), *range(420, 501, 20), *range(525, 1001, 25)]
_LONG_EDGES = [edge * 10**power for power in range(7) for edge in _DECADE]
_EDGES = np.array([*range(1, 51), *range(52, 101, 2), *_LONG_EDGES])


def bin_edges(cap: int) -> np.ndarray:
    """Return the longest run length in each bin. No bin is wider than 5% of its lower edge."""
    return np.append(_EDGES[cap > _EDGES], cap)


def tally_width(cap: int) -> int:
    """Return the number of integers in a tally of runs that end at `cap`."""
    return HISTOGRAM + int(np.searchsorted(_EDGES, cap)) + 1


def impossible(reason: str, cap: int) -> np.ndarray:
    """Return the tally of a cell that cannot be simulated, which holds the reason."""
    row = np.zeros(tally_width(cap), "<i8")
    room = row[FIRST:].view(np.uint8)
    text = np.frombuffer(reason.encode()[: len(room)], np.uint8)
    row[IMPOSSIBLE], room[: len(text)] = len(text), text
    return row


def reason_of(row: np.ndarray) -> str:
    """Return why a tally's cell is impossible, or an empty string if it is not."""
    return row[FIRST:].astype("<i8").tobytes()[: row[IMPOSSIBLE]].decode(errors="ignore")
