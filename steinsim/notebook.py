"""How results look in a notebook.

They are plain dicts, strings and Datasets, which cannot show themselves. So IPython is given a
formatter for those types, which passes over every value that is not one of steinsim's results.
"""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from steinsim import results
from steinsim.display.tables.model import TableBlock
from steinsim.display.text import designs, stores
from steinsim.display.text.document import Document, as_html, format_of, group_warnings
from steinsim.display.text.fits import fit_parts
from steinsim.notation import lam_prefix, limit_text, number_label

Bundle = dict[str, str] | None


def _preformatted(text: str) -> str:
    return f'<pre style="white-space: pre; overflow-x: auto">{escape(text)}</pre>'


def _warnings(fields: dict[str, Any], by_group: dict[str, list[str]]) -> str:
    warnings = [*fields.get("warnings", ()), *group_warnings(by_group)]
    return as_html([f"Warning: {warning}" for warning in warnings])


def _details(summary: str, html: str) -> str:
    return f"<details><summary>{summary}</summary>{html}</details>"


def _described(describe: Callable[[Any], Document], result: dict[str, Any]) -> str:
    by_group = {group["group"]: group["warnings"] for group in result.get("groups", ())}
    return as_html(describe(result)) + _warnings(result, by_group)


def _monitored_groups(result: Any) -> str:
    from steinsim.monitoring.report.text import monitor_summary

    by_group = {name: group.warnings for name, group in result["groups"].items()}
    return _preformatted(monitor_summary(result)) + _warnings(result, by_group)


_DICTS: dict[Any, Callable[[Any], str]] = {
    results.Arl: partial(_described, designs.arl_parts),
    results.Design: partial(_described, designs.design_parts),
    results.LamChoice: partial(_described, designs.lam_parts),
    results.Tuning: partial(_described, designs.tuning_parts),
    results.Fit: partial(_described, fit_parts),
    results.FittedGroups: partial(_described, fit_parts),
    results.Run: partial(_described, stores.run_parts),
    results.Status: partial(_described, stores.status_parts),
    results.Examples: partial(_described, stores.examples_parts),
    results.MonitoredGroups: _monitored_groups,
    results.Reproduction: lambda result: _preformatted(result["text"]),
}


def _dict_bundle(result: dict[Any, Any]) -> Bundle:
    """Show a result that is known by its keys, so also one that was saved and loaded."""
    for kind, html in _DICTS.items():
        if kind.__required_keys__ <= result.keys() <= kind.__annotations__.keys():
            keys = _details("dict", as_html([f"Its keys: {', '.join(result)}"]))
            return {"text/html": html(result) + keys}
    return None


def _text_bundle(text: str) -> Bundle:
    format = format_of(text)
    if format in ("markdown", "html"):
        return {f"text/{format}": text}
    return {"text/html": _preformatted(text)} if format else None


def _dataset_bundle(result: Any) -> Bundle:
    """Show the result of `monitor`, but not a slice of it, to which the verdict does not apply."""
    if "verdict" not in result.attrs or "first_alarm" not in result:
        return None
    is_whole = result.sizes.get("row") == result.attrs.get("false_alarm_rows")
    if not is_whole or "chart" not in result.dims:
        return None
    from steinsim.monitoring.report import findings
    from steinsim.monitoring.result import checked_result

    result = checked_result(result)
    parts = [
        result.verdict,
        *findings.episodes(result),
        *(f"{name}: {value}" for name, value in findings.facts(result)),
        findings.alarm_table(result),
        findings.false_alarms(result),
        *findings.price_tables(result),
    ]
    dataset = _details("Dataset", result._repr_html_())
    return {"text/html": as_html(parts) + _warnings(result.attrs, {}) + dataset}


def _monitor_bundle(monitor: Any) -> Bundle:
    limits = [*map(limit_text, monitor.limits)] or ["by row"] * len(monitor.charts)
    rows = [
        [chart, limit, "none" if first is None else f"row {first}"]
        for (chart, first), limit in zip(monitor.first_alarms.items(), limits, strict=True)
    ]
    lam = f"{lam_prefix(monitor.charts)}λ = {number_label(monitor.lam)}"
    title = f"Monitor of {monitor.model}, {lam}, at row {monitor.row}"
    table = as_html([TableBlock(title, ["chart", "limit", "first alarm"], rows)])
    return {"text/html": table + _warnings({"warnings": monitor.warnings}, {})}


def _show(ours: Callable[[Any], Bundle], earlier: Callable[[Any], Any] | None, value: Any) -> Any:
    """IPython sends subclasses here too, and then no longer asks for their own bundles."""
    if own := getattr(value, "_repr_mimebundle_", None):
        return own(include=None, exclude=None)
    try:
        bundle = ours(value)
    except (AttributeError, LookupError, TypeError, ValueError):  # a look-alike, or an edited one
        bundle = None
    return bundle or (earlier(value) if earlier else None)


def register(shell: Any) -> None:
    """Make an IPython shell show steinsim's results as text and tables."""
    formatter = shell.display_formatter.mimebundle_formatter
    for kind, ours in ((dict, _dict_bundle), (str, _text_bundle)):
        formatter.for_type(kind, partial(_show, ours, formatter.for_type(kind)))
    for *name, own in (
        ("xarray.core.dataset", "Dataset", _dataset_bundle),
        ("steinsim.monitoring.online", "Monitor", _monitor_bundle),
    ):  # by name, so that neither is imported
        formatter.for_type_by_name(*name, partial(_show, own, formatter.for_type_by_name(*name)))
