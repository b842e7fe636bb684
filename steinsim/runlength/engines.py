"""A process and the charts that watch it, ready to run.

Where the process is a fixed table, the kernel draws the counts itself. Whatever else is walked in
step, and the kernel is given its counts. Where both can be done, they give the same runs.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import NO_COUNT, Recursion
from steinsim.charts.chart import Scheme
from steinsim.charts.recursion import recursion
from steinsim.charts.ties import Lattice
from steinsim.processes.markov import Chain, stationary_pmf
from steinsim.processes.process import Process
from steinsim.runlength.jit.user_code import chart_fault
from steinsim.runlength.jit.user_rng import seeded
from steinsim.runlength.kernels.codegen import Drawing
from steinsim.runlength.kernels.sampler import Sampler, build_sampler, sampler_for
from steinsim.runlength.kernels.single_cell import Outcomes, Starts, new_outcomes, run_kernel
from steinsim.runlength.kernels.tables import (
    ChartTables,
    start_of,
    tables_for_counts,
    tables_for_rows,
)
from steinsim.runlength.sources.base import SamplePaths, Source, TableSource
from steinsim.runlength.sources.drift import DriftSource
from steinsim.runlength.sources.long_memory import Followed, MemorySource

Rules = tuple[Recursion, ...]
_IDLE_SAMPLER = build_sampler(Chain(np.ones(1), None))
_MOST_GIVEN = 2**20  # counts at once


@dataclass
class Engine:
    """This one walks its source. `size`: a later engine must be ready for last counts below it."""

    source: Source
    rules: Rules
    size: int
    is_compiled = False  # whether it runs without Python, so that threads gain

    @cached_property
    def start(self) -> np.ndarray:
        return np.concatenate([start_of(self.rules), self.source.start])

    @property
    def chart_width(self) -> int:
        return len(self.start) - len(self.source.start)

    def part_name(self, part: int) -> str:
        """For messages."""
        for rule in self.rules:
            if part < len(rule.start):
                owner = rule.step.title if isinstance(rule.step, UserFunction) else "a chart"
                return f"state[{part}] of {owner}"
            part -= len(rule.start)
        return "the state of the process"

    def zero_state(self, key: np.ndarray, addresses: np.ndarray) -> Starts:
        """Runs that begin with the charts' start values and a count from the stationary law."""
        return Starts(key, addresses, np.array([NO_COUNT]), self.start[None])

    def walk(self, starts: Starts) -> SamplePaths:
        """The counts of these runs, without the charts."""
        each = starts.of(np.arange(len(starts.addresses)))
        memory = each.states[:, self.chart_width : len(self.start)]
        return SamplePaths(self.source, each.key, each.addresses, each.counts, memory)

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
        if any(rule.stream for rule in self.rules):
            each = starts.of(np.arange(len(starts.addresses)))
            starts = each._replace(states=seeded(self.rules, each.states, each.key, each.addresses))
        out = self._run(starts, stop, cap, watch, keep_states)
        run, chart, time = out.fault.tolist()
        if time:
            own = starts.of(np.array([run]))
            first = sum(len(rule.start) for rule in self.rules[:chart])
            state = own.states[0, first : first + len(self.rules[chart].start)]
            raise chart_fault(self.rules[chart], state, self.walk(own).take(time)[0])
        return out

    def _tables(self, last: np.ndarray, counts: np.ndarray) -> tuple[ChartTables, np.ndarray]:
        """Terms for these counts, and the row of each."""
        size = int(counts.max()) + 1
        if not any(rule.pair_states for rule in self.rules):
            return tables_for_counts(self.rules, size), counts
        pairs = (np.column_stack([last, counts[:, :-1]]) + 1) * size + counts
        distinct, rows = np.unique(pairs, return_inverse=True)
        tables = tables_for_rows(self.rules, distinct % size, distinct // size - 1)
        return tables, rows.reshape(counts.shape)

    def _run(
        self, starts: Starts, stop: np.ndarray, cap: int, watch: np.ndarray | None, keep: bool
    ) -> Outcomes:
        alive = np.arange(len(starts.addresses))
        out, records = new_outcomes(len(alive), len(self.start), keep, 0), [np.empty((0, 4))]
        walk, states = self.walk(starts), starts.of(alive).states[:, : self.chart_width]
        while len(alive) and (time := walk.time) < cap:
            # Short stretches at first, as the counts after a signal are drawn in vain.
            steps = min(max(8, min(time // 4, _MOST_GIVEN // len(alive)) // 8 * 8), cap - time)
            now = Starts(starts.key, walk.addresses, walk.last, states)
            ahead, counts, fault = walk.ahead(steps)
            tables, rows = self._tables(now.counts, counts)
            part = run_kernel(_IDLE_SAMPLER, tables, now, stop, counts.shape[1], watch, True, rows)
            if part.fault[2]:
                out.fault[:] = alive[part.fault[0]], part.fault[1], time + part.fault[2]
                return out
            if not fault:
                walk, states = ahead, part.states
            elif part.signals.any():  # it may be in a run that has ended; the others try again
                has_ended = part.signals[part.records[:, 0].astype(int)] > 0
                part = part._replace(records=part.records[has_ended])
            else:
                raise fault
            out.lengths[alive], out.signals[alive] = time + part.lengths, part.signals
            part.records[:, 0] = alive[part.records[:, 0].astype(int)]
            part.records[:, 1] += time
            records.append(part.records)
            going_on = np.flatnonzero(part.signals == 0)
            alive, states = alive[going_on], states[going_on]
            walk.keep(going_on)
        if keep:
            out.counts[alive], out.states[alive] = walk.last, np.hstack([states, walk.memory])
        return out._replace(records=np.concatenate(records))


@dataclass
class _TableEngine(Engine):
    sampler: Sampler
    tables: ChartTables
    is_compiled = True

    def _run(
        self, starts: Starts, stop: np.ndarray, cap: int, watch: np.ndarray | None, keep: bool
    ) -> Outcomes:
        return run_kernel(self.sampler, self.tables, starts, stop, cap, watch, keep)


def _rules(
    model: Process, scheme: Scheme, lam: float, lattices: tuple[Lattice | None, ...]
) -> Rules:
    return tuple(
        lattice.recursion(chart.centre(model)) if lattice else recursion(chart, model, lam)
        for chart, lattice in zip(scheme, lattices or [None] * len(scheme), strict=True)
    )


@lru_cache(maxsize=16)
def _moving_source(process: Process, drift: float) -> Source:
    return DriftSource(process, drift) if process.has_table else MemorySource(process, drift)


def engine(
    model: Process,
    scheme: Scheme,
    lam: float,
    process: Process,
    size: int = 0,
    drift: float = 0.0,
    lattices: tuple[Lattice | None, ...] = (),
    follower: Process | None = None,
) -> Engine:
    """For counts from `process`, which may follow any count below `size`.

    A chart with a lattice signals at the lattice's own limits, and has no records to watch.
    A `follower` is a process with a longer memory that will take over.
    """
    rules = _rules(model, scheme, lam, lattices)
    if drift or not process.has_table:
        source = _moving_source(process, drift)
        size = 0 if drift else 2 * len(stationary_pmf(process))
        return Engine(Followed(source, follower) if follower else source, rules, size)
    sampler = sampler_for(process, size)
    source = TableSource(sampler)
    pair_states = [rule.pair_states for rule in rules if rule.pair_states]
    if follower or any(sampler.size > most for most in pair_states):
        return Engine(Followed(source, follower) if follower else source, rules, sampler.size)
    tables = tables_for_counts(rules, sampler.size, Drawing(sampler.dependent, len(rules) > 1))
    return _TableEngine(source, rules, sampler.size, sampler, tables)
