"""The cells in which a statistic can be beyond a limit by less than rounding shows.

That takes a long stretch of equal counts, and a limit on one of the lumps that follow it. An
ordinary EWMA is then run on a lattice. A Stein chart has none, and is refused if it matters.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.chart import Chart
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.charts.ties import Lattice, Lump, lattice_of, lumps_near_limits, stretch_chances
from steinsim.errors import InputError
from steinsim.notation import limit_text
from steinsim.processes.process import Process, at_first_observation
from steinsim.runlength.engines import engine
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.scenario import Cell

_FORGOTTEN = 1e-10
# Distances of a lump from a limit, relative to the limit.
_NEAR = 1e-6  # the ARL may hang on the limit's last digits, and a delay on the distant past
_BLURRED = 1e-9  # the tolerance for ties could misjudge a part of the lump
_ON = 1e-12  # it would misjudge most of it
_TRIAL_RUNS, _TRIAL_CAP = 4000, 10_000
_HARMLESS = 1e-3  # of the ARL


class Ties(NamedTuple):
    lattices: tuple[Lattice | None, ...]  # for each chart, if it needs one
    long_memory: bool  # whether a change point's usual horizon would be too short
    refusal: str  # empty if there is none


def _processes(cell: Cell) -> tuple[Process, ...]:
    """A drifting one is taken as it begins."""
    return (*cell.processes[:-1], at_first_observation(cell.process, cell.drift))


def _lumps(cell: Cell, chart: Chart, limit: float) -> tuple[Lump, ...]:
    lower, upper = chart.bounds(cell.model, limit)
    processes = _processes(cell)
    reach = _NEAR * abs(lower), _NEAR * abs(upper)
    return lumps_near_limits(chart, cell.model, cell.lam, limit, processes, _FORGOTTEN, reach)


@lru_cache(maxsize=4096)
def _ties_matter(cell: Cell, chart: int) -> bool:
    """Whether trial runs get shorter when one chart's ties count as signals."""
    usual = signal_bounds(cell.scheme, cell.model, cell.limits)
    narrow = usual.copy()
    narrow[chart] *= 1 + _ON * np.sign(usual[chart]) * [1, -1]
    for process in cell.processes:
        runner = engine(cell.model, cell.scheme, cell.lam, process)
        starts = runner.zero_state(stream_key(0, "ties", process.label), addresses(0, _TRIAL_RUNS))
        long, short = (runner.run(starts, at, _TRIAL_CAP).lengths.sum() for at in (usual, narrow))
        if long - short > _HARMLESS * long:
            return True
    return False


def _refusal(chart: Chart, limit: float, lump: Lump) -> str:
    return (
        f"the limit {limit_text(limit)} of {chart} lies on a value that its statistic approaches"
        f" after a long run of counts of {lump.repeated}, where rounding would decide the signal;"
        " move the limit a little"
    )


def may_tie(cell: Cell) -> bool:
    """Whether, at any limits, stretches of equal counts can be long enough to matter."""
    return cell.lam < 1 and bool(stretch_chances(_processes(cell), cell.lam, _FORGOTTEN))


def ties_of(cell: Cell) -> Ties:
    if not may_tie(cell):
        return Ties((None,) * len(cell.scheme), False, "")
    lattices: list[Lattice | None] = []
    long_memory, refusal = False, ""
    for position, (chart, limit) in enumerate(zip(cell.scheme, cell.limits, strict=True)):
        lumps = _lumps(cell, chart, limit)
        lattice = None
        if recursion(chart, cell.model, cell.lam).smoothing:
            blurred = [lump for lump in lumps if lump.distance <= _BLURRED]
            lattice = lattice_of(chart, cell.model, cell.lam, limit) if blurred else None
            # What remains beside a count of 0 is in plain sight of the horizon's own test.
            long_memory |= bool(blurred) or any(lump.repeated for lump in lumps)
            undecided = [] if lattice else blurred
        else:
            # A stretch that itself nears a limit from outside has signalled long before.
            undecided = [lump for lump in lumps if lump.outward and lump.sequel]
        on_limit = [lump for lump in undecided if lump.distance <= _ON]
        if on_limit and _ties_matter(cell, position):
            refusal = _refusal(chart, limit, on_limit[0])
        lattices.append(lattice)
    return Ties(tuple(lattices), long_memory and cell.tau > 1, refusal)


def is_near_a_jump(cell: Cell) -> bool:
    """Whether the ARL may hang on the last digits of a limit."""
    return any(_lumps(cell, *pair) for pair in zip(cell.scheme, cell.limits, strict=True))


def differs_from_first_release(cell: Cell) -> bool:
    """Whether a cell's runs may differ from those of release 0.1.0, or it is now refused."""
    try:
        if not may_tie(cell):
            return False
        cell.check()
        ties = ties_of(cell)
    except InputError:  # it had no runs then either
        return False
    return any(ties.lattices) or ties.long_memory or bool(ties.refusal)
