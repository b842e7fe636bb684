"""The result of `monitor` in words and as a table."""

import math

import xarray as xr

from steinsim.display.blocks import Block
from steinsim.monitoring.series import chart_fields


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
            *(
                "none" if fields[name] is None else f"{fields[name]:.5g}"
                for name in ("limit", "lcl", "ucl")
            ),
            alarm_place(fields),
            str(fields["alarms"]),
            fields["suggests"] or "",
        ]
        for fields in chart_fields(result)
    ]
    title = (
        f"Rows {result.row.values[0]} to {result.row.values[-1]} against {result.model}, λ ="
        f" {result.lam:g}"
    )
    return Block(
        title,
        ["chart", "limit", "LCL", "UCL", "first alarm", "rows in alarm", "first alarm suggests"],
        rows,
    )


def conclusions(result: xr.Dataset) -> list[str]:
    arl0, length = result.joint_arl0, result.sizes["row"]
    stated = (
        f"above {arl0:.0f}"
        if result.joint_arl0_is_lower_bound
        else f"{arl0:.1f} ± {result.joint_arl0_se:.1f}"
    )
    chance = -math.expm1(-length / arl0)
    lines = [
        f"Joint ARL₀: {stated}. In control, {length:,} rows would give a false alarm with a chance"
        f" of roughly {chance:.0%}."
    ]
    if not result.diagnosis:
        return [*lines, "No chart signals."]
    best, *others = result.diagnosis
    return [
        *lines,
        f"The pattern of alarms suggests: {best}."
        + f" With less support: {', '.join(others)}." * bool(others),
    ]
