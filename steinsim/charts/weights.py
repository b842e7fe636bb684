"""Weight functions f of the Stein charts. On counts they use f(1), f(2), … and never f(0)."""

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from steinsim._utils import registry
from steinsim._utils.registry import Code
from steinsim.errors import InputError
from steinsim.notation import Term, number, whole_number
from steinsim.processes.distributions import Law
from steinsim.processes.time_varying import RowLaw

NAMES = ("linear", "root", "inverse", "pmf_shift", "power", "knots", "log", "cube")
_POWERS = {"linear": 1.0, "root": 0.5, "cube": 3.0}  # on measurements
_STEP = 1e-5  # of a difference quotient, relative to its place
MAX_POWER = 8
_RESERVED = registry.RESERVED["weight"]
_PAPER_SHIFT = 2
_PROBED_COUNTS = [*range(1, 4096), *range(4096, 2**16, 61)]
# Of either sign, 64 values in each doubling from 10⁻¹² to 10¹². None is a whole number.
_PROBED_SIZES = np.ldexp(np.arange(64, 128) + 1 / 3, np.arange(-46, 34)[:, None]).ravel()


@dataclass(frozen=True)
class NamedWeight:
    """A weight that its label defines in full."""

    term: Term
    # `power(1/4)` is labelled `root`, which is right for counts but not for measurements.
    was_fourth_root: bool = field(default=False, compare=False)
    code = None

    @property
    def suits_counts(self) -> bool:
        return self.term.name not in ("log", "cube")

    def __call__(self, counts: np.ndarray, law: Law | RowLaw) -> np.ndarray:
        """Return f at these counts. `law` is the in-control one, which only pmf_shift uses."""
        given = [number(value) for value in self.term.positional]
        match self.term.name:
            case "linear":
                return np.abs(counts - 1.0)
            case "root":
                return np.sqrt(np.sqrt(np.abs(counts - 1.0)))
            case "inverse":
                return 1 / (counts + 1.0)
            case "pmf_shift":
                shifted = counts + (int(given[0]) if given else _PAPER_SHIFT)
                return np.exp(law.logpmf(shifted))
            case "power":
                return np.abs(counts - 1.0) ** given[0]
            case "knots":
                knots = [int(key[1:]) for key, _ in self.term.keywords]
                logs = [math.log(number(value)) for _, value in self.term.keywords]
                return np.exp(np.interp(counts, knots, logs))
        raise self._not_at_hand()

    def with_slope(self, values: np.ndarray, is_signed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return f and f′ at some measurements, which may be below 0 if they are signed."""
        name = self.term.name
        if name not in NAMES:
            raise self._not_at_hand()
        if name not in (*_POWERS, "power", "log"):
            raise InputError(
                f"the weight {self.term} is only for counts", "use linear, root, log or cube"
            )
        power = number(self.term.positional[0]) if name == "power" else _POWERS.get(name, 0)
        if is_signed and (name == "log" or power % 1):
            raise InputError(
                f"the weight {self.term} is only for measurements above 0", "use linear or cube"
            )
        if name == "log":
            return np.log(values), 1 / values
        return values**power, power * values ** (power - 1)

    def _not_at_hand(self) -> InputError:
        return InputError(
            f"the weight {self.term} is a Python function that is not at hand; "
            "pass it again with steinsim.stein(), or load its plug-in"
        )


@dataclass(frozen=True)
class FunctionWeight:
    """A user's function. The fingerprint of its values tells a store when it has changed."""

    term: Term
    fingerprint: str
    function: Callable[[int], float] = field(compare=False)
    code: Code | None = None  # of a plug-in
    was_fourth_root = False
    measured_fingerprint: str = ""  # of its values between and below the counts
    suits_counts = True

    @cached_property
    def on_measurements(self) -> "FunctionWeight":
        """Itself, told apart from a function that agrees with it only at the counts.

        This waits until it is needed, as a weight for counts is promised nothing but counts.
        """
        if self.code or self.measured_fingerprint:
            return self
        places = [*_PROBED_SIZES.tolist(), *(-_PROBED_SIZES).tolist()]
        return replace(self, measured_fingerprint=_fingerprint(self.function, places))

    def with_slope(self, values: np.ndarray, is_signed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return f and f′ at some measurements, the latter as a central difference quotient."""
        steps = _STEP * (np.maximum(np.abs(values), 1) if is_signed else values)
        return self(values), (self(values + steps) - self(values - steps)) / (2 * steps)

    def __call__(self, counts: np.ndarray, law: Law | RowLaw | None = None) -> np.ndarray:
        distinct, where = np.unique(counts, return_inverse=True)
        values = []
        for count in distinct.tolist():
            try:
                values.append(float(self.function(count)))
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"the weight {self.term} fails at x = {count}: {error!r}"
                ) from error
        return np.array(values)[where]


Weight = NamedWeight | FunctionWeight


def _knots(term: Term) -> Term:
    values: dict[int, float] = {}
    for key, value in term.keywords:
        if not re.fullmatch(r"f[1-9]\d{0,6}", key):
            raise InputError(f"{term}: name each knot by its count, from 1, as in f1=1, f4=0.2")
        values[int(key[1:])] = height = number(value, key)
        if not 1e-12 <= height <= 1e12:
            raise InputError(f"{term}: {key} must be from 1e-12 to 1e12, not {height:g}")
    if term.positional or len(values) < 2:
        raise InputError(f"{term}: give two or more knots, as in knots(f1=1, f4=0.2)")
    return Term("knots", keywords=tuple((f"f{x}", values[x]) for x in sorted(values)))


def _canonical(term: Term) -> Term:
    if term.name == "knots":
        return _knots(term)
    allowed = {"power": [1], "pmf_shift": [0, 1]}.get(term.name, [0])
    if term.keywords or len(term.positional) not in allowed:
        takes = f"one number, as in {term.name}(3)" if 1 in allowed else "no parameters"
        raise InputError(f"the weight {term.name} takes {takes}")
    if term.name == "power":
        power = number(term.positional[0], "the power")
        if not 0 < power <= MAX_POWER:
            raise InputError(f"the power must be above 0 and at most {MAX_POWER}, not {power:g}")
        return {1: Term("linear"), 0.25: Term("root")}.get(power, term)
    if term.positional:
        shift = whole_number(term.positional[0], "the shift of the pmf", -10_000, 10_000)
        return Term("pmf_shift") if shift == _PAPER_SHIFT else term
    return term


def named_weight(term: Term) -> Weight:
    with_parameters: Callable[[Term], Weight] | None = registry.record("weight", term.name)
    if with_parameters is not None:
        return with_parameters(term)
    if term.name not in NAMES:
        raise registry.unknown_name("weight", term.name, NAMES)
    canonical = _canonical(term)
    return NamedWeight(canonical, (term.name, canonical.name) == ("power", "root"))


def stored_weight(term: Term) -> NamedWeight:
    """A weight from a store, where other names may stand for a function that is not at hand."""
    if term.name in _RESERVED:
        return NamedWeight(_canonical(term))
    return NamedWeight(replace(term, keywords=tuple(sorted(term.keywords))))


def weight_order(weight: Weight | None) -> int:
    return registry.place("weight", weight.term.name if weight else "")


def _probe(function: Callable[[Any], float], x: float) -> float:
    try:
        return float(function(x))
    except Exception:  # reported if a process ever reaches this value
        return math.nan


def _fingerprint(function: Callable[[Any], float], places: Sequence[float]) -> str:
    with np.errstate(all="ignore"):
        values, again = (" ".join(f"{_probe(function, x):.9g}" for x in places) for _ in range(2))
    if values != again:
        raise InputError(
            "a weight must give the same value whenever it is given the same count, and this one"
            " does not; only the step of a plug-in chart may draw random numbers"
        )
    return hashlib.blake2b(values.encode(), digest_size=8).hexdigest()


def function_weight(function: Callable[[int], float], name: str | None) -> FunctionWeight:
    if not callable(function):
        raise InputError(f"a weight must be a function of the count, not {function!r}")
    if name is not None and (not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name in _RESERVED):
        raise InputError(
            f"cannot name a weight {name!r}: use up to 40 lower-case letters, digits and '_', "
            f"starting with a letter, and none of {', '.join(_RESERVED)}"
        )
    fingerprint = _fingerprint(function, _PROBED_COUNTS)
    return FunctionWeight(Term(name or f"f_{fingerprint[:8]}"), fingerprint, function)
