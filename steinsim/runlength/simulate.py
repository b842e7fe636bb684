"""From a cell and a range of replications to their tally."""

from functools import lru_cache

import numpy as np

from steinsim.charts.recursion import signal_bounds
from steinsim.errors import InputError
from steinsim.runlength import tally
from steinsim.runlength.cell import Cell
from steinsim.runlength.changepoint import change_point
from steinsim.runlength.engines import engine
from steinsim.runlength.jit import Kernel
from steinsim.runlength.runs import BATCH, Outcomes, Starts, addresses
from steinsim.runlength.streams import stream_key
from steinsim.runlength.ties import ties_of

_SHORT = 2**12


@lru_cache(maxsize=8)
def _bins(cap: int) -> tuple[np.ndarray, np.ndarray]:
    """The bins' edges, and the bin of each short run, to save searching for it."""
    edges = tally.bin_edges(cap)
    return edges, np.searchsorted(edges, np.arange(_SHORT))


@Kernel
def _add_runs(
    lengths: np.ndarray,
    signals: np.ndarray,
    edges: np.ndarray,
    short_bins: np.ndarray,
    row: np.ndarray,
) -> None:
    row[tally.REPLICATIONS] += len(lengths)
    for run in range(len(lengths)):
        length, signalling = lengths[run], np.int64(signals[run])
        row[tally.TOTAL] += length
        row[tally.SQUARES_HIGH] += length * length >> 32
        row[tally.SQUARES_LOW] += length * length & 0xFFFFFFFF
        if not signalling:
            row[tally.CENSORED] += 1
            continue
        position = short_bins[min(length, _SHORT - 1)]
        while edges[position] < length:
            position += 1
        row[tally.HISTOGRAM + position] += 1
        chart = 0
        while signalling >> chart:
            row[tally.FIRST + chart] += signalling >> chart & 1
            row[tally.ALONE + chart] += signalling == 1 << chart
            chart += 1


class Simulation:
    """A cell with its tables built. Replication r is the same whichever range it is asked in."""

    def __init__(self, cell: Cell, seed: int, cap: int, stream: str = "run") -> None:
        cell.check()
        ties = ties_of(cell)
        if ties.refusal:
            raise InputError(ties.refusal)
        self.cap = cap
        self.stop = signal_bounds(cell.scheme, cell.model, cell.limits)
        self.key = stream_key(seed, stream, cell.process.canonical.label)
        self.change = change_point(cell, seed, ties) if cell.tau > 1 else None
        size = self.change.in_control.size if self.change else 0
        self.engine = engine(
            cell.model, cell.scheme, cell.lam, cell.process, size, cell.drift, ties.lattices
        )

    def starts(self, replications: np.ndarray) -> Starts:
        """The runs as they are at the change."""
        if self.change is None:
            return self.engine.zero_state(self.key, replications)
        before = self.change.survivors(replications)
        # Only a model with a longer memory can pass its table's end, and hardly ever does.
        last = np.minimum(before.counts, self.change.in_control.size - 1)
        return Starts(self.key, replications, last, before.states)

    def runs(self, start: int, stop: int) -> Outcomes:
        return self.engine.run(self.starts(addresses(start, stop)), self.stop, self.cap)

    def add_to(self, row: np.ndarray, start: int, stop: int) -> None:
        """Add the replications start … stop-1 to a tally."""
        for first in range(start, stop, BATCH):
            outcomes = self.runs(first, min(first + BATCH, stop))
            _add_runs(outcomes.lengths, outcomes.signals, *_bins(self.cap), row)

    def tally(self, start: int, stop: int) -> np.ndarray:
        row = np.zeros(tally.tally_width(self.cap), np.int64)
        self.add_to(row, start, stop)
        return row
