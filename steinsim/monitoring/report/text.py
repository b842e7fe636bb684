"""The result of `monitor` as text or JSON."""

import json

import xarray as xr

from steinsim.display.tables.terminal import as_terminal
from steinsim.display.text.document import aligned, indented, wrapped
from steinsim.errors import unknown
from steinsim.monitoring.report import findings
from steinsim.monitoring.report.groups import groups_text
from steinsim.monitoring.result import Result, checked_result, json_fields


def _of_series(result: xr.Dataset) -> list[list[str]]:
    episodes = indented(findings.episodes(result))
    return [
        [wrapped(result.verdict)],
        [findings.EPISODES_TITLE, *episodes] if episodes else [],
        aligned(findings.facts(result)),
        [as_terminal(findings.alarm_table(result)).rstrip("\n")],
        [wrapped(findings.false_alarms(result))],
        [as_terminal(table).rstrip("\n") for table in findings.price_tables(result)],
        [*map(wrapped, findings.lead_to_outbreaks(result))],
    ]


def monitor_summary(result: Result, *, format: str = "terminal") -> str:
    """A result of `monitor` as the text that ``steinsim monitor`` prints.

    Parameters
    ----------
    result
        From `monitor`, with or without `by`.
    format
        terminal, for the verdict, the episodes and the limits; or json.

    Examples
    --------
    >>> from steinsim import monitor
    >>> found = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> "Up in rows 5–6, ongoing: 13 counted against 4.0 expected" in monitor_summary(found)
    True
    """
    result = checked_result(result)
    if format.lower() == "json":
        return json.dumps(json_fields(result), allow_nan=False) + "\n"
    if format.lower() != "terminal":
        raise unknown("format", format, ("terminal", "json"))
    parts = _of_series(result) if isinstance(result, xr.Dataset) else groups_text(result)
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"
