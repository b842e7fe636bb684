"""Charts by name, and the checks on their settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from steinsim.charts.weights import Weight, function_weight, named_weight, stored_weight, weight_order
from steinsim.errors import InputError, unknown
from steinsim.notation import Term, Value, natural_order, number, parse_terms
from steinsim.processes.spec import Process

KINDS = ("shewhart", "ewma", "stein")
SIDES = ("both", "upper", "lower", "unbiased")
DEFAULT_LAM = 0.1
MIN_LAM = 1e-6
MAX_MEMBERS = 8

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Chart:
    """A chart without its model, λ and limit. `steinsim.stein` makes one; `str` gives its label."""

    kind: str
    weight: Weight | None = None
    side: str = "both"
    ratio: float = 1.0  # of the lower limit's distance from the centre line to the upper one's

    @cached_property
    def label(self) -> str:
        options: dict[str, Value] = {}
        if self.side != "both":
            options["side"] = Term(self.side)
        if self.ratio != 1:
            options["ratio"] = self.ratio
        return str(Term(self.kind, (self.weight.term,) if self.weight else (), (*options.items(),)))

    def __str__(self) -> str:
        return self.label

    def centre(self, model: Process) -> float:
        return 1.0 if self.kind == "stein" else model.mu

    @property
    def reach(self) -> Bounds:
        """How far below and above the centre line the control limits lie when the limit is 1."""
        if self.side == "unbiased":
            raise InputError(
                f"{self} has no limits until it is designed: run `steinsim design`, "
                "and use the chart that it reports"
            )
        below = math.inf if self.side == "upper" else self.ratio
        return below, math.inf if self.side == "lower" else 1.0

    def bounds(self, model: Process, limit: float) -> Bounds:
        """The lower and the upper control limit; infinite on a side that is not watched."""
        centre, (below, above) = self.centre(model), self.reach
        return number(centre - below * limit), number(centre + above * limit)


Scheme = tuple[Chart, ...]
ChartLike = str | Chart | Sequence[str | Chart]


def stein(
    weight: Callable[[int], float],
    name: str | None = None,
    *,
    side: str = "both",
    ratio: float = 1.0,
) -> Chart:
    """A Stein EWMA chart with any function as its weight.

    Parameters
    ----------
    weight
        Called with one count x ≥ 1 at a time. It must be finite, and not constant.
    name
        The chart's label is ``stein(name)``. By default it is derived from the function's values.
    side, ratio
        As in the notation: which limits are watched, and how asymmetric they are.

    Examples
    --------
    >>> import math
    >>> str(stein(math.log, name="log"))
    'stein(log)'
    """
    options = {"side": Term(side), "ratio": ratio}
    return Chart("stein", function_weight(weight, name), *_limit_options(options))


def _limit_options(options: Mapping[str, object]) -> tuple[str, float]:
    side, ratio = str(options.get("side", "both")), number(options.get("ratio", 1), "ratio")
    if side not in SIDES:
        raise unknown("side", side, SIDES)
    if not 0 < ratio < math.inf:
        raise InputError(f"ratio must be positive and finite, not {ratio:g}")
    if ratio != 1 and side != "both":
        raise InputError(f"ratio applies to two-sided limits, not to side={side}")
    return side, ratio


def _chart(term: Term, weight_of: Callable[[Term], Weight]) -> Chart:
    if term.name not in KINDS:
        raise unknown("chart", term.name, KINDS)
    options = dict(term.keywords)
    for key in options:
        if key not in ("side", "ratio"):
            raise unknown(f"option of {term.name}", key, ["side", "ratio"])
    if term.name != "stein":
        if term.positional:
            raise InputError(f"{term}: only stein takes a weight")
        return Chart(term.name, None, *_limit_options(options))
    if len(term.positional) != 1 or not isinstance(term.positional[0], Term):
        raise InputError(f"{term}: stein needs one weight, as in stein(linear)")
    return Chart("stein", weight_of(term.positional[0]), *_limit_options(options))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Scheme:
    return tuple(_chart(term, named_weight) for term in parse_terms(text))


@lru_cache(maxsize=4096)
def stored_scheme(label: str) -> Scheme:
    """The charts of a stored label. One whose weight was a Python function cannot be run."""
    return tuple(_chart(term, stored_weight) for term in parse_terms(label))


def parse_scheme(charts: object) -> Scheme:
    """The charts of a label, a Chart or a list of those, in the order given."""
    members: list[Chart] = []
    for chart in charts if isinstance(charts, list | tuple) else [charts]:
        if not isinstance(chart, str | Chart):
            hint = "; wrap a weight function in steinsim.stein()" if callable(chart) else ""
            raise InputError(f"a chart is written like 'stein(linear)', not {chart!r}{hint}")
        members += _parse(chart) if isinstance(chart, str) else [chart]
    if not 1 <= len(members) <= MAX_MEMBERS:
        raise InputError(f"give 1 to {MAX_MEMBERS} charts, not {len(members)}")
    return tuple(members)


def scheme_label(scheme: Scheme) -> str:
    return "+".join(chart.label for chart in scheme)


def in_grid_order(scheme: Scheme) -> Scheme:
    """The one order that a scheme's charts have on a grid's axis."""
    return tuple(sorted(scheme, key=lambda chart: chart_order(chart.label)))


def chart_order(label: str) -> tuple[object, ...]:
    """A sort key for the labels of charts and schemes: the paper's order, then by label."""
    scheme = stored_scheme(label)
    return len(scheme), *(
        (KINDS.index(chart.kind), weight_order(chart.weight), natural_order(chart.label))
        for chart in scheme
    )


def checked_lam(value: object) -> float:
    lam = number(value, "lam")
    if not MIN_LAM <= lam <= 1:
        raise InputError(f"lam must be from {MIN_LAM:g} to 1, not {lam:g}")
    return lam


def checked_limit(value: object) -> float:
    limit = number(value, "limit")
    if not 0 < limit < math.inf:
        raise InputError(
            f"limit must be positive and finite, not {limit:g}: it is the distance from the centre line"
        )
    return limit


def checked_limits(values: object, scheme: Scheme) -> tuple[float, ...]:
    """One limit for each chart of a scheme."""
    several = hasattr(values, "__len__") and not isinstance(values, str) and getattr(values, "ndim", 1)
    limits = tuple(map(checked_limit, values if several else [values]))  # type: ignore[arg-type]
    if len(limits) != len(scheme):
        raise InputError(
            f"{scheme_label(scheme)} needs {len(scheme)} limit(s), one for each chart, not {len(limits)}"
        )
    return limits
