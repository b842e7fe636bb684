"""A `Panel` as a HoloViews object, for a notebook or the offline page."""

import re
from typing import Any

import holoviews as hv
from bokeh.models import HoverTool

from steinsim.display.panel import Line, Panel, Points
from steinsim.display.style import figure_options, load_plotting

_WIDE, _NARROW = 960, 410  # the frame, in pixels


def _plain(text: str) -> str:
    """Bokeh takes text between $$, \\[ or \\( for TeX, unless a zero-width space parts them."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)


def _curve(line: Line, label: str) -> Any:
    return hv.Curve((line.x, line.y), "x", "y", label=label).opts(
        color=line.colour, line_dash=line.dash, line_width=line.width, show_legend=bool(label)
    )


def _scatter(points: Points, label: str) -> Any:
    fields = {f"detail_{at}": values for at, values in enumerate(points.details.values())}
    tips = [(name, f"@{field}") for name, field in zip(points.details, fields, strict=True)]
    data = {"x": points.x, "y": points.y, **fields}
    return hv.Scatter(data, "x", ["y", *fields], label=label).opts(
        color=points.colour,
        marker=points.shape,
        size=points.size * (1.5 if points.shape == "diamond" else 1),  # Bokeh's is a thin one
        tools=[HoverTool(tooltips=tips, visible=False, limit=3)] if tips else [],
        show_legend=bool(label),
    )


def _arrange(plot: Any, _: Any) -> None:
    figure = plot.state
    figure.min_border_left = 80  # so that frames line up, whatever their ticks
    for legend in figure.legend:  # where HoloViews puts one below, it is cut off
        legend.update(location="top_left", click_policy="none", spacing=14, margin=0)


def as_holoviews(panel: Panel, *, wide: bool = False) -> Any:
    load_plotting()
    in_legend = {id(mark): _plain(mark.name) for mark in panel.legend()}
    layers = [
        *(
            hv.VSpan(band.left, band.right).opts(color=band.colour, alpha=1, level="image")
            for band in panel.bands
        ),
        *(_curve(line, in_legend.get(id(line), "")) for line in panel.lines),
        *(_scatter(points, in_legend.get(id(points), "")) for points in panel.points),
        *(
            hv.Text(tag.x, tag.y, _plain(tag.text), halign="left", valign="center").opts(
                text_color=tag.colour, text_font_size="9pt"
            )
            for tag in panel.tags
        ),
    ]
    options = figure_options(
        title=_plain(panel.title).replace("{", "{{").replace("}", "}}"),  # it is a format string
        xlabel=_plain(panel.x_label),
        ylabel=_plain(panel.y_label),
        xlim=panel.x_range,
        ylim=panel.y_range,
        xticks=[(x, _plain(text)) for x, text in panel.x_ticks],
        frame_width=_WIDE if wide or panel.is_large else _NARROW,
        frame_height=340 if panel.is_large else 170,
        show_legend=bool(in_legend),
        legend_position="bottom",
    )
    options["hooks"].append(_arrange)
    if panel.y_ticks:
        options["yticks"] = [(y, _plain(text)) for y, text in panel.y_ticks]
    return hv.Overlay(layers).opts(**options)
