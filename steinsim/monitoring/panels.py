"""The charts of a monitored series, as in the paper's Figures 2 and 3."""

import os
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool

from steinsim.display.page import Section, write_page
from steinsim.display.style import GREY, colours, figure_options, load_plotting
from steinsim.monitoring.fields import json_fields
from steinsim.monitoring.findings import alarm_table, false_alarms

MAX_POINTS = 4000
_REACH = 6  # how many limits from the centre line the axis extends at most


def _drawn(values: np.ndarray, first_alarm: int) -> np.ndarray:
    """Every position of a short series; of a long one, the extremes of each stretch."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), MAX_POINTS // 2)
    return np.unique(
        [
            first_alarm,
            *(part[pick(values[part])] for part in stretches for pick in (np.argmin, np.argmax)),
        ]
    )


def _panel(result: xr.Dataset, fields: dict[str, Any], colour: str) -> Any:
    chart = result.sel(chart=fields["chart"])
    chart = chart.isel(row=_drawn(chart.statistic.values, int(chart.alarm.values.argmax())))
    names = [
        name for name in ("row", "label", "count", "statistic", "alarm") if name in chart.variables
    ]
    points, centre = pd.DataFrame({name: chart[name].values for name in names}), fields["centre"]
    limits = [fields[name] for name in ("lcl", "ucl") if fields[name] is not None]
    reach = _REACH * max(abs(limit - centre) for limit in limits)
    if fields["chart"].startswith(("shewhart", "ewma")):
        limits = [limit for limit in limits if limit > 0]  # no count is below the others
    points["drawn"] = points.statistic.clip(centre - reach, centre + reach)
    points["marker"] = np.where(points.drawn != points.statistic, "triangle", "circle")
    points["fill"] = np.where(points.alarm, colour, "white")
    tool = HoverTool(tooltips=[(name, f"@{name}") for name in names[:-1]])
    layers = [
        points.hvplot.line(x="row", y="drawn", color=colour, line_width=1, hover=False),
        hv.Points(points, ["row", "drawn"], [*names[1:-1], "marker", "fill"]).opts(
            marker="marker",
            fill_color="fill",
            line_color=colour,
            size=4 if len(points) <= 400 else 1.5,
            tools=[tool],
        ),
        hv.HLine(centre).opts(color=GREY, line_width=1),
        *(
            hv.HLine(limit).opts(color="black", line_dash="dashed", line_width=1)
            for limit in limits
        ),
    ]
    if fields["first_alarm"]:
        layers.append(
            hv.VLine(fields["first_alarm"]).opts(color="black", line_dash="dotted", line_width=1.5)
        )
    low, high = min(points.drawn.min(), centre, *limits), max(points.drawn.max(), centre, *limits)
    options = figure_options(frame_width=430, frame_height=190, show_legend=False, xlabel="row t")
    if "label" in points:
        ticked = points.iloc[
            np.linspace(0, len(points) - 1, 4 if points.label.str.len().max() > 6 else 6).astype(
                int
            )
        ]
        options |= {
            "xticks": [
                (int(row), label[:20]) for row, label in zip(ticked.row, ticked.label, strict=True)
            ],
            "xlabel": "",
        }
    return hv.Overlay(layers).opts(
        title=f"{fields['chart'][:50]}",
        ylabel="count" if fields["chart"].startswith("shewhart") else "statistic",
        ylim=(low - 0.07 * (high - low), high + 0.07 * (high - low)),
        padding=(0.05, 0),
        **options,
    )


def plot_monitor(result: xr.Dataset, out: str | os.PathLike[str] | None = None) -> Any:
    """A panel for each chart of a `monitor` result, as a HoloViews object.

    With `out`, it is also written, with the findings, to an HTML file that needs no network.

    Parameters
    ----------
    result
        From `monitor`.
    out
        The HTML file to write, if any.
    """
    load_plotting()
    palette = colours(result.chart.values.tolist())
    panels = [
        _panel(result, fields, palette[fields["chart"]]) for fields in json_fields(result)["charts"]
    ]
    if out is not None:
        legend = (
            "Limits are dashed, the centre line is solid and the first alarm is dotted. Filled"
            " points are alarms; a triangle stands for a value beyond the axis."
        )
        notes = [legend, *(f"Warning: {warning}." for warning in result.warnings)]
        section = Section(
            f"Against {result.model}",
            [result.verdict, false_alarms(result)],
            (),
            panels,
            [alarm_table(result)],
            notes,
        )
        write_page(out, "steinsim monitor", [section])
    return hv.Layout(panels).cols(2).opts(shared_axes=False, toolbar=None)
