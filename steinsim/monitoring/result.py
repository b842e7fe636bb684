"""A result of `monitor` as plain values: its baseline, and the fields of its JSON."""

from typing import Any

import numpy as np
import xarray as xr

from steinsim.charts.labels import stored_scheme
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.outliers import BaselineChart
from steinsim.monitoring.episodes import episodes_of
from steinsim.notation import finite_or_none
from steinsim.processes.labels import parse_process
from steinsim.results import MonitoredGroups


def plain_numbers(values: np.ndarray) -> list[float | None]:
    return [finite_or_none(value) for value in values.tolist()]


def baseline_fields(
    series: Series, charted: BaselineChart, is_left_out: np.ndarray | None
) -> dict[str, Any]:
    """`is_left_out` marks the past outbreaks of a baseline that was cleaned."""
    times = None if series.times is None else series.times.astype(str)
    known = {"times": times, "exposure": series.exposure, "n": series.n}
    known["left_out"] = None if is_left_out is None else series.rows[is_left_out]
    return {
        "rows": series.rows.tolist(),
        "labels": [None] * len(series.rows) if series.labels is None else series.labels.tolist(),
        "counts": series.counts.tolist(),
        "expected": plain_numbers(charted.expected),
        "lcl_by_row": plain_numbers(charted.lcl),
        "ucl_by_row": plain_numbers(charted.ucl),
        "special_causes": series.rows[charted.is_special].tolist(),
        **{name: values.tolist() for name, values in known.items() if values is not None},
    }


def baseline_of(result: xr.Dataset) -> xr.Dataset | None:
    """Return the baseline of a result, with variables named like those of the monitored rows."""
    if not (fields := result.attrs.get("baseline")):
        return None
    lines = ("expected", "lcl_by_row", "ucl_by_row")
    by_row = {
        "count": np.array(fields["counts"]),
        "is_special": np.isin(fields["rows"], fields["special_causes"]),
        "is_left_out": np.isin(fields["rows"], fields.get("left_out", ())),
        **{name: np.array(fields[name], float) for name in lines},
        **{name: np.array(fields[name]) for name in ("exposure", "n") if name in fields},
    }
    if "label" in result.coords:
        by_row["label"] = np.array(fields["labels"], object)
    if "times" in fields:
        by_row["time"] = np.array(fields["times"], "datetime64[s]")
    return xr.Dataset({name: ("row", x) for name, x in by_row.items()}, {"row": fields["rows"]})


def held_back_of(result: xr.Dataset) -> xr.Dataset | None:
    """Return the incomplete rows of a result, with variables named like the monitored ones."""
    if not (fields := result.attrs.get("held_back")):
        return None
    counts = np.array(fields["counts"], float)
    by_row = {"count": counts, "expected": np.full(len(counts), np.nan)}
    if "label" in result.coords:
        by_row["label"] = np.array(fields["labels"], object)
    return xr.Dataset({name: ("row", x) for name, x in by_row.items()}, {"row": fields["rows"]})


Result = xr.Dataset | MonitoredGroups


def checked_result(result: Any) -> Result:
    """Return a result of `monitor` in today's form, or refuse anything else.

    A result that was kept from an earlier release gains what follows from its own variables.
    """
    if isinstance(result, dict) and {"groups", "failed"} <= set(result):
        groups = {name: checked_result(group) for name, group in result["groups"].items()}
        return result | {"groups": groups}  # type: ignore[return-value]
    if not isinstance(result, xr.Dataset) or "first_alarm" not in result:
        raise InputError("give the Dataset that monitor returns")
    if "lcl_by_row" not in result:
        result = _from_first_release(result)
    if "episodes" not in result.attrs:  # It has no variances either, so Poisson ones stand in.
        result = result.assign_attrs(episodes=episodes_of(result, result.expected.values))
    return result


def _from_first_release(result: xr.Dataset) -> xr.Dataset:
    charts = [stored_scheme(label)[0] for label in result.chart.values.tolist()]
    is_on_counts = np.array([chart.is_on_counts for chart in charts])
    result = result.assign(is_on_counts=("chart", is_on_counts))
    lcl = result.lcl.where(~(result.is_on_counts & (result.lcl < 0) & np.isfinite(result.lcl)), 0)
    lines = {"lcl_by_row": lcl, "ucl_by_row": result.ucl, "centre_by_row": result.centre}
    result = result.assign({name: x.broadcast_like(result.alarm) for name, x in lines.items()})
    mean = parse_process(result.model).mu
    result = result.assign(expected=("row", np.full(result.sizes["row"], mean)))
    verdict = "No chart signals."
    if diagnosis := list(np.atleast_1d(result.diagnosis)):
        verdict = f"The pattern of alarms suggests: {', or else '.join(diagnosis)}."
    in_alarm = bool(result.alarm.isel(row=-1).any())
    return result.assign_attrs(
        source="", column="", verdict=verdict, change=None, in_alarm=in_alarm, baseline=None
    )


def _labels(result: xr.Dataset) -> list[str | None]:
    if "label" not in result.coords:
        return [None] * result.sizes["row"]
    return result.label.values.tolist()


def _chart_fields(chart: xr.Dataset) -> dict[str, Any]:
    alarms = np.flatnonzero(chart.alarm.values)
    rows = chart.row.values[alarms].tolist()
    return {
        "chart": chart.chart.item(),
        **{name: finite_or_none(chart[name].item()) for name in ("limit", "lcl", "ucl", "centre")},
        "first_alarm": rows[0] if rows else None,
        "first_alarm_label": _labels(chart)[alarms[0]] if rows else None,
        "alarms": len(rows),
        "alarm_rows": rows,
        "suggests": chart.suggests.item() or None,
        **{
            name: plain_numbers(chart[name].values)
            for name in ("statistic", "lcl_by_row", "ucl_by_row")
        },
    }


def each_chart(result: xr.Dataset) -> list[xr.Dataset]:
    return [result.isel(chart=at) for at in range(result.sizes["chart"])]


def name_of(chart: xr.Dataset) -> str:
    """Return what a report calls one chart of a result: its display name, or else its label."""
    return str(chart.get("display_name", chart.chart).item())


def json_fields(result: Result) -> dict[str, Any]:
    """Return a result of `monitor` as the fields of its JSON."""
    if not isinstance(result, xr.Dataset):
        return {**result, "groups": [json_fields(each) for each in result["groups"].values()]}
    return {
        **result.attrs,
        "charts": [_chart_fields(chart) for chart in each_chart(result)],
        "rows": result.row.values.tolist(),
        "labels": _labels(result),
        "counts": result["count"].values.tolist(),
        "expected": plain_numbers(result.expected.values),
    }
