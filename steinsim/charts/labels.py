"""From labels to charts, and the order in which charts are listed."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

from steinsim._utils import registry
from steinsim.charts.base import DESIGNED_SIDES, ChartKind
from steinsim.charts.chart import MAX_MEMBERS, Chart, Scheme, checked_lam, sides_of
from steinsim.charts.kinds import KINDS
from steinsim.charts.weights import (
    Weight,
    function_weight,
    named_weight,
    stored_weight,
    weight_order,
)
from steinsim.errors import InputError, unknown
from steinsim.notation import Term, as_list, natural_order, number, parse_terms
from steinsim.processes.base import Parameter, own_values
from steinsim.processes.labels import parse_process, stored_process
from steinsim.processes.process import Template

PLUGIN_OPTIONS = ("side", "ratio")
PAPER_CHARTS = (
    "shewhart",
    "ewma",
    *(f"stein({weight})" for weight in ("linear", "root", "inverse", "pmf_shift")),
)
KIND_SPELLINGS = {"c_chart": "shewhart", "np_chart": "shewhart", "stein_ewma": "stein"}
_RATIO_IS_FOR = "ratio applies only to two-sided charts that are not CUSUMs"
_AS_WRITTEN = ""  # the side of a stored plug-in whose label names none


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
        Called with one count x ≥ 1 at a time. It must be finite, and not constant. On
        measurements x is a float, which is standardised if the model can give values below 0.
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
    if k is not None and number(ratio, "ratio") != 1:
        raise InputError(_RATIO_IS_FOR)
    options = {"side": side, "ratio": ratio} | ({} if k is None else {"k": k})
    kind = KINDS["stein" if k is None else "stein_cusum"]
    return _with_options(kind, function_weight(weight, name), None, options)


def _not_negative(options: Mapping[str, object], key: str) -> float | None:
    if key not in options:
        return None
    value = number(options[key], key)
    if not 0 <= value < math.inf:
        raise InputError(f"{key} must be finite and not negative, not {value:g}")
    return value


def _reference_value(options: Mapping[str, object], kind: ChartKind) -> float | None:
    """Return k. Without a weight it is on the scale of the observations, which may be signed."""
    if "k" in options and not kind.argument:
        return Parameter("k").checked(number(options["k"], "k"), kind.name)
    return _not_negative(options, "k")


def _head_start(options: Mapping[str, object], kind: ChartKind, side: str) -> float:
    """Return the head start. With two limits around one statistic, its sign says toward which."""
    if kind.uses_lam and side in ("both", *DESIGNED_SIDES):
        return Parameter("head_start").checked(number(options.get("head_start", 0)), kind.name)
    return _not_negative(options, "head_start") or 0.0


def _with_options(
    kind: ChartKind, weight: Weight | None, change: Template | None, written: Mapping[str, object]
) -> Chart:
    own = {p.name: number(written[p.name], p.name) for p in kind.parameters if p.name in written}
    options = {key: value for key, value in written.items() if key not in own}
    sides = sides_of(kind, change)
    side = str(options.get("side", sides[0]))
    if side not in sides:
        raise unknown(f"side of {kind.name}", side, sides)
    ratio = number(options.get("ratio", 1), "ratio")
    if not 0 < ratio < math.inf:
        raise InputError(f"ratio must be positive and finite, not {ratio:g}")
    if ratio != 1 and side not in ("both", _AS_WRITTEN):
        raise InputError(_RATIO_IS_FOR)
    if str(options.get("given", "past")) != "past":
        raise InputError(f"given can only be past, not {options['given']}")
    if str(options.get("limits", "exact")) != "exact":
        raise InputError(f"limits can only be exact in a label, not {options['limits']}")
    chart = Chart(
        kind,
        weight,
        side,
        ratio,
        _reference_value(options, kind),
        change,
        number(options.get("shift", 0), "shift"),
        _head_start(options, kind, side),
        str(options.get("given", "")),
        tuple(own_values(kind.name, kind.parameters, own).items()),
        of=str(options.get("of", "")),
        lam=checked_lam(options["lam"]) if "lam" in options else None,
        has_exact_limits="limits" in options,
    )
    return kind.completed(chart) if kind.completed else chart


def _named_kind(term: Term) -> ChartKind:
    kind: ChartKind | None = registry.record("chart", term.name) or KINDS.get(term.name)
    if kind is None and term.name not in KIND_SPELLINGS:
        raise registry.unknown_name("chart", term.name, KINDS, KIND_SPELLINGS)
    return kind or KINDS[KIND_SPELLINGS[term.name]]


def _stored_kind(term: Term) -> ChartKind:
    """For what may be a plug-in, a record with no code, which takes the label's parameters."""
    is_no_plugin = term.name in registry.RESERVED["chart"] or term.positional
    if is_no_plugin and term.name in KINDS:
        return KINDS[term.name]
    keys = dict(term.keywords)
    own = tuple(Parameter(key) for key in keys if key not in (*PLUGIN_OPTIONS, "lam"))
    sides = (_AS_WRITTEN, "both", "upper", "lower", *DESIGNED_SIDES)
    code = registry.not_at_hand(term.name)
    return ChartKind(
        term.name,
        options=PLUGIN_OPTIONS,
        parameters=own,
        sides=sides,
        uses_lam="lam" in keys,
        code=code,
    )


