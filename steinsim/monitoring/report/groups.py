"""What is said about many series, and the text that says it."""

import math
from collections.abc import Mapping
from itertools import islice

import xarray as xr
from scipy.special import pdtrc

from steinsim.display.tables.model import Strong, TableBlock, printable
from steinsim.display.tables.terminal import as_terminal
from steinsim.display.text.designs import promise
from steinsim.display.text.document import aligned, failures, group_warnings, indented, wrapped
from steinsim.display.text.fits import days_text, ties_text
from steinsim.monitoring.groups import evidence_of, ranked, rows_in_alarm
from steinsim.monitoring.report import findings
from steinsim.monitoring.verdict.from_episodes import is_left_running
from steinsim.notation import counted
from steinsim.results import MonitoredGroups

Groups = Mapping[str, xr.Dataset]

MOST_EPISODES_OF_A_GROUP = 3
_MOST_NAMED = 10  # groups in a sentence
_MOST_DESCRIBED, _MOST_TABULATED, _MOST_QUIET = 10, 30, 20
_UNLIKELY = 0.01


def first(groups: Groups, count: int, start: int = 0) -> Groups:
    """Return so many groups from a position on."""
    return dict(islice(groups.items(), start, start + count))


def state(result: xr.Dataset) -> str:
    if result.attrs["in_alarm"]:
        return "in alarm"
    return "earlier alarms" if result.attrs["episodes"] else "no alarm"


def is_notable(result: xr.Dataset) -> bool:
    return bool(result.attrs["diagnosis"] or result.attrs["episodes"])


def _evidence_text(result: xr.Dataset) -> str:
    """A likelihood ratio can be astronomical."""
    evidence = evidence_of(result)
    return "over 10⁶" if evidence > 1e6 else f"{evidence:,.{2 if evidence < 100 else 0}f}"


def _in_brackets(names: list[str]) -> str:
    return f" ({'; '.join(names)})" if 0 < len(names) <= _MOST_NAMED else ""


def groups_verdict(groups: Groups, failed: Mapping[str, str]) -> str:
    in_alarm = [name for name, group in groups.items() if group.attrs["in_alarm"]]
    changed = [name for name, group in groups.items() if group.attrs["diagnosis"]]
    remark = "A change is named in"
    if all(is_left_running(group) for group in groups.values()):  # The verdict retells the alarms.
        changed, remark = (
            [name for name in changed if not groups[name].in_alarm],
            "Earlier alarms in",
        )
    text = (
        f"In alarm at the latest row: {len(in_alarm):,} of {counted(len(groups), 'group')}"
        f"{_in_brackets(in_alarm)}. {remark}"
        f" {f'{len(changed):,}' if changed else 'none'}{_in_brackets(changed)}."
    )
    if any("held_back" in group.attrs for group in groups.values()):
        text += " The incomplete last rows were held back, and are not judged."
    if failed:
        text += f" Another {len(failed):,} could not be monitored."
    return printable(text)


def groups_table(groups: Groups, title: str = "") -> TableBlock:
    """Return a table with a line for each group."""

    def line(name: str, group: xr.Dataset) -> list[str]:
        episodes, diagnosis, change = (group.attrs[x] for x in ("episodes", "diagnosis", "change"))
        alarms = rows_in_alarm(group)
        return [
            printable(name),
            Strong(state(group)) if group.in_alarm else state(group),
            _evidence_text(group),
            f"{alarms.sum():,} of {len(alarms):,}",
            printable(episodes[0]["end_label"] or f"row {episodes[0]['end_row']}")
            if episodes
            else "",
            diagnosis[0] if diagnosis else "",
            printable(str(change["label"] or f"row {change['row']}")) if change else "",
        ]

    columns = ["group", "state", "evidence", "rows in alarm", "last alarm", "change", "from about"]
    return TableBlock(title, columns, [line(*pair) for pair in groups.items()])


def failure_lines(result: MonitoredGroups) -> list[str]:
    """Return the causes of failure with their groups. Many alike are cut short, as warnings are."""
    if len(failed := result["failed"]) <= _MOST_NAMED:
        return failures(failed)
    causes = {name: [cause] for name, cause in failed.items()}
    return group_warnings({name: [] for name in result["groups"]} | causes)[:_MOST_NAMED]


def _about(expected: float) -> str:
    return f"{expected:,.0f}" if expected >= 100 else f"{expected:.{2 if expected >= 0.01 else 4}f}"


def _seen_and_expected(seen: int, expected: float) -> str:
    """By chance, the alarms of many independent groups are nearly a Poisson count."""
    is_many = seen > 0 and pdtrc(seen - 1, expected) < _UNLIKELY
    remark = ", so chance is unlikely to explain them all" if is_many else ""
    return f"{seen:,}, against about {_about(expected)} by chance{remark}"


