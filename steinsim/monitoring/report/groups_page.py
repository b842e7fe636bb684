"""The page of many series."""

import xarray as xr

from steinsim.display.figures.html import Section
from steinsim.display.tables.model import Strong, TableBlock, printable
from steinsim.display.text.document import failures, group_warnings
from steinsim.monitoring.report import findings
from steinsim.monitoring.report.groups import (
    MOST_EPISODES_OF_A_GROUP,
    groups_false_alarms,
    groups_verdict,
    is_notable,
    state,
)
from steinsim.monitoring.report.panels import counts_panel
from steinsim.notation import counted
from steinsim.results import MonitoredGroups

MOST_LARGE, MOST_GROUPS = 12, 60  # so many groups get a large panel, and so many any panel


def _groups_table(groups: dict[str, xr.Dataset]) -> TableBlock:
    rows = [
        [
            printable(name),
            Strong(state(each)) if each.in_alarm else state(each),
            f"{each.alarm.values.any(axis=0).sum():,} of {each.sizes['row']:,}",
            each.diagnosis[0] if each.diagnosis else "",
            str(each.change["label"] or f"row {each.change['row']}") if each.change else "",
        ]
        for name, each in groups.items()
    ]
    return TableBlock("", ["group", "state", "rows in alarm", "change", "from about"], rows)


def groups_sections(result: MonitoredGroups) -> list[Section]:
    groups = result["groups"]
    notable = [name for name, each in groups.items() if is_notable(each)]
    large = (list(groups) if len(groups) <= 2 else notable)[:MOST_LARGE]
    small = [name for name in groups if name not in large][: MOST_GROUPS - len(large)]
    sections = [Section("Verdict", [groups_verdict(result)])]
    for name in large:
        each = groups[name]
        panel = counts_panel(each, f"{name}: {findings.subject(each)}")
        title = f"{printable(name)}: {state(each)}"
        facts = [f"{fact}: {value}" for fact, value in findings.facts(each)[1:]]
        episodes = findings.episodes(each, MOST_EPISODES_OF_A_GROUP)
        sections.append(Section(title, [each.verdict, *episodes], figures=[panel], notes=facts))
    if small:
        panels = [
            counts_panel(groups[name], f"{name}: {state(groups[name])}", is_large=False)
            for name in small
        ]
        notes = [
            "Expected counts are blue, and limits dashed or dotted. A red diamond is a count beyond"
            " a limit, an orange triangle another chart's alarm, and a square a special cause."
        ]
        if hidden := len(groups) - len(large) - len(small):
            notes.append(f"Not drawn: {counted(hidden, 'group')}. Pick them with --where.")
        sections.append(Section("Other groups" if large else "Groups", figures=panels, notes=notes))
    by_group = group_warnings({name: each.warnings for name, each in groups.items()})
    notes = [
        *(f"Not monitored: {cause}." for cause in failures(result["failed"])),
        *(f"Warning: {text}." for text in [*result["warnings"], *by_group]),
    ]
    paragraphs = [groups_false_alarms(result)]
    return [*sections, Section("All groups", paragraphs, (), (), [_groups_table(groups)], notes)]
