"""From cells and a range of replications to their tallies."""

import numpy as np

from steinsim.charts.base import Recursion
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.errors import InputError
from steinsim.results import JointArl0
from steinsim.runlength.changepoint import change_point
from steinsim.runlength.engines import engine
from steinsim.runlength.kernels.accumulate import add_runs, bins
from steinsim.runlength.kernels.multi_cell import Ladder, run_ladders
from steinsim.runlength.kernels.single_cell import BATCH, Outcomes, Starts
from steinsim.runlength.kernels.tables import rows_of_table, tables_for_counts
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.scenario import DEFAULT_CAP, Cell
from steinsim.runlength.sources.select import is_fixed_table, source_for
from steinsim.runlength.tallies import estimates, tally
from steinsim.runlength.threads import in_pieces
from steinsim.runlength.ties import may_tie, ties_of


class Simulation:
    """A cell that is ready to run. Replication r is the same whichever range it is asked in.

    Runs end at `cap`, and each name of a `stream` gives independent ones. An impossible cell raises
    InputError.
    """

    def __init__(self, cell: Cell, seed: int, cap: int, stream: str = "run") -> None:
        cell.check()
        ties = ties_of(cell)
        if ties.refusal:
            raise InputError(ties.refusal)
        self.cap = cap
        self.stop = signal_bounds(cell.scheme, cell.model, cell.limits)
        self.key = stream_key(seed, stream, cell.process.canonical.label)
        self.change = change_point(cell, seed, ties) if cell.tau > 1 else None
        size = self.change.in_control.source.size if self.change else 0
        self.engine = engine(
            cell.model, cell.scheme, cell.lam, cell.process, size, cell.drift, ties.lattices
        )

    def starts(self, replications: np.ndarray) -> Starts:
        """Return the last counts and the states of these replications at the change."""
        if self.change is None:
            return self.engine.zero_state(self.key, replications)
        before = self.change.survivors(replications)
        # Only a model with a longer memory can pass its table's end, and hardly ever does.
        last = np.minimum(before.counts, self.change.in_control.source.size - 1)
        return Starts(self.key, replications, last, before.states)

    def runs(self, start: int, stop: int) -> Outcomes:
        """Return the outcome of each of the replications start … stop-1."""
        return self.engine.run(self.starts(addresses(start, stop)), self.stop, self.cap)

    def _tally_of_batch(self, start: int, stop: int) -> np.ndarray:
        outcomes = self.runs(start, stop)
        rows = np.zeros((1, tally.tally_width(self.cap)), np.int64)
        add_runs(rows, outcomes.lengths, outcomes.signals, *bins(self.cap))
        return np.asarray(rows[0])

    def tally(self, start: int, stop: int) -> np.ndarray:
        """Return the tally of the replications start … stop-1."""
        before = self.change.in_control if self.change else self.engine
        may_share = before.is_compiled and self.engine.is_compiled
        pieces = in_pieces(self._tally_of_batch, start, stop, BATCH, may_share)
        return sum(pieces, np.zeros(tally.tally_width(self.cap), np.int64))


def rough_arl(
    cell: Cell, seed: int, observations: float = 4e7, cap: int = DEFAULT_CAP
) -> JointArl0:
    """Return a cell's ARL and its standard error, from about so many observations in all."""
    simulation = Simulation(cell, seed, cap)
    length = estimates.moments(simulation.tally(0, 100)[None])["arl"][0]
    row = simulation.tally(0, int(np.clip(observations / length, 500, 100_000)))
    moments = estimates.moments(row[None])
    return {
        "arl0": float(moments["arl"][0]),
        "se": float(moments["se"][0]),
        "lower_bound": bool(row[tally.CENSORED]),
    }


_MOST_TABLE_ROWS = 2**17


class MultiCellSimulation:
    """Cells on one process, which share its counts. Each gets the tally that it would get alone."""

    def __init__(self, seed: int, cap: int) -> None:
        self.seed = seed
        self.cap = cap
        self.cells: list[Cell] = []
        self._ladders: dict[tuple[str, str, float], tuple[Recursion, bool, list[int]]] = {}

    def take(self, cell: Cell) -> bool:
        """Add a cell if it can share the paths, and say so. An impossible one raises InputError."""
        process = cell.process
        is_plain = cell.tau == 1 and len(cell.scheme) == 1 and is_fixed_table(process, cell.drift)
        if not is_plain or (self.cells and process.label != self.cells[0].process.label):
            return False
        name = cell.model.label, cell.scheme[0].label, cell.lam
        if name not in self._ladders:
            cell.check()
            rule, source = recursion(cell.scheme[0], cell.model, cell.lam), source_for(process)
            size = source.size
            if rows_of_table(rule, size) > _MOST_TABLE_ROWS or 0 < rule.pair_states < size:
                return False
            if rule.stream:  # its runs begin in different states
                return False
            tables_for_counts([rule], size, None, source.measured)  # which may refuse its weight
            self._ladders[name] = rule, may_tie(cell), []
        _, is_in_doubt, rungs = self._ladders[name]
        if is_in_doubt and (any((ties := ties_of(cell)).lattices) or ties.refusal):
            return False
        rungs.append(len(self.cells))
        self.cells.append(cell)
        return True

    def tallies(self, start: int, stop: int) -> np.ndarray:
        """Return the tally of the replications start … stop-1 for each cell, in the order taken."""
        if len(self.cells) == 1:
            return self._one_by_one(start, stop)
        order, charts = list[int](), list[Ladder]()
        for rule, _, rungs in self._ladders.values():
            order += (ascending := sorted(rungs, key=lambda at: self.cells[at].limits))
            cells = (self.cells[at] for at in ascending)
            if stops := [signal_bounds(c.scheme, c.model, c.limits)[0] for c in cells]:
                charts.append((rule, stops))
        process = self.cells[0].process
        key = stream_key(self.seed, "run", process.canonical.label)
        source = source_for(process)
        assert source.sampler is not None
        tallies = run_ladders(charts, source.sampler, source.measured, key, self.cap, start, stop)
        # Alone, the cell whose plug-in failed says why.
        return self._one_by_one(start, stop) if tallies is None else tallies[np.argsort(order)]

    def _one_by_one(self, start: int, stop: int) -> np.ndarray:
        return np.array([Simulation(c, self.seed, self.cap).tally(start, stop) for c in self.cells])
