"""The models that a fit tries, from the `family` that a user names, and those models fitted."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from steinsim.errors import InputError
from steinsim.fitting.regression.model import RowModel
from steinsim.notation import Term, number, parse_terms, whole_number
from steinsim.processes.base import MAX_MEAN, MIN_MEAN, Parameter
from steinsim.processes.distributions import from_logs
from steinsim.processes.labels import family_named, parse_process
from steinsim.processes.process import MAX_N, MAX_RHO, Process, Template
from steinsim.results import Fit

DEFAULT_FAMILIES = ("poi", "nb")
DEFAULT_BOUNDED_FAMILIES = ("bin",)
_MOST_DEPENDENT_N = 100  # bb's transition matrix covers every count up to n
INSIDE = 1e-4  # how near an estimate may come to an end that its range leaves out


def highest_mean(n: int | None) -> float:
    return min(MAX_MEAN, (n or math.inf) * (1 - 1e-6))


@dataclass(frozen=True)
class Candidate:
    """`base` has the values that are held fixed, and `ranges` those that are estimated."""

    base: Process
    ranges: dict[str, tuple[float, float]]

    @property
    def is_dependent(self) -> bool:
        return "rho" in self.ranges or self.base.is_dependent

    def process(self, values: Mapping[str, float]) -> Process:
        every = self.base.values | dict(values)
        further = tuple((name, every[name]) for name, _ in self.base.further)
        family, n, serial = self.base.family, self.base.n, self.base.serial
        return Process(family, every["mu"], every["index"], every["rho"], n, further, serial)


def _range_of(parameter: Parameter) -> tuple[float, float]:
    return parameter.above + INSIDE, parameter.most


def _check_has_table(model: Process) -> None:
    if not model.has_table:
        raise InputError(
            f"{model.family.name} has a longer memory than a Markov chain, and cannot be fitted;"
            " estimate it elsewhere, and give its label as the model"
        )


def candidate_of(model: Process, names: Collection[str] | None = None) -> Candidate:
    """Return the candidate that estimates `names` in this model; by default what `fit` would."""
    _check_has_table(model)
    parameters = model.family.parameters
    ranges = {
        "mu": (MIN_MEAN, highest_mean(model.n)),
        **{each.name: _range_of(each) for each in parameters},
        "rho": (0.0, MAX_RHO),
    }
    if names is None:
        names = ["mu", *(each.name for each in parameters if each.default is None)]
        names += ["rho"] if model.family.takes_rho and model.is_dependent else []
    return Candidate(model, {name: ends for name, ends in ranges.items() if name in names})


def open_template(label: object) -> tuple[Template, dict[str, tuple[float, float]]]:
    """Parse a label, and give the ranges of the parameters that have no value and no default."""
    if not isinstance(label, str):
        raise InputError(f"a family is written like 'zip' or 'poi(serial=inarch)', not {label!r}")
    term, *others = parse_terms(label)
    if others:
        raise InputError(f"{label.strip()}: give one family")
    left_open = [
        each
        for each in family_named(term.name).parameters
        if each.default is None and each.name not in dict(term.keywords)
    ]
    examples = tuple((each.name, number(each.example)) for each in left_open)
    filled = str(Term(term.name, term.positional, term.keywords + examples))
    try:
        template = parse_process(filled)
    except InputError as error:
        raise InputError(str(error).replace(filled, label.strip(), 1)) from None
    return template, {each.name: _range_of(each) for each in left_open}


def _items(template: Template, n: int | None) -> int | None:
    name = template.family.name
    if not template.family.is_bounded and n is not None:
        raise InputError(f"n, the number of items, goes with a bounded family, and {name} is not")
    if template.family.is_bounded and (n or template.n) is None:
        raise InputError(f"the family {name} needs n, the number of items")
    if n and template.n and n != template.n:
        raise InputError(f"n is {n}, but the family's label says {template.n}; give it once")
    return n or template.n


def _of_family(label: object, n: int | None) -> list[Candidate]:
    template, own = open_template(label)
    family = template.family
    n = _items(template, n)
    base = template.complete(mu=MIN_MEAN, n=n)
    _check_has_table(base)
    ranges = {"mu": (MIN_MEAN, highest_mean(n))} if template.mu is None else {}
    ranges |= own
    if template.rho is not None or not family.takes_rho:
        return [Candidate(base.canonical, ranges)]
    dependent = Candidate(base, ranges | {"rho": (0.0, MAX_RHO)})
    return [dependent] if family.law is None else [Candidate(base.canonical, ranges), dependent]


def unchosen_candidates(family: str | None, n: int | None) -> list[Candidate]:
    """Return the overdispersed candidates, which the default for bounded counts leaves out."""
    if family is not None or n is None or n == 1:
        return []
    return [each for each in _of_family("bb", n) if n <= _MOST_DEPENDENT_N or not each.is_dependent]


def candidates(family: str | None, n: int | None) -> list[Candidate]:
    """Return the candidates of a family's label, or else the usual ones. All have the same n."""
    n = None if n is None else whole_number(n, "n", 1, MAX_N)
    if family is not None:
        return _of_family(family, n)
    names = DEFAULT_FAMILIES if n is None else DEFAULT_BOUNDED_FAMILIES
    return [each for name in names for each in _of_family(name, n)]


Model = TypeVar("Model", Process, RowModel)


class FittedCandidate(NamedTuple, Generic[Model]):
    """One of the models that a fit compared, with its estimates in place."""

    model: Model
    names: tuple[str, ...]  # of what was estimated
    loglik: float

    @property
    def scope(self) -> str:
        """The true models that it stands for, in words."""
        family = self.model.family.name
        if "rho" in self.names:
            return f"{family}, dependent or not"
        return f"{family}{'' if self.model.rho else ' and independent'}"


def candidates_of(fields: Fit) -> list[FittedCandidate[Process]]:
    """Return the candidates of a fit that is no regression, the chosen one first."""
    return [
        FittedCandidate(
            parse_process(row["model"]).complete(), tuple(row["estimates"]), row["loglik"]
        )
        for row in fields["candidates"]
    ]


def widest(candidates: Sequence[FittedCandidate[Model]]) -> FittedCandidate[Model]:
    """Return the candidate with the freest law, which holds the others as special cases."""
    return max(
        candidates, key=lambda fitted: (len({"rho", "index"} & {*fitted.names}), fitted.loglik)
    )


def akaike_weights(candidates: list[FittedCandidate[Model]]) -> np.ndarray:
    """Return the candidates' weights by AIC, which add up to 1."""
    scores = np.array([fitted.loglik - len(fitted.names) for fitted in candidates])
    return from_logs(scores)
