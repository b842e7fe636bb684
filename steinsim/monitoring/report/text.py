"""The result of `monitor` as text or JSON."""

import json

import xarray as xr

from steinsim.display.tables.model import printable
from steinsim.display.tables.terminal import as_terminal
from steinsim.display.text.document import failures, wrapped
from steinsim.errors import unknown
from steinsim.monitoring.report import findings
from steinsim.monitoring.result import Result, checked_result, json_fields
from steinsim.notation import counted
from steinsim.results import MonitoredGroups


def _aligned(facts: list[tuple[str, str]], indent: str = "") -> list[str]:
    width = max((len(name) for name, _ in facts), default=0) + 2
    return [
        wrapped(value, indent + f"{name}:".ljust(width), indent + " " * min(width, 24))
        for name, value in facts
    ]


def _listed(texts: list[str]) -> list[str]:
    return [wrapped(text, "  ", "    ") for text in texts]


def _of_series(result: xr.Dataset) -> list[list[str]]:
    episodes = _listed(findings.episodes(result))
    return [
        [wrapped(result.verdict)],
        [findings.EPISODES_TITLE, *episodes] if episodes else [],
        _aligned(findings.facts(result)),
        [as_terminal(findings.alarm_table(result)).rstrip("\n")],
        [wrapped(findings.false_alarms(result))],
        [as_terminal(table).rstrip("\n") for table in findings.price_tables(result)],
    ]


def _of_group(name: str, result: xr.Dataset) -> list[str]:
    return [
        f"{printable(name)}: {findings.state(result)}",
        wrapped(result.verdict, "  ", "  "),
        *_listed(findings.episodes(result, findings.MOST_EPISODES_OF_A_GROUP)),
        *_aligned(findings.facts(result)[1:], "  "),
    ]


def _of_groups(result: MonitoredGroups) -> list[list[str]]:
    groups = result["groups"]
    notable = {name: each for name, each in groups.items() if findings.is_notable(each)}
    quiet = {name: each for name, each in groups.items() if name not in notable}
    parts = [
        [wrapped(findings.groups_verdict(result))],
        _aligned([("Charted", findings.subject(next(iter(groups.values()))))]),
        *(_of_group(name, each) for name, each in notable.items()),
    ]
    if quiet:
        lines = [f"No alarm, and no change named: {counted(len(quiet), 'group')}"]
        for name, each in quiet.items():
            text = f"{name}: {findings.stretch(each, 0, -1)} against {each.model}"
            if causes := findings.special_causes(each):
                text += f"; special causes in the baseline at {causes}"
            lines.append(wrapped(text, "  ", "    "))
        parts.append(lines)
    if result["failed"]:
        title = f"Not monitored: {counted(len(result['failed']), 'group')}"
        parts.append([title, *_listed(failures(result["failed"]))])
    return [*parts, [wrapped(findings.groups_false_alarms(result))]]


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
    parts = _of_series(result) if isinstance(result, xr.Dataset) else _of_groups(result)
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"