def _alarms_against_chance(groups: Groups) -> str:
    """Charts that all begin again after an alarm have one in every ARL₀ rows."""
    rates = [1 / group.attrs["joint_arl0"] for group in groups.values()]
    alarms = [rows_in_alarm(group) for group in groups.values()]
    now = _seen_and_expected(sum(int(own[-1]) for own in alarms), sum(rates))
    if all(len(own) == 1 for own in alarms):
        return f"Alarms at the latest row: {now}."
    expected = sum(rate * len(own) for rate, own in zip(rates, alarms, strict=True))
    ever = _seen_and_expected(sum(int(own.sum()) for own in alarms), expected)
    return f"Alarms at the latest row: {now}. In all monitored rows: {ever}."


def _chance_of_any(result: MonitoredGroups) -> str:
    groups = result["groups"].values()
    seen = sum(bool(group.attrs["episodes"]) for group in groups)
    # About the error of the chance of any, from those of its factors.
    error = math.sqrt(sum(group.attrs["false_alarm_chance_se"] ** 2 for group in groups))
    chance = findings.percent(
        result["false_alarm_chance"], error * (1 - result["false_alarm_chance"])
    )
    return (
        f"In control, about {_about(result['expected_false_alarms'])} of"
        f" {counted(len(groups), 'group')} would have a false alarm in some row, and at least one"
        f" with a chance of {chance}. Groups with an alarm here: {seen:,}."
    )


def groups_false_alarms(result: MonitoredGroups) -> str:
    groups, budget = result["groups"], result.get("alarm_budget")
    one = next(iter(groups.values()))
    have_one_chart = all(group.sizes["chart"] == 1 for group in groups.values())
    restart_together = budget or (one.attrs.get("restart") and have_one_chart)
    sentences = [_alarms_against_chance(groups) if restart_together else _chance_of_any(result)]
    if budget:
        alarms = "false alarm" if budget == 1 else "false alarms"
        sentences.insert(0, f"The budget is {budget:g} {alarms} in each row, over all groups.")
    if "measurements" in one.attrs:
        sentences.append(findings.takes_model_as_true(one))
    if guarantee := one.attrs.get("guarantee"):
        sentences.append(f"{promise(guarantee)} --json has its cost in delay.")
    return " ".join(sentences)


def _described(name: str, result: xr.Dataset) -> list[str]:
    evidence = f", evidence {_evidence_text(result)}" if result.in_alarm else ""
    return [
        f"{printable(name)}: {state(result)}{evidence}",
        wrapped(result.verdict, "  ", "  "),
        *indented(findings.episodes(result, MOST_EPISODES_OF_A_GROUP)),
        *aligned(findings.facts(result)[1:], "  "),
    ]


def _tabulated(notable: Groups) -> list[str]:
    """Return the lines about the notable groups that are not described."""
    if not (shown := first(notable, _MOST_TABULATED, _MOST_DESCRIBED)):
        return []
    table = groups_table(shown, f"The next {counted(len(shown), 'group')}")

    lines = [as_terminal(table.part(0, 4)).rstrip("\n")]
    if rest := first(notable, len(notable), _MOST_DESCRIBED + _MOST_TABULATED):
        in_alarm = sum(group.attrs["in_alarm"] for group in rest.values())
        text = (
            f"And {len(rest):,} more with an alarm or a change, {in_alarm:,} of them in alarm now;"
            " --episodes FILE writes every episode."
        )
        lines.append(wrapped(text))
    return lines


def _quiet(groups: Groups) -> list[str]:
    lines = [f"No alarm, and no change named: {counted(len(groups), 'group')}"]
    for name, group in groups.items() if len(groups) <= _MOST_QUIET else ():
        text = f"{name}: {findings.stretch(group, 0, -1)} against {group.model}"
        if between := group.attrs.get("between"):
            text += f"; {days_text(between['open_days'])} without an event up to {between['until']}"
            text += f"; timed {ties_text(between)}" * bool(between["ties"])
        if causes := findings.special_causes(group):
            text += f"; special causes in the baseline at {causes}"
        lines.append(wrapped(text, "  ", "    "))
    return lines if groups else []


def groups_text(result: MonitoredGroups) -> list[list[str]]:
    """Return the paragraphs of the text, each as its lines. They stay few, however many groups."""
    groups, failed = ranked(result["groups"]), result["failed"]
    notable = {name: group for name, group in groups.items() if is_notable(group)}
    title = f"Not monitored: {counted(len(failed), 'group')}"
    return [
        [wrapped(groups_verdict(groups, failed))],
        aligned([("Charted", findings.subject(next(iter(groups.values()))))]),
        *(_described(*pair) for pair in first(notable, _MOST_DESCRIBED).items()),
        _tabulated(notable),
        _quiet({name: group for name, group in groups.items() if name not in notable}),
        [title, *indented(failure_lines(result))] if failed else [],
        [wrapped(groups_false_alarms(result))],
    ]
