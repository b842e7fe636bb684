"""From a cell and a range of replications to their tally."""

import numpy as np

from steinsim.charts.recursion import signal_bounds
from steinsim.errors import InputError
from steinsim.processes.process import Process
from steinsim.results import JointArl0
from steinsim.runlength.changepoint import change_point
from steinsim.runlength.engines import engine
from steinsim.runlength.kernels.accumulate import add_runs, bins
from steinsim.runlength.kernels.runs import BATCH, Outcomes, Starts, addresses
from steinsim.runlength.rng import stream_key
from steinsim.runlength.scenario import DEFAULT_CAP, Cell
from steinsim.runlength.tallies import estimates, tally
from steinsim.runlength.threads import in_pieces
from steinsim.runlength.ties import ties_of


def process_key(seed: int, stream: str, process: Process) -> np.ndarray:
    return stream_key(seed, stream, process.canonical.label)


class Simulation:
    """A cell with its tables built. Replication r is the same whichever range it is asked in."""

    def __init__(self, cell: Cell, seed: int, cap: int, stream: str = "run") -> None:
        cell.check()
        ties = ties_of(cell)
        if ties.refusal:
            raise InputError(ties.refusal)
        self.cap = cap
        self.stop = signal_bounds(cell.scheme, cell.model, cell.limits)
        self.key = process_key(seed, stream, cell.process)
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

    def _tally_of_batch(self, start: int, stop: int) -> np.ndarray:
        outcomes, rows = (
            self.runs(start, stop),
            np.zeros((1, tally.tally_width(self.cap)), np.int64),
        )
        add_runs(rows, outcomes.lengths, outcomes.signals, *bins(self.cap))
        return np.asarray(rows[0])

    def tally(self, start: int, stop: int) -> np.ndarray:
        """Of the replications start … stop-1."""
        engines = self.engine, self.change.in_control if self.change else self.engine
        may_share = all(each.is_compiled for each in engines)
        pieces = in_pieces(self._tally_of_batch, start, stop, BATCH, may_share)
        return sum(pieces, np.zeros(tally.tally_width(self.cap), np.int64))


def rough_arl(cell: Cell, seed: int, observations: float = 4e7) -> JointArl0:
    simulation = Simulation(cell, seed, DEFAULT_CAP)
    length = estimates.moments(simulation.tally(0, 100)[None])["arl"][0]
    row = simulation.tally(0, int(np.clip(observations / length, 500, 100_000)))
    found = estimates.moments(row[None])
    return {
        "arl0": float(found["arl"][0]),
        "se": float(found["se"][0]),
        "lower_bound": bool(row[tally.CENSORED]),
    }
