"""The result of `fit` for a reader."""

from typing import Any

from steinsim.display.tables.model import TableBlock, printable
from steinsim.display.tables.rounding import with_error
from steinsim.display.text.document import Document, ListItem, counted, failures
from steinsim.results import Fit, FittedGroups, FittedModel

_OF_THE_LAW = ("mu", "index", "nu", "intraclass correlation", "rho")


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


def _candidates(found: Fit, names: list[str]) -> TableBlock:
    rows = [
        [
            _name(each),
            *(_parameter(each, name) for name in names),
            f"{each['loglik']:.2f}",
            f"{each['bic']:.2f}",
        ]
        for each in found["candidates"]
    ]
    return TableBlock("", ["candidate", *names, "log-lik.", "BIC"], rows)


def _coefficients(found: Fit, names: list[str]) -> TableBlock:
    is_bounded = found["regression"]["family"] in ("bin", "bb")
    mean = "rate for one unit of exposure" if found["regression"]["has_exposure"] else "mean"
    title = f"Coefficients, on the log of the {'odds' if is_bounded else mean}:"
    rows = [[printable(name), _parameter(found, name)] for name in names]
    return TableBlock(title, ["term", "estimate ± error"], rows)


def _of_series(found: Fit) -> Document:
    estimated = dict.fromkeys(name for each in found["candidates"] for name in each["estimates"])
    has_terms = "intercept" in found["estimates"] and "regression" in found
    terms = [name for name in found["estimates"] if has_terms and name not in _OF_THE_LAW]
    of_the_law = [name for name in _OF_THE_LAW if name in estimated]
    others = [name for name in estimated if not has_terms and name not in _OF_THE_LAW]
    summary = (
        "{counts:,} counts{of}: mean {mean:,.6g}, dispersion index {index:.3g}{around},"
        " autocorrelation {autocorrelation:.3f}, {zeros:,} zeros ({zeros_expected:.1f} expected)"
    ).format(
        **found["summary"] | {"mean": float(f"{found['summary']['mean']:.4g}")},
        of=f" of {found['column']}" if found.get("column") else "",
        around=" around the fitted means" if "regression" in found else "",
    )
    parts: list[str | TableBlock] = [summary, _candidates(found, of_the_law + others), ""]
    if terms:
        parts += [_coefficients(found, terms), ""]
    return [*parts, f"model: {found['model']}"]


def _of_groups(found: FittedGroups) -> Document:
    parts: list[str | TableBlock] = []
    for each in found["groups"]:
        parts += ["", f"== {each['group']}", *_of_series(each)]
    if found["failed"]:
        parts += ["", f"Not fitted: {counted(len(found['failed']), 'group')}"]
        parts += map(ListItem, failures(found["failed"]))
    return parts[1:]


def fit_parts(found: Any) -> Document:
    return _of_groups(found) if "groups" in found else _of_series(found)
