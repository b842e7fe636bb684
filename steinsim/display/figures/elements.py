"""The marks of a `Panel` as HoloViews elements."""

import re
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, HoverTool

from steinsim.display.figures.spec import CellMarkers, HoverData, Line, Mark, Panel, Points, Tiles
from steinsim.display.figures.style import DASHES, RIBBON_OPACITY

_CORNERS = ["x0", "y0", "x1", "y1"]
_THIN_SHAPES = {"diamond": 1.5, "star": 1.4, "inverted_triangle": 1.15, "plus": 1.15}


def plain(text: str) -> str:
    """Return text that Bokeh will not take for TeX: a zero-width space parts $$ and the like."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)


def dashes(line: Line) -> list[int]:
    return [round(length * max(line.width, 1)) for length in DASHES[line.dash]]


def size_of(shape: object, size: float) -> float:
    """Return the size at which Bokeh draws a shape about as heavy as a circle of `size`."""
    return size * _THIN_SHAPES.get(str(shape), 1)


def _tools(hover: HoverData, **options: Any) -> list[HoverTool]:
    tips = [(name, f"@{{{column}}}") for name, column in hover.tips]
    return [HoverTool(tooltips=tips, **options)] if tips else []


def _others(hover: HoverData, *taken: str) -> list[str]:
    return [column for column in hover.columns if column not in taken]


def _paint(colour: object, is_hollow: bool) -> dict[str, Any]:
    return {"fill_color": "white", "line_color": colour} if is_hollow else {"color": colour}


def _curve(line: Line, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    data = pd.DataFrame({x: line.x, y: line.y, **line.hover.table})
    return hv.Curve(data, x, [y, *line.hover.columns], label=label).opts(
        color=line.colour,
        line_dash=dashes(line) or "solid",
        line_width=line.width,
        interpolation="steps-post" if line.is_steps else "linear",
        tools=_tools(line.hover),
        show_legend=bool(label),
    )


def _scatter(points: Points, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    hover, options = points.hover, {}
    if points.details:  # their names are a user's, so they cannot name columns
        table = {f"detail_{at}": values for at, values in enumerate(points.details.values())}
        hover = HoverData(table, list(table), list(zip(points.details, table, strict=True)))
        options = {"visible": False, "limit": 3}
    data = {**hover.table, x: points.x, y: points.y}
    return hv.Scatter(data, x, [y, *_others(hover, x, y)], label=label).opts(
        marker=points.shape,
        size=size_of(points.shape, points.size),
        tools=_tools(hover, **options),
        show_legend=bool(label),
        **_paint(points.colour, points.is_hollow),
    )


def _markers(markers: CellMarkers, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    look: dict[str, Any] = {"marker": markers.shape, "size": size_of(markers.shape, markers.size)}
    colour, own = markers.colour, {}
    if isinstance(markers.shape, np.ndarray):
        sizes = np.array([size_of(shape, markers.size) for shape in markers.shape])
        own = {"colour": markers.colour, "marker": markers.shape, "size": sizes}
        colour, look = "colour", {"marker": "marker", "size": "size"}
    data = {**markers.hover.table, x: markers.x, y: markers.y, **own}
    return hv.Points(data, [x, y], [*_others(markers.hover, x, y), *own], label=label).opts(
        alpha=1 if markers.is_visible else 0,
        tools=_tools(markers.hover),
        show_legend=bool(label),
        **look,
        **_paint(colour, markers.is_hollow),
    )


def _rectangles(tiles: Tiles, panel: Panel, label: str) -> Any:
    data = {**tiles.hover.table, **dict(zip(_CORNERS, tiles.corners, strict=True))}
    columns = list(tiles.hover.columns)
    look: dict[str, Any] = {"color": tiles.colour, "line_color": tiles.colour}
    if (scale := panel.scale) and tiles.values is not None:
        data[scale.column] = tiles.values
        columns = [scale.column, *_others(tiles.hover, scale.column)]
        look = {
            "color": scale.column,
            "cmap": scale.colours,
            "clabel": plain(scale.label),
            "logz": scale.is_log,
            "clim": scale.ends,
            "line_width": 0,
            "colorbar": True,
            "colorbar_opts": {
                "title_text_font_style": "normal",
                "title_standoff": 6,
                "ticker": FixedTicker(ticks=[value for value, _ in scale.ticks]),
                "major_label_overrides": dict(scale.ticks),
            },
        }
    return hv.Rectangles(data, _CORNERS, columns, label=label).opts(
        tools=_tools(tiles.hover), show_legend=bool(label), **look
    )


def _ribbons(panel: Panel) -> Any:
    outlines = [
        {**dict(zip(panel.dimensions, ribbon.outline(), strict=True)), "colour": ribbon.colour}
        for ribbon in panel.ribbons
    ]
    return hv.Polygons(outlines, list(panel.dimensions), ["colour"]).opts(
        fill_color="colour",
        line_color="colour",
        fill_alpha=RIBBON_OPACITY,
        line_alpha=RIBBON_OPACITY,
        show_legend=False,
    )


def _tile_labels(panel: Panel) -> Any:
    table = pd.DataFrame(list(panel.tile_labels), columns=[*panel.dimensions, "text", "ink"])
    return hv.Labels(table, list(panel.dimensions), ["text", "ink"]).opts(
        text_color="ink", text_font_size="9pt"
    )


def elements(panel: Panel, named: list[Mark]) -> list[Any]:
    """Return a panel's elements in the order of drawing. Only the marks in `named` get labels."""
    labels = {id(mark): plain(mark.name) for mark in named}
    return [
        *(
            hv.VSpan(band.left, band.right).opts(color=band.colour, alpha=1, level="image")
            for band in panel.bands
        ),
        *(_rectangles(tiles, panel, labels.get(id(tiles), "")) for tiles in panel.tiles),
        *([_ribbons(panel)] if panel.ribbons else []),
        *([_tile_labels(panel)] if panel.tile_labels else []),
        *(_curve(line, panel, labels.get(id(line), "")) for line in panel.lines),
        *(_scatter(points, panel, labels.get(id(points), "")) for points in panel.points),
        *(_markers(markers, panel, labels.get(id(markers), "")) for markers in panel.markers),
        *(
            hv.Text(tag.x, tag.y, plain(tag.text), halign="left", valign="center").opts(
                text_color=tag.colour, text_font_size="9pt"
            )
            for tag in panel.tags
        ),
    ]
