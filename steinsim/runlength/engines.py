"""An engine runs charts on the observations of a source, until they signal.

If the source has a sampler, the kernel draws each count and looks up its terms, without Python.
Otherwise the source draws a stretch of observations for all runs, and the kernel is given their
terms. Both ways use the same random numbers, and give the same runs.

For measurements, a count here and in the kernels is the number of a bin on the process's grid.
"""

from itertools import accumulate

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import Recursion
from steinsim.charts.chart import Scheme
from steinsim.charts.recursion import recursion
from steinsim.charts.ties import Lattice
from steinsim.processes.base import NO_COUNT
from steinsim.processes.markov import Chain
from steinsim.processes.process import Process
from steinsim.runlength.jit.user_code import STEADY_CLOCK, chart_fault
from steinsim.runlength.jit.user_rng import seeded
from steinsim.runlength.kernels.codegen import Drawing
from steinsim.runlength.kernels.sampler import build_sampler
from steinsim.runlength.kernels.single_cell import Outcomes, Starts, new_outcomes, run_kernel
from steinsim.runlength.kernels.tables import tables_for_counts, tables_for_paths
from steinsim.runlength.sources.base import SamplePaths, Source
from steinsim.runlength.sources.select import source_for

_IDLE_SAMPLER = build_sampler(Chain(np.ones(1), None))  # for a kernel that draws nothing
_MAX_STRETCH = 2**20  # observations of all runs together


class Engine:
    """A source and the recursions of the charts that watch it. `engine` makes one."""

    def __init__(self, source: Source, rules: tuple[Recursion, ...]) -> None:
        self.source, self.rules = source, rules
        self.start = np.concatenate([*(rule.start for rule in rules), source.start])
        self.chart_width = len(self.start) - len(source.start)
        self._tables = None
        if source.sampler and not any(0 < rule.pair_states < source.size for rule in rules):
            drawing = Drawing(source.sampler.dependent, keeps_all=len(rules) > 1)
            self._tables = tables_for_counts(rules, source.size, drawing, source.measured)
        self.is_compiled = self._tables is not None  # only then do threads gain

    @property
    def clocks(self) -> list[int]:
        """The parts of the state in which plug-ins that are told the time count it."""
        firsts = accumulate((len(rule.start) for rule in self.rules), initial=0)
        placed = zip(firsts, self.rules, strict=False)
        return [first + rule.clock for first, rule in placed if rule.clock is not None]

    def begin_in_steady_state(self) -> None:
        """Make the time infinite, from their first observation, for runs that begin later."""
        self.start[self.clocks] = STEADY_CLOCK

    def part_name(self, part: int) -> str:
        """Name a part of the state, for a message."""
        for rule in self.rules:
            if part < len(rule.start):
                owner = rule.step.title if isinstance(rule.step, UserFunction) else "a chart"
                return f"state[{part}] of {owner}"
            part -= len(rule.start)
        return "the state of the process"

    def zero_state(self, key: np.ndarray, addresses: np.ndarray) -> Starts:
        """Return runs that begin with the charts' start values and no previous count."""
        return Starts(key, addresses, np.array([NO_COUNT]), self.start[None])

    def sample_paths(self, starts: Starts) -> SamplePaths:
        """Return the paths that these runs follow, without the charts."""
        key, addresses, last, states = starts.by_run()
        memory = states[:, self.chart_width : len(self.start)]
        return SamplePaths(self.source, key, addresses, last, memory)

    def run(
        self,
        starts: Starts,
        stop: np.ndarray,
        cap: int,
        watch: np.ndarray | None = None,
        keep_states: bool = False,
    ) -> Outcomes:
        """Simulate each run until a chart is beyond its bounds `stop[chart]`, or until `cap`.

        The outcomes also have every record high or low that is beyond `watch[chart]`.
        """
        if any(rule.stream for rule in self.rules):
            key, addresses, last, states = starts.by_run()
            starts = Starts(key, addresses, last, seeded(self.rules, states, key, addresses))
        if self._tables and (sampler := self.source.sampler):
            out = run_kernel(sampler, self._tables, starts, stop, cap, watch, keep_states)
        else:
            out = self._run_in_stretches(starts, stop, cap, watch, keep_states)
        run, chart, time = out.fault.tolist()
        if time:
            faulty = starts.of(np.array([run]))
            first = sum(len(rule.start) for rule in self.rules[:chart])
            state = faulty.states[0, first : first + len(self.rules[chart].start)]
            seen = self.source.values(self.sample_paths(faulty).take(time)[0])
            raise chart_fault(self.rules[chart], state, seen)
        return out

    def _run_in_stretches(
        self, starts: Starts, stop: np.ndarray, cap: int, watch: np.ndarray | None, keep: bool
    ) -> Outcomes:
        alive = np.arange(len(starts.addresses))
        out, records = new_outcomes(len(alive), len(self.start), keep, 0), [np.empty((0, 4))]
        paths, states = self.sample_paths(starts), starts.by_run().states[:, : self.chart_width]
        while len(alive) and (time := paths.time) < cap:
            # Stretches are short at first, as the counts after a signal are drawn in vain.
            steps = min(max(8, min(time // 4, _MAX_STRETCH // len(alive)) // 8 * 8), cap - time)
            now = Starts(starts.key, paths.addresses, paths.last, states)
            ahead, counts, fault = paths.ahead(steps)
            tables, rows = tables_for_paths(self.rules, now.counts, counts)
            part = run_kernel(_IDLE_SAMPLER, tables, now, stop, counts.shape[1], watch, True, rows)
            if part.fault[2]:
                out.fault[:] = alive[part.fault[0]], part.fault[1], time + part.fault[2]
                return out
            if not fault:
                paths, states = ahead, part.states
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
            paths.keep(going_on)
        if keep:
            out.counts[alive], out.states[alive] = paths.last, np.hstack([states, paths.memory])
        return out._replace(records=np.concatenate(records))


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
    """Return the engine in which charts that assume `model` watch `process`.

    `size`, `drift` and `follower` are as for `source_for`. A chart that is given a lattice signals
    at the lattice's own limits, and has no record highs or lows.
    """
    rules = tuple(
        lattice.recursion(chart.centre(model)) if lattice else recursion(chart, model, lam)
        for chart, lattice in zip(scheme, lattices or [None] * len(scheme), strict=True)
    )
    return Engine(source_for(process, drift, size, follower), rules)
