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
    """Bokeh takes text between $$, \\[ or \\( for TeX, unless a zero-width space parts them."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", "\\g<0>\u200b", text)


def dashes(line: Line) -> list[int]:
    return [round(length * max(line.width, 1)) for length in DASHES[line.dash]]


def size_of(shape: object, size: float) -> float:
    """Bokeh draws some shapes much lighter than a circle."""
    return size * _THIN_SHAPES.get(str(shape), 1)


def _tools(carried: HoverData, **options: Any) -> list[HoverTool]:
    tips = [(name, f"@{{{column}}}") for name, column in carried.tips]
    return [HoverTool(tooltips=tips, **options)] if tips else []


def _others(carried: HoverData, *taken: str) -> list[str]:
    return [column for column in carried.columns if column not in taken]


def _paint(colour: object, is_hollow: bool) -> dict[str, Any]:
    return {"fill_color": "white", "line_color": colour} if is_hollow else {"color": colour}


def _curve(line: Line, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    data = pd.DataFrame({x: line.x, y: line.y, **line.carried.table})
    return hv.Curve(data, x, [y, *line.carried.columns], label=label).opts(
        color=line.colour,
        line_dash=dashes(line) or "solid",
        line_width=line.width,
        interpolation="steps-post" if line.is_steps else "linear",
        tools=_tools(line.carried),
        show_legend=bool(label),
    )


def _scatter(points: Points, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    carried, hover = points.carried, {}
    if points.details:  # their names are a user's, so they cannot name columns
        table = {f"detail_{at}": values for at, values in enumerate(points.details.values())}
        carried = HoverData(table, list(table), list(zip(points.details, table, strict=True)))
        hover = {"visible": False, "limit": 3}
    data = {**carried.table, x: points.x, y: points.y}
    return hv.Scatter(data, x, [y, *_others(carried, x, y)], label=label).opts(
        marker=points.shape,
        size=size_of(points.shape, points.size),
        tools=_tools(carried, **hover),
        show_legend=bool(label),
        **_paint(points.colour, points.is_hollow),
    )


def _signs(signs: CellMarkers, panel: Panel, label: str) -> Any:
    x, y = panel.dimensions
    look: dict[str, Any] = {"marker": signs.shape, "size": size_of(signs.shape, signs.size)}
    colour, own = signs.colour, {}
    if isinstance(signs.shape, np.ndarray):
        sizes = np.array([size_of(shape, signs.size) for shape in signs.shape])
        own = {"colour": signs.colour, "marker": signs.shape, "size": sizes}
        colour, look = "colour", {"marker": "marker", "size": "size"}
    data = {**signs.carried.table, x: signs.x, y: signs.y, **own}
    return hv.Points(data, [x, y], [*_others(signs.carried, x, y), *own], label=label).opts(
        alpha=1 if signs.is_visible else 0,
        tools=_tools(signs.carried),
        show_legend=bool(label),
        **look,
        **_paint(colour, signs.is_hollow),
    )


def _rectangles(tiles: Tiles, panel: Panel, label: str) -> Any:
    data = {**tiles.carried.table, **dict(zip(_CORNERS, tiles.corners, strict=True))}
    columns = list(tiles.carried.columns)
    look: dict[str, Any] = {"color": tiles.colour, "line_color": tiles.colour}
    if (scale := panel.scale) and tiles.values is not None:
        data[scale.column] = tiles.values
        columns = [scale.column, *_others(tiles.carried, scale.column)]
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
        tools=_tools(tiles.carried), show_legend=bool(label), **look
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


def _written(panel: Panel) -> Any:
    table = pd.DataFrame(list(panel.written), columns=[*panel.dimensions, "text", "ink"])
    return hv.Labels(table, list(panel.dimensions), ["text", "ink"]).opts(
        text_color="ink", text_font_size="9pt"
    )


def elements(panel: Panel, named: list[Mark]) -> list[Any]:
    """In the order of drawing. Only the marks in `named` get their names as labels."""
    labels = {id(mark): plain(mark.name) for mark in named}
    return [
        *(
            hv.VSpan(band.left, band.right).opts(color=band.colour, alpha=1, level="image")
            for band in panel.bands
        ),
        *(_rectangles(tiles, panel, labels.get(id(tiles), "")) for tiles in panel.tiles),
        *([_ribbons(panel)] if panel.ribbons else []),
        *([_written(panel)] if panel.written else []),
        *(_curve(line, panel, labels.get(id(line), "")) for line in panel.lines),
        *(_scatter(points, panel, labels.get(id(points), "")) for points in panel.points),
        *(_signs(signs, panel, labels.get(id(signs), "")) for signs in panel.signs),
        *(
            hv.Text(tag.x, tag.y, plain(tag.text), halign="left", valign="center").opts(
                text_color=tag.colour, text_font_size="9pt"
            )
            for tag in panel.tags
        ),
    ]
