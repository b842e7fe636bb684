"""A cell, which is one scenario to simulate, and the checks on its settings."""

import math
from dataclasses import dataclass

import numpy as np

from steinsim.charts.base import Smoothing
from steinsim.charts.chart import Scheme
from steinsim.charts.recursion import recursion, terms_of
from steinsim.errors import InputError, unknown
from steinsim.notation import number, whole_number
from steinsim.processes.base import NO_COUNT
from steinsim.processes.continuous import grid_values
from steinsim.processes.markov import check_process
from steinsim.processes.moments import variance
from steinsim.processes.process import Process, at_first_observation, check_counts

DEFAULT_SEED = 1
DEFAULT_REPLICATIONS = 10_000
DEFAULT_CAP = 100_000
# With both at their maximum, every sum of a tally still fits 63 bits.
MAX_REPLICATIONS = MAX_CAP = 10**9
MIN_CAP = 50
MIN_PHASE1, MAX_PHASE1 = 5, 10**7
MIN_ARL0, MAX_ARL0 = 2, 10**6
SHIFT_UNITS = ("absolute", "sd")
DEFAULT_SHIFT_UNIT = "absolute"
_LEAST_MOVE = 0.01  # standard deviations; a mean that is held nearer has not changed to speak of


@dataclass(frozen=True)
class Cell:
    """One point of a study's grid: charts that assume `model` watch `process` from `tau` on."""

    model: Process
    scheme: Scheme
    lam: float
    limits: tuple[float, ...]
    process: Process
    tau: float = 1.0
    drift: float = 0.0  # what the mean gains at each observation from the change on
    before: Process | None = None  # the true one in control, where the model is an estimate

    @property
    def in_control(self) -> Process:
        return self.before or self.model

    @property
    def processes(self) -> tuple[Process, ...]:
        """The processes that the counts come from, in the order of time."""
        return (self.in_control, self.process) if self.tau > 1 else (self.process,)

    @property
    def smoothing(self) -> Smoothing:
        """The λ and start of the cell's one plain EWMA, which the exact methods need."""
        check_counts(self.model, "an exact result")
        smoothing = recursion(self.scheme[0], self.model, self.lam).smoothing
        if len(self.scheme) > 1 or smoothing is None:
            raise InputError(
                "exact results exist for one shewhart or ewma chart, without given=past, of or"
                " limits=exact; simulate the others"
            )
        return smoothing

    def check(self) -> None:
        """Refuse a cell that has no run length, or whose tables would be too large."""
        check_process(self.model)
        check_drift(self.process, self.drift)
        n = self.model.n
        exceeds_n = n is not None and (self.process.n is None or self.process.n > n)
        for chart in self.scheme:
            rule = recursion(chart, self.model, self.lam)
            if self.process.is_continuous:  # A chart refuses values at which it is undefined.
                terms_of(rule, grid_values(self.process)[[0, -1]], np.full(2, NO_COUNT))
            if exceeds_n and chart.weight:
                raise InputError(
                    f"{self.process.label} can exceed n={n}, where {chart} for {self.model.label} "
                    f"is undefined; use a bounded family with n at most {n}"
                )
        is_narrower = (self.process.n or math.inf) < (n or math.inf)
        if self.tau > 1 and self.process.is_dependent and is_narrower:
            raise InputError(
                f"{self.process.label} cannot go on from a count above n={self.process.n}, which "
                f"{self.model.label} can give before the change; use tau=1 or rho=0"
            )


def is_held_at_once(process: Process, drift: float) -> bool:
    """Return whether the first step of a drift already passes the bound of the mean."""
    return at_first_observation(process, drift).mu != process.mu + drift


def check_drift(process: Process, drift: float) -> None:
    """Refuse a drift that would give the same run lengths as no drift."""
    if drift:
        check_counts(process, "a drift")
    check_process(first := at_first_observation(process, drift))
    moved = abs(first.mu - process.mu)
    if is_held_at_once(process, drift) and moved <= _LEAST_MOVE * math.sqrt(variance(first)):
        raise InputError(
            f"the mean of {process.label} cannot drift by {drift:g}, as it is held at its bound of"
            f" {first.mu:g} from the first observation; use a mean further from that bound"
        )


def checked_arl0(value: object) -> float:
    """Return a user's target in-control ARL, or raise InputError."""
    arl0 = number(value, "arl0")
    if not MIN_ARL0 <= arl0 <= MAX_ARL0:
        raise InputError(f"arl0 must be from {MIN_ARL0} to {MAX_ARL0:,}, not {arl0:g}")
    return arl0


def checked_tau(value: object) -> float:
    """Return a user's change point, which may be infinite, or raise InputError."""
    tau = number(value, "tau")
    if tau < 1 or (tau != math.inf and (tau != int(tau) or tau > 10**9)):
        raise InputError(f"tau must be a whole number from 1 to 10^9, or inf, not {tau:g}")
    return tau


def checked_phase1(value: object) -> float:
    """Return a user's number of Phase-I rows, which may be infinite, or raise InputError."""
    rows = number(value, "phase1")
    if rows != math.inf and not (MIN_PHASE1 <= rows <= MAX_PHASE1 and rows == int(rows)):
        raise InputError(
            f"phase1 must be a whole number of rows from {MIN_PHASE1} to {MAX_PHASE1:,}, or inf for"
            f" known parameters, not {rows:g}"
        )
    return rows


def checked_guarantee(value: object) -> float:
    """Return a user's guaranteed share of Phase-I samples, or raise InputError."""
    share = number(value, "guarantee")
    if share != 0 and not 0.5 <= share <= 0.99:
        raise InputError(
            "guarantee is the share of Phase-I samples that are to reach the target, from 0.5 to"
            f" 0.99 (or 0 for none), not {share:g}"
        )
    return share


def checked_change(value: object, name: str) -> float:
    """Check a shift or a drift, which the message calls `name`."""
    if math.isinf(change := number(value, name)):
        raise InputError(f"{name} must be finite")
    return change


def checked_shift_unit(value: object) -> str:
    """Return a user's unit of shifts and drifts, or raise InputError."""
    if str(value) not in SHIFT_UNITS:
        raise unknown("shift_unit", str(value), SHIFT_UNITS)
    return str(value)


def absolute_change(change: float, unit: str, model: Process) -> float:
    """Return what a shift or a drift in this unit adds to the mean.

    The unit `sd` is the standard deviation of one observation of the in-control model.
    """
    return number(change * math.sqrt(variance(model))) if change and unit == "sd" else change


def checked_seed(value: object) -> int:
    """Return a user's seed, or raise InputError."""
    return whole_number(value, "seed", 0, 2**63 - 1)


def checked_replications(value: object, name: str = "replications") -> int:
    """Return a user's number of replications, or raise an InputError that calls it `name`."""
    return whole_number(value, name, 2, MAX_REPLICATIONS)


def checked_cap(value: object) -> int:
    """Return a user's cap on the run length, or raise InputError."""
    return whole_number(value, "cap", MIN_CAP, MAX_CAP)
