"""The result of `fit` for a reader."""

import math
from typing import Any

from steinsim.display.tables.model import TableBlock, printable
from steinsim.display.tables.rounding import with_error
from steinsim.display.text.document import Document, ListItem, failures
from steinsim.notation import counted
from steinsim.results import Between, Fit, FittedGroups, FittedModel

_LAW_PARAMETERS = ("mu", "index", "nu", "intraclass correlation", "rho")


def to_scale(value: float, scale: float) -> str:
    """Return a measurement with the decimals that show three digits of `scale`.

    >>> to_scale(74.00118, 0.0102), to_scale(1234.5, 400)
    ('74.0012', '1,234')
    """
    return f"{value:z,.{max(2 - math.floor(math.log10(scale)), 0)}f}"


def days_text(days: float) -> str:
    """Return a length of time, such as "1 day" or "0.25 days"."""
    return f"{days:{',.0f' if days >= 100 else '.3g'}} {'day' if days == 1 else 'days'}"


def ties_text(between: Between) -> str:
    """Return how finely the events are timed, and what became of those that coincide."""
    unit = between["resolution"]
    timed = f"to the {unit}"
    if not between["ties"]:
        return f"{timed}; no two events share one"
    return (
        f"{timed}; an interval of 0 counts as {between['tie_days'] / between['resolution_days']:g}"
        f" {unit}s ({counted(between['ties'], 'tie')})"
    )


def _parameter(candidate: FittedModel, name: str) -> str:
    if name not in candidate["estimates"]:
        return ""
    value, error = candidate["estimates"][name], candidate["se"][name]
    if error is not None:
        return with_error(value, error)
    reason = "at its bound" if name in candidate["at_edge"] else "undetermined"
    return f"{round(value, 6):.4g} ({reason})"


def _name(candidate: FittedModel) -> str:
    family = candidate["model"].partition("(")[0].partition(" ")[0]
    return f"{family}, {'AR(1)' if candidate['autoregressive'] else 'i.i.d.'}"


def _candidates(result: Fit, names: list[str]) -> TableBlock:
    rows = [
        [
            _name(candidate),
            *(_parameter(candidate, name) for name in names),
            f"{candidate['loglik']:.2f}",
            f"{candidate['bic']:.2f}",
        ]
        for candidate in result["candidates"]
    ]
    return TableBlock("", ["candidate", *names, "log-lik.", "BIC"], rows)


def _coefficients(result: Fit, names: list[str]) -> TableBlock:
    is_bounded = result["regression"]["family"] in ("bin", "bb")
    mean = "rate for one unit of exposure" if result["regression"]["has_exposure"] else "mean"
    title = f"Coefficients, on the log of the {'odds' if is_bounded else mean}:"
    rows = [[printable(name), _parameter(result, name)] for name in names]
    return TableBlock(title, ["term", "estimate ± error"], rows)


def _summary(result: Fit) -> str:
    summary: dict[str, Any] = {**result["summary"]}
    of = f" of {result['column']}" if result.get("column") else ""
    if "measurements" in summary:
        mean, sd = (to_scale(summary[name], summary["sd"]) for name in ("mean", "sd"))
        noun = "intervals, in days" if "between" in result else f"values{of}"
        return (
            f"{summary['measurements']:,} {noun}: mean {mean}, standard deviation {sd},"
            f" autocorrelation {summary['autocorrelation']:.3f}"
        )
    return (
        "{counts:,} counts{of}: mean {mean:,.6g}, dispersion index {index:.3g}{around},"
        " autocorrelation {autocorrelation:.3f}, {zeros:,} zeros ({zeros_expected:.1f} expected)"
    ).format(
        **summary | {"mean": float(f"{summary['mean']:.4g}")},
        of=of,
        around=" around the fitted means" if "regression" in result else "",
    )


def _series_parts(result: Fit) -> Document:
    estimated = dict.fromkeys(
        name for candidate in result["candidates"] for name in candidate["estimates"]
    )
    has_terms = "intercept" in result["estimates"] and "regression" in result
    terms = [name for name in result["estimates"] if has_terms and name not in _LAW_PARAMETERS]
    law_parameters = [name for name in _LAW_PARAMETERS if name in estimated]
    others = [name for name in estimated if not has_terms and name not in _LAW_PARAMETERS]
    summary = _summary(result)
    if held_back := result.get("held_back"):
        summary += f"; the last {counted(len(held_back['rows']), 'row')} held back as incomplete"
    parts: list[str | TableBlock] = [summary, _candidates(result, law_parameters + others), ""]
    if between := result.get("between"):
        parts.insert(1, f"The events are timed {ties_text(between)}.")
    if terms:
        parts += [_coefficients(result, terms), ""]
    return [*parts, f"model: {result['model']}"]


def _group_parts(result: FittedGroups) -> Document:
    parts: list[str | TableBlock] = []
    for group in result["groups"]:
        parts += ["", f"== {group['group']}", *_series_parts(group)]
    if result["failed"]:
        parts += ["", f"Not fitted: {counted(len(result['failed']), 'group')}"]
        parts += map(ListItem, failures(result["failed"]))
    return parts[1:]


def fit_parts(result: Any) -> Document:
    """Return the result of `fit`, for one series or for groups, as a document."""
    return _group_parts(result) if "groups" in result else _series_parts(result)
