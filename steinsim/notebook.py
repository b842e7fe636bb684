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
from steinsim.display.text.stores import examples_parts
from steinsim.notation import limit_text, number_label

Bundle = dict[str, str] | None


def _preformatted(text: str) -> str:
    return f'<pre style="white-space: pre; overflow-x: auto">{escape(text)}</pre>'


def _warnings(fields: dict[str, Any], by_group: dict[str, list[str]]) -> str:
    warnings = [*fields.get("warnings", ()), *group_warnings(by_group)]
    return as_html([f"Warning: {warning}" for warning in warnings])


def _details(summary: str, html: str) -> str:
    return f"<details><summary>{summary}</summary>{html}</details>"


def _described(describe: Callable[[Any], Document], found: dict[str, Any]) -> str:
    by_group = {each["group"]: each["warnings"] for each in found.get("groups", ())}
    return as_html(describe(found)) + _warnings(found, by_group)


def _monitored_groups(found: Any) -> str:
    from steinsim.monitoring.report.text import monitor_summary

    by_group = {name: each.warnings for name, each in found["groups"].items()}
    return _preformatted(monitor_summary(found)) + _warnings(found, by_group)


_DICTS: dict[Any, Callable[[Any], str]] = {
    results.Arl: partial(_described, designs.arl_parts),
    results.Design: partial(_described, designs.design_parts),
    results.LamChoice: partial(_described, designs.lam_parts),
    results.Tuning: partial(_described, designs.tuning_parts),
    results.Fit: partial(_described, fit_parts),
    results.FittedGroups: partial(_described, fit_parts),
    results.Run: partial(_described, stores.run_parts),
    results.Status: partial(_described, stores.status_parts),
    results.Examples: partial(_described, examples_parts),
    results.MonitoredGroups: _monitored_groups,
    results.Reproduction: lambda found: _preformatted(found["text"]),
}


def _of_dict(found: dict[Any, Any]) -> Bundle:
    """A result is known by its keys, so one that was saved and loaded is too."""
    for kind, html in _DICTS.items():
        if kind.__required_keys__ <= found.keys() <= kind.__annotations__.keys():
            keys = _details("dict", as_html([f"Its keys: {', '.join(found)}"]))
            return {"text/html": html(found) + keys}
    return None


def _of_text(text: str) -> Bundle:
    format = format_of(text)
    if format == "markdown":
        return {"text/markdown": text}
    return {"text/html": _preformatted(text)} if format else None


def _of_dataset(found: Any) -> Bundle:
    """A slice keeps the attributes, but the verdict is not about it."""
    if "verdict" not in found.attrs or "first_alarm" not in found:
        return None
    if found.sizes.get("row") != found.attrs.get("false_alarm_rows") or "chart" not in found.dims:
        return None
    from steinsim.monitoring.report import findings

    parts = [
        found.verdict,
        *(f"{name}: {value}" for name, value in findings.facts(found)),
        findings.alarm_table(found),
        f"Alarms: {findings.alarms(found)}",
        findings.false_alarms(found),
        *findings.price_tables(found),
    ]
    dataset = _details("Dataset", found._repr_html_())
    return {"text/html": as_html(parts) + _warnings(found.attrs, {}) + dataset}


def _of_monitor(monitor: Any) -> Bundle:
    limits = [*map(limit_text, monitor.limits)] or ["by row"] * len(monitor.charts)
    rows = [
        [chart, limit, "none" if first is None else f"row {first}"]
        for (chart, first), limit in zip(monitor.first_alarms.items(), limits, strict=True)
    ]
    title = f"Monitor of {monitor.model}, λ = {number_label(monitor.lam)}, at row {monitor.row}"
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
    formatter = shell.display_formatter.mimebundle_formatter
    for kind, ours in ((dict, _of_dict), (str, _of_text)):
        formatter.for_type(kind, partial(_show, ours, formatter.for_type(kind)))
    for *name, own in (
        ("xarray.core.dataset", "Dataset", _of_dataset),
        ("steinsim.monitoring.online", "Monitor", _of_monitor),
    ):  # by name, so that neither is imported
        formatter.for_type_by_name(*name, partial(_show, own, formatter.for_type_by_name(*name)))
