"""`plot_monitor`: the page of a result, with its words and panels."""

import os
from typing import Any

import holoviews as hv
import xarray as xr

from steinsim.display.figures.formats import millimetres
from steinsim.display.figures.html import Section
from steinsim.display.figures.interactive import as_holoviews
from steinsim.display.figures.save import write_figure, write_sheet
from steinsim.display.figures.spec import FigureSpec, Panel
from steinsim.monitoring.report import findings
from steinsim.monitoring.report.groups_page import groups_sections
from steinsim.monitoring.report.panels import chart_panel, counts_panel
from steinsim.monitoring.result import Result, checked_result, each_chart


def _of_series(result: xr.Dataset) -> list[Section]:
    counts = Section(
        "Now in alarm" if result.in_alarm else "Not now in alarm",
        [result.verdict],
        figures=[counts_panel(result, findings.subject(result))],
    )
    charts = Section(
        "Charts",
        [findings.false_alarms(result)],
        findings.facts(result)[1:],
        [chart_panel(chart) for chart in each_chart(result)],
        [findings.alarm_table(result), *findings.price_tables(result)],
        [
            "A chart's limits are dashed, and its centre line is blue. Red diamonds are alarms; a"
            " triangle stands for a value beyond the axis."
        ],
    )
    episodes = Section(findings.EPISODES_TITLE, findings.episodes(result))
    warnings = Section("Warnings", notes=[f"Warning: {text}." for text in result.warnings])
    return [counts, *[episodes] * bool(result.episodes), charts, *[warnings] * bool(warnings.notes)]


def monitor_sheet(result: Result) -> tuple[str, list[Section]]:
    """The title and the sections, whose figures are `Panel`s."""
    if isinstance(result, xr.Dataset):
        return findings.subject(result), _of_series(result)
    return findings.subject(next(iter(result["groups"].values()))), groups_sections(result)


def _below(counts: Panel, chart: Panel) -> Panel:
    """With its rows under those of the counts, whose legend explains its lines too."""
    lines = [line._replace(name="") for line in chart.lines]
    return chart._replace(x_range=counts.x_range, x_ticks=counts.x_ticks, lines=lines)


def monitor_figure(result: Result) -> FigureSpec:
    """The panels alone, one below another."""
    title, sections = monitor_sheet(result)
    panels = [panel for section in sections for panel in section.figures]
    if isinstance(result, xr.Dataset):
        panels[1:] = [_below(panels[0], chart) for chart in panels[1:]]
    verdict = " ".join(sections[0].paragraphs)
    return FigureSpec(title, panels, verdict, aspect=0.2, shares_axes=False)


def plot_monitor(
    result: Result, out: str | os.PathLike[str] | None = None, *, width: str | float | None = None
) -> Any:
    """The counts of a `monitor` result and then each chart, as a HoloViews object.

    For groups it has the counts of each, those in alarm first, up to 60.

    Parameters
    ----------
    result
        From `monitor`, with or without `by`.
    out
        A file to write the panels to, with the findings: .html, which needs no network, or .png,
        .pdf or .svg.
    width
        As for `plot`. The file then has the panels alone, as a figure for a manuscript.
    """
    result = checked_result(result)
    title, sections = monitor_sheet(result)
    if width is not None:
        millimetres(width)
    if out is not None and width is not None:
        write_figure(out, monitor_figure(result), width, title=False)
    elif out is not None:
        write_sheet(out, title, sections)
    panels = [as_holoviews(panel, wide=True) for each in sections for panel in each.figures]
    return hv.Layout(panels).cols(1)  # options on it would take time quadratic in its panels
