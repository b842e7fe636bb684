"""From labels to charts, and the order in which charts are listed."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

from steinsim.charts.spec import MAX_MEMBERS, Chart, Scheme, default_side
from steinsim.charts.weights import (
    Weight,
    function_weight,
    named_weight,
    stored_weight,
    weight_order,
)
from steinsim.errors import InputError, unknown
from steinsim.notation import Term, as_list, natural_order, number, parse_terms
from steinsim.processes.spec import parse_process

OPTIONS = {
    "shewhart": ("side", "ratio"),
    "ewma": ("side", "ratio"),
    "stein": ("side", "ratio"),
    "cusum": ("k", "side", "head_start"),
    "stein_cusum": ("k", "change", "shift", "side", "head_start"),
    "lr_cusum": ("shift", "head_start"),
}
PAPER_CHARTS = (
    "shewhart",
    "ewma",
    *(f"stein({weight})" for weight in ("linear", "root", "inverse", "pmf_shift")),
)
DEFAULT_STEIN_K = 0.25
_EXAMPLES = {"stein": "linear", "stein_cusum": "pmf_shift", "lr_cusum": "nb(index=2)"}


def stein(
    weight: Callable[[int], float],
    name: str | None = None,
    *,
    side: str = "both",
    ratio: float = 1.0,
    k: float | None = None,
) -> Chart:
    """A Stein chart with any function as its weight.

    Parameters
    ----------
    weight
        Called with one count x ≥ 1 at a time. It must be finite, and not constant.
    name
        The chart's label is ``stein(name)``. By default it is derived from the function's values.
    side, ratio
        As in the notation: which limits are watched, and how asymmetric they are.
    k
        A reference value, for the Stein CUSUM instead of the Stein EWMA.

    Examples
    --------
    >>> import math
    >>> str(stein(math.log, name="log"))
    'stein(log)'
    """
    options = {"side": side, "ratio": ratio} | ({} if k is None else {"k": k})
    return _with_options(
        "stein" if k is None else "stein_cusum", function_weight(weight, name), options
    )


def _not_negative(options: Mapping[str, object], key: str) -> float | None:
    if key not in options:
        return None
    value = number(options[key], key)
    if not 0 <= value < math.inf:
        raise InputError(f"{key} must be finite and not negative, not {value:g}")
    return value


def _with_options(kind: str, weight: Weight | None, options: Mapping[str, object]) -> Chart:
    change = parse_process(str(options["change"])) if "change" in options else None
    k, shift = _not_negative(options, "k"), number(options.get("shift", 0), "shift")
    side = str(options.get("side", default_side(kind, change is not None)))
    sides = ["upper", "lower"] if change is None else ["upper"]
    sides += ["both"] * (kind != "cusum") + ["unbiased"] * (kind in ("ewma", "stein"))
    if side not in sides:
        raise unknown(f"side of {kind}", side, sides)
    ratio = number(options.get("ratio", 1), "ratio")
    if not 0 < ratio < math.inf:
        raise InputError(f"ratio must be positive and finite, not {ratio:g}")
    if ratio != 1 and (side != "both" or k is not None):
        raise InputError("ratio applies only to two-sided Shewhart and EWMA charts")
    if kind == "cusum" and k is None:
        raise InputError("cusum needs its reference value, as in cusum(k=2.5)")
    if (change and k is not None) or (shift and not change):
        raise InputError(f"{kind} takes either k, or change with an optional shift")
    if kind == "stein_cusum" and k is None and change is None:
        k = DEFAULT_STEIN_K
    return Chart(
        kind, weight, side, ratio, k, change, shift, _not_negative(options, "head_start") or 0.0
    )


def _chart(term: Term, weight_of: Callable[[Term], Weight]) -> Chart:
    kind, options = term.name, dict(term.keywords)
    if kind not in OPTIONS:
        raise unknown("chart", kind, OPTIONS)
    for key in options:
        if key not in OPTIONS[kind]:
            raise unknown(f"option of {kind}", key, OPTIONS[kind])
    if kind not in _EXAMPLES:
        if term.positional:
            raise InputError(f"{term}: {kind} takes only named options: {', '.join(OPTIONS[kind])}")
        return _with_options(kind, None, options)
    if len(term.positional) != 1 or not isinstance(argument := term.positional[0], Term):
        raise InputError(f"{term}: {kind} needs one argument, as in {kind}({_EXAMPLES[kind]})")
    if kind == "lr_cusum":
        return _with_options(kind, None, options | {"change": argument})
    return _with_options(kind, weight_of(argument), options)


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
    for chart in as_list(charts):
        if not isinstance(chart, str | Chart):
            hint = "; wrap a weight function in steinsim.stein()" if callable(chart) else ""
            raise InputError(f"a chart is written like 'stein(linear)', not {chart!r}{hint}")
        members += _parse(chart) if isinstance(chart, str) else [chart]
    if not 1 <= len(members) <= MAX_MEMBERS:
        raise InputError(f"give 1 to {MAX_MEMBERS} charts, not {len(members)}")
    return tuple(members)


def is_joint(charts: object, asked: bool) -> bool:
    """Whether charts are designed for their first signal: if asked, or if joined in one label."""
    return len(parse_scheme(charts)) > 1 and (asked or len(as_list(charts)) == 1)


def in_grid_order(scheme: Scheme) -> Scheme:
    """The one order that a scheme's charts have on a grid's axis."""
    return tuple(sorted(scheme, key=lambda chart: chart_order(chart.label)))


def chart_order(label: str) -> tuple[object, ...]:
    """A sort key for the labels of charts and schemes: the paper's order, then by label."""
    scheme = stored_scheme(label)
    return len(scheme), *(
        (list(OPTIONS).index(chart.kind), weight_order(chart.weight), natural_order(chart.label))
        for chart in scheme
    )