def _chart(term: Term, is_stored: bool = False) -> Chart:
    """Return the chart that a term names. One from a store needs no plug-in to be at hand."""
    kind = _stored_kind(term) if is_stored else _named_kind(term)
    options = dict(term.keywords)
    known = [*kind.options, *(parameter.name for parameter in kind.parameters)]
    known += ["lam"] if kind.uses_lam else []
    for key in options:
        if key not in known and key in ("lam", "lambda"):
            advice = "write it as lam" if kind.uses_lam else f"{kind.name} has none"
            raise InputError(f"{term}: {key} would be the chart's own λ, but {advice}")
        if key not in known:
            raise unknown(f"option of {kind.name}", key, known)
    if not kind.argument:
        if term.positional:
            raise InputError(f"{term}: {kind.name} takes only named options: {', '.join(known)}")
        return _with_options(kind, None, None, options)
    if len(term.positional) != 1 or not isinstance(argument := term.positional[0], Term):
        raise InputError(
            f"{term}: {kind.name} needs one argument, as in {kind.name}({kind.example})"
        )
    process_of = stored_process if is_stored else parse_process
    if kind.argument == "change":
        return _with_options(kind, None, process_of(str(argument)), options)
    change = process_of(str(options["change"])) if "change" in options else None
    weight = stored_weight(argument) if is_stored else named_weight(argument)
    return _with_options(kind, weight, change, options)


@lru_cache(maxsize=4096)
def stored_scheme(label: str) -> Scheme:
    """Return the charts of a stored label, without any user's code, so plug-ins cannot be run."""
    return tuple(_chart(term, is_stored=True) for term in parse_terms(label))


def unreserved_names(label: str) -> list[tuple[str, str]]:
    """Return the role and the name of all in a stored chart or scheme that may be a user's code."""
    names = []
    for chart in stored_scheme(label):
        names.append(("chart", chart.kind.name))
        names += [("weight", chart.weight.term.name)] if chart.weight else []
        names += [("family", chart.change.family.name)] if chart.change else []
    return [(role, name) for role, name in names if name not in registry.RESERVED[role]]


def parse_scheme(charts: object) -> Scheme:
    """Return the charts of a label, a Chart or a list of those, in the order given."""
    members: list[Chart] = []
    for chart in as_list(charts):
        if not isinstance(chart, str | Chart):
            hint = "; wrap a weight function in steinsim.stein()" if callable(chart) else ""
            raise InputError(f"a chart is written like 'stein(linear)', not {chart!r}{hint}")
        members += map(_chart, parse_terms(chart)) if isinstance(chart, str) else [chart]
    if not 1 <= len(members) <= MAX_MEMBERS:
        raise InputError(f"give 1 to {MAX_MEMBERS} charts, not {len(members)}")
    return tuple(members)


def is_joint(charts: object, asked: bool) -> bool:
    """Return whether charts are designed for their first signal: if asked, or joined by ``+``."""
    return len(parse_scheme(charts)) > 1 and (asked or len(as_list(charts)) == 1)


def in_grid_order(scheme: Scheme) -> Scheme:
    """Return a scheme with its charts in the one order that they have on a grid's axis."""
    return tuple(sorted(scheme, key=lambda chart: chart_order(chart.label)))


def chart_order(label: str) -> tuple[object, ...]:
    """Return a sort key for the label of a chart or a scheme: the paper's order, then by label."""
    scheme = stored_scheme(label)
    keys = []
    for chart in scheme:
        kind = registry.place("chart", chart.kind.name)
        keys.append((kind, weight_order(chart.weight), natural_order(chart.label)))
    return len(scheme), *keys
