"""What a chart is, and the checks on its settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from steinsim.charts.weights import FunctionWeight, Weight
from steinsim.errors import InputError
from steinsim.notation import Term, Value, as_list, number
from steinsim.processes.spec import Process, Template

DEFAULT_LAM = 0.1
MIN_LAM = 1e-6
MAX_MEMBERS = 8

Bounds = tuple[float, float]


def default_side(kind: str, has_change: bool) -> str:
    return "upper" if kind == "cusum" or has_change else "both"


@dataclass(frozen=True)
class Chart:
    """A chart without its model, λ and limit. `steinsim.stein` makes one; `str` gives its label."""

    kind: str
    weight: Weight | None = None
    side: str = "both"
    ratio: float = 1.0  # of the lower limit's distance from the centre line to the upper one's
    k: float | None = None  # a CUSUM's reference value
    change: Template | None = None  # the process that a CUSUM is made for, with its `shift`
    shift: float = 0.0
    head_start: float = 0.0

    @cached_property
    def label(self) -> str:
        positional = [self.weight.term] if self.weight else []
        options: dict[str, Value] = {}
        if self.change and self.weight:
            options["change"] = self.change.term
        elif self.change:
            positional.append(self.change.term)
        if self.shift:
            options["shift"] = self.shift
        if self.k is not None:
            options["k"] = self.k
        if self.side != default_side(self.kind, self.change is not None):
            options["side"] = Term(self.side)
        if self.ratio != 1:
            options["ratio"] = self.ratio
        if self.head_start:
            options["head_start"] = self.head_start
        return str(Term(self.kind, tuple(positional), tuple(options.items())))

    def __str__(self) -> str:
        return self.label

    @property
    def is_cusum(self) -> bool:
        return self.kind.endswith("cusum")

    @property
    def uses_lam(self) -> bool:
        return self.kind in ("ewma", "stein")

    def centre(self, model: Process) -> float:
        return 0.0 if self.is_cusum else 1.0 if self.kind == "stein" else model.mu

    @property
    def reach(self) -> Bounds:
        """How far below and above the centre line the control limits lie when the limit is 1."""
        if self.side == "unbiased":
            raise InputError(
                f"{self} has no limits until it is designed: run `steinsim design` and use the "
                "chart that it reports, or set arl0 in a study file"
            )
        below = math.inf if self.side == "upper" else self.ratio
        return below, math.inf if self.side == "lower" else 1.0

    def bounds(self, model: Process, limit: float) -> Bounds:
        """The lower and the upper control limit; infinite on a side that is not watched."""
        centre, (below, above) = self.centre(model), self.reach
        lower = -math.inf if math.isinf(below) else number(centre - below * limit)
        return lower, math.inf if math.isinf(above) else number(centre + above * limit)


Scheme = tuple[Chart, ...]
ChartLike = str | Chart | Sequence[str | Chart]


def scheme_label(scheme: Scheme) -> str:
    return "+".join(chart.label for chart in scheme)


def weight_fingerprints(scheme: Scheme) -> dict[str, str]:
    """What identifies each weight that is a Python function, by its name."""
    weights = [chart.weight for chart in scheme]
    return {w.term.name: w.fingerprint for w in weights if isinstance(w, FunctionWeight)}


def checked_lam(value: object) -> float:
    lam = number(value, "lam")
    if not MIN_LAM <= lam <= 1:
        raise InputError(f"lam must be from {MIN_LAM:g} to 1, not {lam:g}")
    return lam


def checked_limit(value: object) -> float:
    limit = number(value, "limit")
    if not 0 < limit < math.inf:
        raise InputError(
            f"limit must be positive and finite, not {limit:g}: it is the distance from the centre"
            " line"
        )
    return limit


def checked_limits(values: object, scheme: Scheme) -> tuple[float, ...]:
    """One limit for each chart of a scheme."""
    limits = tuple(map(checked_limit, as_list(values)))
    if len(limits) != len(scheme):
        raise InputError(
            f"{scheme_label(scheme)} needs {len(scheme)} limit(s), one for each chart, not"
            f" {len(limits)}"
        )
    return limits
