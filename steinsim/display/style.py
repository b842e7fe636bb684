"""Colours and the look of every figure."""

import zlib
from collections.abc import Sequence
from typing import Any

from bokeh.palettes import Viridis256

from steinsim.charts.labels import PAPER_CHARTS

# The palette of Okabe and Ito for the paper's charts, and Paul Tol's muted one for others.
_PAPER_COLOURS = dict(
    zip(
        PAPER_CHARTS,
        ("#000000", "#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7"),
        strict=True,
    )
)
_OTHER_COLOURS = (
    "#332288",
    "#88CCEE",
    "#117733",
    "#DDCC77",
    "#882255",
    "#44AA99",
    "#999933",
    "#AA4499",
    "#CC6677",
)
MARKERS = ("circle", "square", "diamond", "inverted_triangle", "hex", "star")
GREY, LIGHT_GREY = "#666666", "#DDDDDD"


def colours(labels: Sequence[str]) -> dict[str, str]:
    """A colour follows from the label; it moves on only to avoid another one in the same figure."""
    found = {label: _PAPER_COLOURS[label] for label in labels if label in _PAPER_COLOURS}
    for label in sorted(set(labels) - set(found)):
        first = zlib.crc32(label.encode()) % len(_OTHER_COLOURS)
        choices = _OTHER_COLOURS[first:] + _OTHER_COLOURS[:first]
        found[label] = next((each for each in choices if each not in found.values()), choices[0])
    return {label: found[label] for label in labels}


def ordered_colours(count: int) -> list[str]:
    """For the values of an axis other than the chart: viridis, without its faint end."""
    return [Viridis256[round(200 * at / max(count - 1, 1))] for at in range(count)]


def _finish(plot: Any, _: Any) -> None:
    figure = plot.state
    figure.sizing_mode = None  # the frame has the size
    figure.output_backend = "canvas"  # WebGL takes longer to start than these figures to draw
    figure.toolbar.logo, figure.toolbar.autohide = None, True
    figure.axis.axis_label_text_font_style = "normal"
    figure.title.text_font_style = "normal"
    for legend in figure.legend:
        legend.border_line_color, legend.title = None, None
        if legend in figure.right:
            legend.location, legend.margin = "top_left", 8


def figure_options(**options: Any) -> dict[str, Any]:
    """For a HoloViews overlay."""
    return {
        "frame_width": 560,
        "frame_height": 360,
        "fontsize": {"title": "11pt", "labels": "11pt", "ticks": "10pt", "legend": "10pt"},
        "legend_position": "right",
        "active_tools": [],
        "shared_axes": False,
        "hooks": [_finish],
    } | options


def load_plotting() -> None:
    """Register the `hvplot` accessor and its Bokeh backend."""
    import hvplot.pandas  # noqa: F401
