"""The kernel's front: allocates what it needs and returns each run's outcome."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.lattice import Lattice, on_lattices
from steinsim.charts.recursion import ChartTables, chart_tables
from steinsim.charts.spec import Scheme
from steinsim.processes.spec import Process
from steinsim.runlength.kernel import run_lengths
from steinsim.runlength.lanes import Lanes, aligned, new_lanes
from steinsim.runlength.sampler import Sampler, sampler_for

BATCH = 2**14  # runs per kernel call, which bounds the memory


class Starts(NamedTuple):
    """Each run's stream, and the last count and chart states: one for all runs, or one each."""

    key: np.ndarray
    addresses: np.ndarray
    counts: np.ndarray
    states: np.ndarray


class Outcomes(NamedTuple):
    lengths: np.ndarray
    signals: np.ndarray  # a bit for each chart that signalled; 0 at the cap
    counts: np.ndarray  # if kept: the last count and chart states of runs that reached the cap
    states: np.ndarray
    records: np.ndarray  # rows of (run, time, chart, statistic)
    record_count: np.ndarray


def addresses(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, dtype=np.uint64)


@lru_cache(maxsize=256)
def _lanes(charts: int, thread: int) -> Lanes:
    return new_lanes(charts)


class Engine(NamedTuple):
    """A process and the charts that watch it, as tables."""

    sampler: Sampler
    charts: ChartTables

    def with_lattices(self, lattices: tuple[Lattice | None, ...]) -> "Engine":
        """Such an engine signals at the lattices' own limits, and has no records to watch."""
        return self._replace(charts=on_lattices(self.charts, lattices)) if any(lattices) else self

    def zero_state(self, key: np.ndarray, addresses: np.ndarray) -> Starts:
        """Runs that begin with the charts' start values and a count from the stationary law."""
        return Starts(key, addresses, np.array([self.sampler.first_row]), self.charts.start[None])

    def run(
        self,
        starts: Starts,
        stop: np.ndarray,
        cap: int,
        watch: np.ndarray | None = None,
        keep_states: bool = False,
    ) -> Outcomes:
        """Simulate one run for each address, until a chart is beyond `stop[chart]`.

        Every record high or low on the way that is beyond `watch[chart]` is returned too.
        """
        sampler, charts = self
        limits = np.array([stop if watch is None else watch, stop])
        # The kernel checks no index.
        assert charts.terms.shape[1] >= sampler.size and limits.shape == (2, len(charts.kinds), 2)
        runs = len(starts.addresses)
        kept, room = runs if keep_states else 0, 0 if watch is None else 2 * runs + 2**16
        lanes = _lanes(len(charts.kinds), threading.get_ident())
        while True:
            out = Outcomes(
                np.empty(runs, np.int64),
                np.empty(runs, np.uint8),
                np.zeros(kept, np.int64),
                np.zeros((kept, *charts.start.shape)),
                np.empty((room, 4)),
                np.zeros(1, np.int64),
            )
            if runs:
                run_lengths(sampler, charts, limits, starts, cap, lanes, out)
            if out.record_count[0] <= room:
                return out._replace(records=out.records[: out.record_count[0]]) if room else out
            room = out.record_count[0]


@lru_cache(maxsize=128)
def _aligned_tables(scheme: Scheme, model: Process, lam: float, size: int) -> ChartTables:
    tables = chart_tables(scheme, model, lam, size)
    terms = aligned(np.float64, *tables.terms.shape)
    terms[:] = tables.terms
    return tables._replace(terms=terms)


def engine(model: Process, scheme: Scheme, lam: float, process: Process, size: int = 0) -> Engine:
    """The tables for counts from `process`, which may follow any count below `size`."""
    sampler = sampler_for(process, size)
    return Engine(sampler, _aligned_tables(scheme, model, lam, sampler.size))
