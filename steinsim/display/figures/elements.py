"""The marks of a `Panel` as HoloViews elements."""

import re
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, HoverTool

from steinsim.display.figures.spec import HoverData, Line, Mark, Panel, Points, Tiles
from steinsim.display.figures.style import DASHES, RIBBON_OPACITY

_CORNERS = ["x0", "y0", "x1", "y1"]
_THIN_SHAPES = {"diamond": 1.5, "star": 1.4, "inverted_triangle": 1.15, "plus": 1.15}


def plain(text: str) -> str:
    """Return text that Bokeh will not take for TeX: a zero-width space parts $$ and the like."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)


def size_of(shape: object, size: float) -> float:
    """Return the size at which Bokeh draws a shape about as heavy as a circle of `size`."""
    return size * _THIN_SHAPES.get(str(shape), 1)


def _tools(hover: HoverData) -> list[HoverTool]:
    tips = [(name, f"@{{{column}}}") for name, column in hover.tips]
    options: dict[str, Any] = {"visible": False, "limit": 3} if hover.is_dense else {}
    return [HoverTool(tooltips=tips, **options)] if tips else []


def _curve(line: Line, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    data = pd.DataFrame({x: line.x, y: line.y, **line.hover.table})
    return hv.Curve(data, x, [y, *line.hover.columns], label=label).opts(
        color=line.colour,
        line_dash=[round(length * max(line.width, 1)) for length in DASHES[line.dash]] or "solid",
        line_width=line.width,
        interpolation="steps-post" if line.is_steps else "linear",
    )


def _points(points: Points, panel: Panel, label: str, element: Any) -> Any:
    x, y = panel.dimensions
    colour, own = points.colour, {}
    look: dict[str, Any] = {"marker": points.shape, "size": size_of(points.shape, points.size)}
    if isinstance(points.shape, np.ndarray):
        sizes = np.array([size_of(shape, points.size) for shape in points.shape])
        own = {"colour": points.colour, "marker": points.shape, "size": sizes}
        colour, look = "colour", {"marker": "marker", "size": "size"}
    look |= {"fill_color": "white", "line_color": colour} if points.is_hollow else {"color": colour}
    data = {**points.hover.table, x: points.x, y: points.y, **own}
    columns, keys = [*dict.fromkeys([x, y, *points.hover.columns, *own])], len(element.kdims)
    drawn = element(data, columns[:keys], columns[keys:], label=label)
    return drawn.opts(alpha=int(points.is_visible), **look)


def _rectangles(tiles: Tiles, panel: Panel, label: str) -> Any:
    data = {**tiles.hover.table, **dict(zip(_CORNERS, tiles.corners, strict=True))}
    columns = list(tiles.hover.columns)
    look: dict[str, Any] = {"color": tiles.colour, "line_color": tiles.colour}
    if (scale := panel.scale) and tiles.values is not None:
        data[scale.column] = tiles.values
        columns = [*dict.fromkeys([scale.column, *columns])]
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
    return hv.Rectangles(data, _CORNERS, columns, label=label).opts(**look)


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

    def drawn(draw: Callable[..., Any], mark: Mark, *options: Any) -> Any:
        element = draw(mark, panel, labels.get(id(mark), ""), *options)
        return element.opts(tools=_tools(mark.hover), show_legend=bool(element.label))

    return [
        *(
            hv.VSpan(band.left, band.right).opts(color=band.colour, alpha=1, level="image")
            for band in panel.bands
        ),
        *(drawn(_rectangles, tiles) for tiles in panel.tiles),
        *([_ribbons(panel)] if panel.ribbons else []),
        *([_tile_labels(panel)] if panel.tile_labels else []),
        *(drawn(_curve, line) for line in panel.lines),
        *(drawn(_points, points, hv.Scatter) for points in panel.points),
        *(drawn(_points, markers, hv.Points) for markers in panel.markers),
        *(
            hv.Text(tag.x, tag.y, plain(tag.text), halign="left", valign="center").opts(
                text_color=tag.colour, text_font_size="9pt"
            )
            for tag in panel.tags
        ),
    ]
