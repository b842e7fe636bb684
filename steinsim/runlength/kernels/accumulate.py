"""Adding runs to a tally, in compiled code."""

from functools import lru_cache
from typing import Any

import numpy as np

from steinsim.runlength.jit.config import Kernel, helper
from steinsim.runlength.kernels.lanes import flat
from steinsim.runlength.tallies import tally

_SHORT = 2**12


@lru_cache(maxsize=8)
def bins(cap: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins' edges, and the bin of each short run, which saves searching for it."""
    edges = tally.bin_edges(cap)
    return edges, np.searchsorted(edges, np.arange(_SHORT))


@helper
def add_run(rows: Any, row: int, length: int, signalling: int, edges: Any, short_bins: Any) -> None:
    fields = flat(rows[row])
    fields[tally.REPLICATIONS] += 1
    fields[tally.TOTAL] += length
    fields[tally.SQUARES_HIGH] += length * length >> 32
    fields[tally.SQUARES_LOW] += length * length & 0xFFFFFFFF
    if not signalling:
        fields[tally.CENSORED] += 1
        return
    position = flat(short_bins)[min(length, _SHORT - 1)]
    while flat(edges)[position] < length:
        position += 1
    fields[tally.HISTOGRAM + position] += 1
    chart = 0
    while signalling >> chart:
        fields[tally.FIRST + chart] += signalling >> chart & 1
        fields[tally.ALONE + chart] += signalling == 1 << chart
        chart += 1


@Kernel
def add_runs(rows: Any, lengths: Any, signals: Any, edges: Any, short_bins: Any) -> None:
    """Add runs to the tally in the first of `rows`."""
    for run in range(len(lengths)):
        add_run(rows, np.int64(0), lengths[run], np.int64(signals[run]), edges, short_bins)
