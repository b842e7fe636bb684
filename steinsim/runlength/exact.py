"""Run lengths without simulation, by following the law of a chart that has not yet signalled.

The law is carried forward until its shape stands still. From there the run length is geometric.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from steinsim.charts.recursion import signal_bounds
from steinsim.errors import InputError
from steinsim.processes.chain import Chain, build_chain, stationary_pmf
from steinsim.runlength.cell import Cell
from steinsim.runlength.ewma_chain import EwmaLaw, statistic_range

MAX_ARL = 1e12  # beyond it, the mass that the tables lose would matter
TARGET_ERROR = 5e-4
_MAX_STEPS = 200_000
_MAX_STATES = 2**21


class Exact(NamedTuple):
    arl: float
    sdrl: float
    error: float  # an estimate of the ARL's numerical error
    states: int


class Law(Protocol):
    mass: np.ndarray  # given no signal so far

    def advance(self, changed: bool) -> float:
        """Take one observation, before or after the change; return the chance that it signals."""


class _ShewhartLaw:
    def __init__(self, chains: tuple[Chain, Chain], bounds: np.ndarray) -> None:
        counts = np.arange(len(chains[0].marginal))
        self.chains, self.inside = chains, (bounds[0] <= counts) & (counts <= bounds[1])
        self.mass = np.empty(0)

    def advance(self, changed: bool) -> float:
        marginal, transition = self.chains[changed]
        law = marginal if transition is None or not len(self.mass) else self.mass @ transition
        self.mass = law * self.inside / max(law[self.inside].sum(), 1e-300)
        return float(law[~self.inside].sum() / law.sum())


def _advance(law: Law, changed: bool, tolerance: float, hazard: float) -> tuple[float, bool]:
    """The next chance of a signal, and whether neither it nor the law has moved."""
    before, next_hazard = law.mass, law.advance(changed)
    still = (
        abs(next_hazard - hazard) <= tolerance * max(hazard, 1 / MAX_ARL)
        and before.shape == law.mass.shape
        and np.abs(before - law.mass).sum() <= tolerance
    )
    return next_hazard, bool(still)


def _unsettled() -> InputError:
    return InputError(
        f"the chain does not settle in {_MAX_STEPS:,} steps; simulate this chart instead"
    )


def _moments(law: Law, tau: float, tolerance: float) -> tuple[float, float]:
    """The mean and the standard deviation of the delay."""
    hazard = 0.0
    for step in range(int(min(tau - 1, _MAX_STEPS + 1))):
        hazard, still = _advance(law, False, tolerance, hazard)
        if hazard > 1 - 1e-12:
            raise InputError(
                "no in-control run lasts until the change; widen the limits or use tau=1"
            )
        if still:
            break
        if step == _MAX_STEPS:
            raise _unsettled()
    survival, mean, square = 1.0, 0.0, 0.0
    for step in range(_MAX_STEPS):
        rest = law.remaining() if isinstance(law, EwmaLaw) else None
        if rest is None:
            hazard, still = _advance(law, True, tolerance, hazard)
            if still and hazard < 1 / MAX_ARL:
                return math.inf, math.inf
            if still or survival * (1 - hazard) < 1e-18:
                rest = 1 / hazard, (2 - hazard) / hazard**2
        if rest is not None:
            mean, square = (
                mean + survival * rest[0],
                square + survival * (2 * step * rest[0] + rest[1]),
            )
            return mean, math.sqrt(max(square - mean**2, 0))
        mean, square = mean + survival, square + (2 * step + 1) * survival
        survival *= 1 - hazard
    raise _unsettled()


def _least_size(cell: Cell) -> int:
    """Counts that vary little, under a large λ, give the statistic a lumpy law that a coarse
    grid smooths over without showing it. Compare what a count adds with what a step forgets."""
    pmf = stationary_pmf(cell.process)
    entropy = -(pmf * np.log(np.maximum(pmf, 1e-300))).sum() * (1 - cell.process.rho)
    smoothness = entropy / -math.log(1 - cell.lam)
    return 48 if smoothness > 8 else 512 if smoothness > 3 else 8192


def _refined(cell: Cell, chains: tuple[Chain, Chain], bounds: np.ndarray) -> Exact:
    """Double the EWMA's grid until the results, extrapolated to an infinite one, agree."""
    ends, counts = statistic_range(cell, bounds), len(chains[0].marginal)
    # Rounding to the grid adds variance, which must be small beside what a count adds.
    step = cell.lam * math.sqrt(min(cell.model.variance, cell.process.variance))
    size = max(
        min(_least_size(cell), _MAX_STATES // (4 * counts)),
        math.ceil(4 * (ends[1] - ends[0]) / step),
    )
    if 2 * size * counts > _MAX_STATES:
        raise InputError("the chain of this chart would be too large; simulate it instead")
    tolerance = 2e-5 * cell.lam * (1 - max(cell.model.rho, cell.process.rho))
    found: list[tuple[float, float]] = []
    while True:
        law = EwmaLaw(chains, cell.model.mu, cell.lam, bounds, ends, size)
        found.append(_moments(law, cell.tau, tolerance))
        states = size * (counts if law.dependent else 1)
        if math.isinf(found[-1][0]):
            return Exact(*found[-1], 0.0, states)
        if len(found) >= 3:
            coarse, middle, fine = np.array(found[-3:])
            # The error falls fourfold with each doubling, but for the ARL's small jumps.
            before, best = middle + (middle - coarse) / 3, fine + (fine - middle) / 3
            error = max(abs(best - before)[0], abs(best - fine)[0] / 4, 1e-4 * best[0])
            if error <= TARGET_ERROR * best[0] or size * counts > _MAX_STATES:
                return Exact(float(best[0]), max(float(best[1]), 0.0), float(error), states)
        size *= 2


def exact_run_length(cell: Cell) -> Exact:
    """The ARL, or CED(τ), of one Shewhart or ordinary EWMA chart; infinite above MAX_ARL."""
    cell.check()
    chart = cell.scheme[0]
    if len(cell.scheme) > 1 or chart.kind not in ("shewhart", "ewma"):
        raise InputError("exact results exist for one shewhart or ewma chart; simulate the others")
    processes = cell.model if cell.tau > 1 else cell.process, cell.process
    size = max(len(stationary_pmf(process)) for process in processes)
    after = build_chain(cell.process, size)
    chains = after if processes[0] == cell.process else build_chain(cell.model, size), after
    bounds = signal_bounds(cell.scheme, cell.model, cell.limits)[0]
    if chart.kind == "ewma" and cell.lam < 1:
        return _refined(cell, chains, bounds)
    return Exact(*_moments(_ShewhartLaw(chains, bounds), cell.tau, 1e-13), 0.0, size)
