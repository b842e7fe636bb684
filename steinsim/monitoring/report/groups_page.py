"""The page of many series."""

from steinsim.display.figures.html import Section
from steinsim.display.tables.model import printable
from steinsim.display.text.document import group_warnings
from steinsim.monitoring.groups import ranked
from steinsim.monitoring.report import findings
from steinsim.monitoring.report.groups import (
    MOST_EPISODES_OF_A_GROUP,
    failure_lines,
    first,
    groups_false_alarms,
    groups_table,
    groups_verdict,
    is_notable,
    state,
)
from steinsim.monitoring.report.panels import counts_panel
from steinsim.notation import counted
from steinsim.results import MonitoredGroups

MOST_LARGE, MOST_GROUPS = 12, 60  # so many groups get a large panel, and so many any panel
MOST_LISTED = 200


def groups_sections(result: MonitoredGroups) -> list[Section]:
    """Return the sections of the page, with the groups in the order of their ranking."""
    groups = ranked(result["groups"])
    notable = [name for name, each in groups.items() if is_notable(each)]
    large = (list(groups) if len(groups) <= 2 else notable)[:MOST_LARGE]
    small = [name for name in groups if name not in large][: MOST_GROUPS - len(large)]
    sections = [Section("Verdict", [groups_verdict(groups, result["failed"])])]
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
        noun = "value" if "measurements" in groups[small[0]].attrs else "count"
        notes = [
            f"Expected {noun}s are blue, and limits dashed or dotted. A red diamond is a {noun}"
            " beyond a limit, an orange triangle another chart's alarm, and a square a special"
            " cause."
        ]
        if hidden := len(groups) - len(large) - len(small):
            notes.append(f"Not drawn: {counted(hidden, 'group')}. Pick them with --where.")
        sections.append(Section("Other groups" if large else "Groups", figures=panels, notes=notes))
    by_group = group_warnings({name: each.attrs["warnings"] for name, each in groups.items()})
    notes = [
        *(f"Not monitored: {cause}." for cause in failure_lines(result)),
        *(f"Warning: {text}." for text in [*result["warnings"], *by_group]),
    ]
    if (unlisted := len(groups) - MOST_LISTED) > 0:
        notable_left = counted(max(len(notable) - MOST_LISTED, 0), "group")
        notes.insert(
            0,
            f"Not listed: {counted(unlisted, 'group')}, among them {notable_left} with an alarm or"
            " a change. --episodes FILE writes every episode.",
        )
    paragraphs, table = [groups_false_alarms(result)], groups_table(first(groups, MOST_LISTED))
    return [*sections, Section("All groups", paragraphs, (), (), [table], notes)]
