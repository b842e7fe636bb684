"""Processes by family and parameters, and the ranges that every family shares."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from steinsim.errors import InputError
from steinsim.notation import Term, Value, number
from steinsim.processes.base import MAX_MEAN, MIN_MEAN, Family, Range, SerialLaw, defaults
from steinsim.processes.distributions import Law

MAX_RHO = 0.99
MAX_N = 10**7
MAX_AR_STATES = 6000

# In a label it stands for the family's own serial law.
THINNING = SerialLaw("thinning")
Further = tuple[tuple[str, float], ...]  # by name, without those that have their default


def checked_mean(value: object, name: str = "mu", ends: Range = (MIN_MEAN, MAX_MEAN)) -> float:
    """Return a user's value as a mean between two ends, or refuse it under this name."""
    mean = number(value, name)
    if not ends[0] <= mean <= ends[1]:
        raise InputError(f"{name} must be from {ends[0]:g} to {ends[1]:g}, not {mean:g}")
    return mean


def checked_rho(value: object) -> float:
    """Return a user's value as ρ, or refuse it."""
    rho = number(value, "rho")
    if not 0 <= rho <= MAX_RHO:
        raise InputError(f"rho must be from 0 to {MAX_RHO}, not {rho:g}")
    return rho


@dataclass(frozen=True)
class Process:
    """A process with every parameter known. `index` is 1 where the family has no such parameter."""

    family: Family
    mu: float
    index: float = 1.0
    rho: float = 0.0
    n: int | None = None
    further: Further = ()
    serial: SerialLaw = THINNING

    @cached_property
    def label(self) -> str:
        serial = None if self.serial == THINNING else self.serial
        rho = self.rho or None
        return Template(self.family, self.mu, self.index, rho, self.n, self.further, serial).label

    @cached_property
    def canonical(self) -> "Process":
        """Equal for two processes that are the same. Without dependence, no serial law matters."""
        return self if self.is_dependent else replace(self, serial=THINNING)

    @property
    def is_continuous(self) -> bool:
        """Whether it gives measurements, and not counts. Those are always independent."""
        return self.family.continuous is not None

    @property
    def is_dependent(self) -> bool:
        return self.rho > 0 or (self.family.law is None and not self.is_continuous)

    @property
    def serial_law(self) -> SerialLaw:
        law = self.family.serial if self.serial == THINNING else self.serial
        if law is None:
            raise InputError(f"{self.family.name} has no thinning; add serial=inarch, or use rho=0")
        return law

    @property
    def has_table(self) -> bool:
        return not self.is_dependent or self.serial_law.has_table

    @property
    def has_family_marginal(self) -> bool:
        return not self.is_dependent or self.serial_law.keeps_family

    @property
    def values(self) -> dict[str, float]:
        """Every parameter by its name."""
        bound = {} if self.n is None else {"n": self.n}
        named = dict(self.further, mu=self.mu, index=self.index, rho=self.rho)
        return defaults(self.family.parameters) | named | bound

    def independent(self, mu: float, index: float) -> "Process":
        """Independent counts of the same family."""
        return Process(self.family, mu, index, 0.0, self.n, self.further)

    def binomial_share(self) -> float:
        """The variance over the mean, at index 1."""
        return 1 if self.n is None else 1 - self.mu / self.n


