"""The result of `monitor` in words and as a table."""

import xarray as xr

from steinsim.display.blocks import Block
from steinsim.monitoring.series import chart_fields
from steinsim.notation import limit_text, number_label


def printable(text: str) -> str:
    """A label from a file must not be able to steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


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
