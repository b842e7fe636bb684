"""A view as the explorer's page takes it: a figure that fits its stage, or a table."""

import math
from typing import Any

import holoviews as hv
import xarray as xr
from bokeh.embed import json_item
from bokeh.models.annotations import Legend

from steinsim.analysis.plots.base import View
from steinsim.analysis.tables.slices import slice_table
from steinsim.display.figures.interactive import fit_legend, interactive
from steinsim.display.figures.spec import FigureSpec
from steinsim.display.tables.markup import as_html

MAX_TABLE_CELLS = 10_000
_PANEL_WIDTH, _PANEL_HEIGHT = 360, 300  # the least, in pixels
_AXIS_WIDTH, _LEGEND_ROW = 80, 28


def _legend_height(legend: Any, room: int) -> int:
    """Give a legend as many columns as there is room for, and return its height."""
    names = [item.label.value for item in legend.items]
    fit_legend(legend, names, room)
    legend.spacing = 8
    lines = max(name.count("\n") + 1 for name in names)
    return math.ceil(len(names) / legend.ncols) * lines * _LEGEND_ROW


def as_figure(description: FigureSpec, width: int) -> dict[str, Any]:
    """Return a figure for a stage of `width` pixels, with its title apart for the page to wrap."""
    count = len(description.panels)
    rows = math.ceil(count / max(width // _PANEL_WIDTH, 1))
    fitted = description._replace(column_count=math.ceil(count / rows))
    figure = hv.render(interactive(fitted, stretch=True, title=False), backend="bokeh")
    room = width // fitted.column_count - _AXIS_WIDTH
    legends = [
        _legend_height(legend, room) for legend in figure.select({"type": Legend}) if legend.items
    ]
    height = rows * (_PANEL_HEIGHT + max(legends, default=0))  # the rows are equally high
    return {
        "figure": {"item": json_item(figure), "height": height},
        "headline": description.headline(),
        "caption": description.caption(),
    }


def as_table(cells: xr.Dataset, view: View) -> dict[str, Any]:
    """Return the cells as HTML tables, where a line is a column and a map lies as it is drawn."""
    if cells.arl.size > MAX_TABLE_CELLS:
        return {"notes": [f"A table has {MAX_TABLE_CELLS:,} cells at most. Download the CSV."]}
    across = view.x if view.kind.is_map or view.x is None else view.y
    if view.kind.compares_charts:
        across = "chart"
    rows = [axis for axis in view.free if axis != across]
    table = slice_table(cells, rows, [across] if across else [], view.quantity)
    return {"blocks": [*map(as_html, table.blocks)], "notes": table.notes}
