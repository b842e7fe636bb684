"""The result of `monitor` in words and as a table."""

import json
from typing import Any

import xarray as xr

from steinsim.display.blocks import Block, as_terminal, printable
from steinsim.errors import InputError, unknown
from steinsim.notation import finite_or_none, limit_text, number_label


def chart_fields(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each chart of a result as plain values, without its statistics."""
    found = []
    for each in (result.isel(chart=at) for at in range(result.sizes["chart"])):
        row = int(each.first_alarm) if each.alarm.any() else None
        found.append(
            {
                "chart": each.chart.item(),
                **{
                    name: finite_or_none(each[name].item())
                    for name in ("limit", "lcl", "ucl", "centre")
                },
                "first_alarm": row,
                "first_alarm_label": (
                    each.label.sel(row=row).item() if row and "label" in each.coords else None
                ),
                "alarms": int(each.alarm.sum()),
                "suggests": each.suggests.item() or None,
            }
        )
    return found


def alarm_place(fields: dict[str, object]) -> str:
    if fields["first_alarm"] is None:
        return "none"
    label = fields["first_alarm_label"]
    return f"row {fields['first_alarm']}" + (f" ({printable(str(label))})" if label else "")


def alarm_table(result: xr.Dataset) -> Block:
    rows = [
        [
            fields["chart"],
            *(limit_text(fields[name]) for name in ("limit", "lcl", "ucl")),
            alarm_place(fields),
            str(fields["alarms"]),
            fields["suggests"] or "",
        ]
        for fields in chart_fields(result)
    ]
    title = (
        f"Rows {result.row.values[0]} to {result.row.values[-1]} against {result.model}, λ ="
        f" {number_label(result.lam)}"
    )
    return Block(
        title,
        ["chart", "limit", "LCL", "UCL", "first alarm", "rows in alarm", "first alarm suggests"],
        rows,
    )


def _percent(chance: float, se: float) -> str:
    """A chance too near 0 or 1 for the simulation to measure is given as a bound."""
    margin = max(4 * se, 0.001)
    if chance < margin:
        return f"less than {max(chance + 3 * se, margin):.1%}"
    if chance > 1 - margin:
        return f"more than {min(chance - 3 * se, 1 - margin):.1%}"
    return f"roughly {chance:.1%}"


def conclusions(result: xr.Dataset) -> list[str]:
    arl0 = result.joint_arl0
    stated = (
        f"above {arl0:.0f}"
        if result.joint_arl0_is_lower_bound
        else f"{arl0:.1f} ± {result.joint_arl0_se:.1f}"
    )
    lines = [f"Joint ARL₀: {stated}."]
    if "false_alarm_chance" in result.attrs:  # a result kept from release 0.1.0 has none
        lines[0] += (
            f" In control, {result.false_alarm_rows:,} rows would give a false alarm with a chance"
            f" of {_percent(result.false_alarm_chance, result.false_alarm_chance_se)}."
        )
    if not result.diagnosis:
        return [*lines, "No chart signals."]
    best, *others = result.diagnosis
    return [
        *lines,
        f"The pattern of alarms suggests: {best}."
        + f" With less support: {', '.join(others)}." * bool(others),
    ]


def monitor_summary(result: xr.Dataset, *, format: str = "terminal") -> str:
    """A result of `monitor` as the text that ``steinsim monitor`` prints.

    Parameters
    ----------
    result
        From `monitor`.
    format
        terminal, for the table of alarms and the conclusions; or json.

    Examples
    --------
    >>> from steinsim import monitor
    >>> found = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> monitor_summary(found).splitlines()[-1]
    'The pattern of alarms suggests: mean shift (up).'
    """
    if not isinstance(result, xr.Dataset) or "first_alarm" not in result:
        raise InputError("give the Dataset that monitor returns")
    if format.lower() == "terminal":
        return "\n".join([as_terminal(alarm_table(result)), *conclusions(result), ""])
    if format.lower() != "json":
        raise unknown("format", format, ("terminal", "json"))
    charts = [
        each | {"statistic": values.tolist()}
        for each, values in zip(chart_fields(result), result.statistic.values, strict=True)
    ]
    fields = result.attrs | {"charts": charts, "rows": result.row.values.tolist()}
    return json.dumps(fields, allow_nan=False) + "\n"