@dataclass(frozen=True)
class Template:
    """A process as it is written: what is None is left to the model or to an axis."""

    family: Family
    mu: float | None
    index: float
    rho: float | None
    n: int | None
    further: Further = ()
    serial: SerialLaw | None = None

    @cached_property
    def label(self) -> str:
        return str(self.term)

    @property
    def term(self) -> Term:
        named: dict[str, Value | None] = {
            "mu": self.mu,
            "index": self.index if self.family.has_index else None,
            "n": self.n,
            **dict(self.further),
            "rho": self.rho,
            "serial": Term(self.serial.name) if self.serial else None,
        }
        given = tuple((key, value) for key, value in named.items() if value is not None)
        return Term(self.family.name, keywords=given)

    @property
    def stated_index(self) -> float:
        """NaN for a plug-in that has no such parameter."""
        return self.index if self.family.states_index else math.nan

    def without_axes(self) -> "Template":
        """A model as it stands on a grid's axis."""
        serial = None if self.serial == THINNING else self.serial
        return replace(self, mu=None, rho=None, serial=serial)

    def as_process(self) -> "Template":
        """The true process that is this model: it leaves open all that a model passes on."""
        return replace(self, mu=None, rho=None, n=None, serial=None)

    def complete(
        self,
        mu: float | None = None,
        rho: float = 0.0,
        n: int | None = None,
        shift: float = 0.0,
        serial: SerialLaw = THINNING,
        sd: float | None = None,
    ) -> Process:
        """Fill in what the label leaves open, and add `shift` to the mean."""
        family = self.family
        mu = mu if self.mu is None else self.mu
        rho = rho if self.rho is None else self.rho
        n = (self.n or n) if family.is_bounded else None
        if mu is None:
            raise InputError(f"{self.label} needs a mean: add mu=2, say")
        if family.is_bounded and n is None:
            raise InputError(f"{self.label} needs its number of items: add n=10, say")
        if rho and not family.takes_rho:
            raise InputError(f"{family.name} has no parameter rho, so it cannot have rho={rho:g}")
        mu = checked_mean(mu + shift, f"the mean of {self.label}", family.mean_range)
        if n is not None and mu >= n:
            raise InputError(f"the mean of {self.label} must be between 0 and n={n}, not {mu:g}")
        serial = THINNING if family.law is None else self.serial or serial
        further = self.further
        if family.takes_sd and "sd" not in dict(further):
            if sd is None:
                raise InputError(f"{self.label} needs its standard deviation: add sd=1, say")
            further = tuple(sorted([*further, ("sd", sd)]))
        return Process(family, mu, self.index, rho, n, further, serial)

    def under(self, model: Process, shift: float = 0.0) -> Process:
        """Return the process that takes what its label leaves open from the model."""
        families = self.family, model.family
        if any(own.continuous for own in families) and any(own.is_for_counts for own in families):
            raise InputError(
                f"counts and measurements do not go together, as {self.label} and {model.label}"
                " would; take both from one kind"
            )
        rho = model.rho if self.family.takes_rho else 0.0
        sd = number(standard_deviation(model)) if model.is_continuous else None
        return self.complete(model.mu, rho, model.n, shift, model.serial, sd)


def check_counts(process: Process, feature: str) -> None:
    """Refuse measurements for a feature that is only for counts."""
    if process.is_continuous:
        raise InputError(f"{feature} is only for counts, and {process.label} gives measurements")


def drifted_means(process: Process, drift: float, first: int, count: int) -> np.ndarray:
    """Return `count` drifting means from observation `first` on, where the change is at 1."""
    highest = MAX_MEAN if process.n is None else min(MAX_MEAN, process.n - MIN_MEAN)
    means = process.mu + drift * np.arange(first, first + count)
    return np.asarray(means.clip(MIN_MEAN, max(highest, process.mu)))


def at_first_observation(process: Process, drift: float) -> Process:
    """Return the process at the first observation of a drift."""
    return replace(process, mu=float(drifted_means(process, drift, 1, 1)[0])) if drift else process


@lru_cache(maxsize=4096)
def family_law(process: Process) -> Law:
    """Return the law that the process's family gives to independent counts."""
    check_counts(process, "this")
    assert process.family.law is not None
    return process.family.law(process)


@lru_cache(maxsize=4096)
def distribution(process: Process) -> Any:
    """Return the frozen SciPy distribution of a process of measurements."""
    assert process.family.continuous is not None
    return process.family.continuous(process)


def support(process: Process) -> Range:
    """Return the ends between which the process's observations lie."""
    return distribution(process).support() if process.is_continuous else (0, process.n or math.inf)


@lru_cache(maxsize=4096)
def standard_deviation(process: Process) -> float:
    """Return the standard deviation of a process of measurements."""
    return process.values["sd"] if process.family.takes_sd else float(distribution(process).std())


@lru_cache(maxsize=256)
def family_pmf(process: Process, at_least: int = 0) -> np.ndarray:
    """Return the pmf of `family_law`, on at least so many counts if it reaches them."""
    return family_law(process).whole(at_least)
