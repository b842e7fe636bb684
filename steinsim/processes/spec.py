"""Processes by name and parameters, and the ranges that those parameters may take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from steinsim.errors import InputError, unknown
from steinsim.notation import Term, number, number_label, parse_terms, whole_number

FAMILIES = ("poi", "nb", "bin", "zip", "good", "bb", "zib")
MODEL_FAMILIES = ("poi", "nb", "bin")
BOUNDED = ("bin", "bb", "zib")
EQUIDISPERSED = ("poi", "bin")

MIN_MEAN, MAX_MEAN = 0.001, 2000.0
MAX_RHO = 0.99
MAX_INDEX = 100.0
MAX_N = 10**7


def checked_mean(value: object, name: str = "mu") -> float:
    mean = number(value, name)
    if not MIN_MEAN <= mean <= MAX_MEAN:
        raise InputError(f"{name} must be from {MIN_MEAN} to {MAX_MEAN:g}, not {mean:g}")
    return mean


def checked_rho(value: object) -> float:
    rho = number(value, "rho")
    if not 0 <= rho <= MAX_RHO:
        raise InputError(f"rho must be from 0 to {MAX_RHO}, not {rho:g}")
    return rho


@dataclass(frozen=True)
class Process:
    """A process with every parameter known. `mu` and `index` describe its stationary marginal."""

    family: str
    mu: float
    index: float = 1.0
    rho: float = 0.0
    n: int | None = None

    @cached_property
    def label(self) -> str:
        return Template(self.family, self.mu, self.index, self.rho or None, self.n).label

    @property
    def variance(self) -> float:
        return self.index * self.mu * (1 if self.n is None else 1 - self.mu / self.n)

    def smoothed_sd(self, lam: float) -> float:
        """The stationary standard deviation of the counts' EWMA."""
        memory = self.rho * (1 - lam)
        return math.sqrt(self.variance * lam / (2 - lam) * (1 + memory) / (1 - memory))


@dataclass(frozen=True)
class Template:
    """A process as it is written: `mu`, `rho` and `n` may be left to the model or to an axis."""

    family: str
    mu: float | None
    index: float
    rho: float | None
    n: int | None

    @cached_property
    def label(self) -> str:
        return str(self.term)

    @property
    def term(self) -> Term:
        index = None if self.family in EQUIDISPERSED else self.index
        named = {"mu": self.mu, "index": index, "n": self.n, "rho": self.rho}
        given = tuple((key, value) for key, value in named.items() if value is not None)
        return Term(self.family, keywords=given)

    def without_axes(self) -> "Template":
        return replace(self, mu=None, rho=None)

    def complete(
        self, mu: float | None = None, rho: float = 0.0, n: int | None = None, shift: float = 0.0
    ) -> Process:
        """Fill in what the label leaves open, and add `shift` to the mean."""
        mu = mu if self.mu is None else self.mu
        n = (self.n or n) if self.family in BOUNDED else None
        if mu is None:
            raise InputError(f"{self.label} needs a mean: add mu=2, say")
        if self.family in BOUNDED and n is None:
            raise InputError(f"{self.label} needs its number of items: add n=10, say")
        mu = checked_mean(mu + shift, f"the mean of {self.label}")
        if n is not None and mu >= n:
            raise InputError(f"the mean of {self.label} must be between 0 and n={n}, not {mu:g}")
        return Process(self.family, mu, self.index, rho if self.rho is None else self.rho, n)

    def under(self, model: Process, shift: float = 0.0) -> Process:
        return self.complete(model.mu, model.rho, model.n, shift)


def _checked_index(family: str, given: object) -> float:
    if family in EQUIDISPERSED:
        if given is not None and number(given, "index") != 1:
            other = "nb or good" if family == "poi" else "bb"
            raise InputError(f"{family} always has index 1; for another index use {other}")
        return 1.0
    if given is None:
        raise InputError(f"{family} needs its dispersion index: add index=5/3, say")
    index, lowest = number(given, "index"), 0 if family == "good" else 1
    if not lowest < index <= MAX_INDEX:
        raise InputError(
            f"index must be above {lowest} and at most {MAX_INDEX:g} for {family}, "
            f"not {number_label(index)}"
        )
    return index


@lru_cache(maxsize=4096)
def _parse(text: str) -> Template:
    term, *others = parse_terms(text)
    if term.name not in FAMILIES:
        raise unknown("family", term.name, FAMILIES)
    try:
        if others or term.positional:
            raise InputError("give one process with named parameters, as in poi(mu=2, rho=0.5)")
        given = dict(term.keywords)
        known = ["mu", "index", "rho", *(["n"] if term.name in BOUNDED else [])]
        for key, value in given.items():
            if key not in known:
                raise unknown("parameter", key, known)
            if not isinstance(value, float):
                raise InputError(f"{key} must be one number")
        return Template(
            term.name,
            checked_mean(given["mu"]) if "mu" in given else None,
            _checked_index(term.name, given.get("index")),
            checked_rho(given["rho"]) if "rho" in given else None,
            whole_number(given["n"], "n", 1, MAX_N) if "n" in given else None,
        )
    except InputError as error:
        raise InputError(f"{text.strip()}: {error}") from None


def parse_process(text: object) -> Template:
    if not isinstance(text, str):
        raise InputError(f"a process is written like 'poi(mu=2)', not {text!r}")
    return _parse(text)


def parse_model(text: object) -> Template:
    """An in-control process: one of the families that have a Stein identity here."""
    template = parse_process(text)
    if template.family not in MODEL_FAMILIES:
        raise InputError(
            f"the model must be poi, nb or bin, not {template.family}; "
            "the other families can be the true process"
        )
    return template


def model_and_process(model: object, process: object = None) -> tuple[Process, Process]:
    """The in-control and the true process of one cell, from their labels."""
    in_control = parse_model(model).complete()
    return in_control, in_control if process is None else parse_process(process).under(in_control)
