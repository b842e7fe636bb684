"""Weight functions f of the Stein charts. The charts use f(1), f(2), … and never f(0)."""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from steinsim.errors import InputError, unknown
from steinsim.notation import Term
from steinsim.processes.marginals import model_pmf
from steinsim.processes.spec import Process

_BUILT_IN: dict[str, Callable[[np.ndarray, Process], np.ndarray]] = {
    "linear": lambda x, model: np.abs(x - 1.0),
    "root": lambda x, model: np.sqrt(np.sqrt(np.abs(x - 1.0))),
    "inverse": lambda x, model: 1 / (x + 1.0),
    "pmf_shift": lambda x, model: model_pmf(model, x + 2),
}
_PROBED_COUNTS = [*range(1, 4096), *range(4096, 2**16, 61)]


@dataclass(frozen=True)
class NamedWeight:
    """A weight that its label defines in full."""

    term: Term

    def __call__(self, counts: np.ndarray, model: Process) -> np.ndarray:
        return _BUILT_IN[self.term.name](counts, model)


@dataclass(frozen=True)
class FunctionWeight:
    """A user's function. The fingerprint of its values tells a store when it has changed."""

    term: Term
    fingerprint: str
    function: Callable[[int], float] = field(compare=False)

    def __call__(self, counts: np.ndarray, model: Process) -> np.ndarray:
        values = []
        for count in counts.tolist():
            try:
                values.append(float(self.function(count)))
            except Exception as error:
                raise InputError(f"the weight {self.term} fails at x = {count}: {error!r}") from error
        return np.array(values)


Weight = NamedWeight | FunctionWeight


def named_weight(term: Term) -> NamedWeight:
    if term.name not in _BUILT_IN:
        raise unknown("weight", term.name, _BUILT_IN)
    if term.positional or term.keywords:
        raise InputError(f"the weight {term.name} takes no parameters")
    return NamedWeight(term)


def stored_weight(term: Term) -> NamedWeight:
    """A weight from a store, where an unknown name stands for a function that is not at hand."""
    return named_weight(term) if term.name in _BUILT_IN else NamedWeight(term)


def weight_order(weight: Weight | None) -> int:
    names = list(_BUILT_IN)
    return names.index(weight.term.name) if weight and weight.term.name in names else len(names)


def _probe(function: Callable[[int], float], count: int) -> float:
    try:
        return float(function(count))
    except Exception:  # reported if a process ever reaches this count
        return math.nan


def function_weight(function: Callable[[int], float], name: str | None) -> FunctionWeight:
    if not callable(function):
        raise InputError(f"a weight must be a function of the count, not {function!r}")
    if name is not None and (not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name in _BUILT_IN):
        raise InputError(
            f"cannot name a weight {name!r}: use up to 40 lower-case letters, digits and '_', "
            f"starting with a letter, and none of {', '.join(_BUILT_IN)}"
        )
    with np.errstate(all="ignore"):
        values = " ".join(f"{_probe(function, count):.9g}" for count in _PROBED_COUNTS)
    fingerprint = hashlib.blake2b(values.encode(), digest_size=8).hexdigest()
    return FunctionWeight(Term(name or f"f_{fingerprint[:8]}"), fingerprint, function)
