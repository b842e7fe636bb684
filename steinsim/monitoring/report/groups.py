"""What is said about many series, and the text that says it."""

import numpy as np
import xarray as xr

from steinsim.display.tables.model import printable
from steinsim.display.text.designs import promise
from steinsim.display.text.document import aligned, failures, indented, wrapped
from steinsim.monitoring.report import findings
from steinsim.notation import counted
from steinsim.results import MonitoredGroups

MOST_EPISODES_OF_A_GROUP = 3


def state(result: xr.Dataset) -> str:
    if result.in_alarm:
        return "in alarm"
    return "earlier alarms" if result.alarm.any() else "no alarm"


def is_notable(result: xr.Dataset) -> bool:
    return bool(result.diagnosis or result.alarm.any())


def groups_verdict(result: MonitoredGroups) -> str:
    groups = result["groups"]
    in_alarm = [name for name, each in groups.items() if each.in_alarm]
    changed = [name for name, each in groups.items() if each.diagnosis]
    text = f"In alarm at the latest row: {len(in_alarm):,} of {counted(len(groups), 'group')}"
    text += f" ({'; '.join(in_alarm)})." if 0 < len(in_alarm) <= 10 else "."
    text += f" A change is named in {len(changed) or 'none'}"
    text += f" ({'; '.join(changed)})." if 0 < len(changed) <= 10 else "."
    if any("held_back" in group.attrs for group in groups.values()):
        text += " The incomplete last rows were held back, and are not judged."
    if result["failed"]:
        text += f" Another {len(result['failed']):,} could not be monitored."
    return printable(text)


def groups_false_alarms(result: MonitoredGroups) -> str:
    groups = result["groups"].values()
    seen = sum(bool(each.alarm.any()) for each in groups)
    guarantee = next(iter(groups)).attrs.get("guarantee")
    guaranteed = f" {promise(guarantee)} --json has its cost in delay." if guarantee else ""
    expected = result["expected_false_alarms"]
    # About the error of the chance of any, from those of its factors.
    error = float(np.sqrt(sum(each.false_alarm_chance_se**2 for each in groups)))
    error *= 1 - result["false_alarm_chance"]
    return (
        f"In control, about {expected:.{2 if expected >= 0.01 else 4}f} of"
        f" {counted(len(groups), 'group')} would have a false alarm in some row, and at least one"
        f" with a chance of {findings.percent(result['false_alarm_chance'], error)}. Groups"
        f" with an alarm here: {seen:,}.{guaranteed}"
    )


def _of_group(name: str, result: xr.Dataset) -> list[str]:
    return [
        f"{printable(name)}: {state(result)}",
        wrapped(result.verdict, "  ", "  "),
        *indented(findings.episodes(result, MOST_EPISODES_OF_A_GROUP)),
        *aligned(findings.facts(result)[1:], "  "),
    ]


def groups_text(result: MonitoredGroups) -> list[list[str]]:
    groups = result["groups"]
    notable = {name: each for name, each in groups.items() if is_notable(each)}
    quiet = {name: each for name, each in groups.items() if name not in notable}
    parts = [
        [wrapped(groups_verdict(result))],
        aligned([("Charted", findings.subject(next(iter(groups.values()))))]),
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
        parts.append([title, *indented(failures(result["failed"]))])
    return [*parts, [wrapped(groups_false_alarms(result))]]
