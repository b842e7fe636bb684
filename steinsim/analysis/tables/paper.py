"""A grid in the paper's layout: processes down, charts and shifts across, a block a model."""

import itertools
import string
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from steinsim.analysis.attained import against_target
from steinsim.analysis.labels import axis_name, in_unit, settings, value_name
from steinsim.analysis.select import axes_of, labels_of
from steinsim.analysis.tables.entries import MISSING, TableStyle, entries, limit_texts, measured
from steinsim.analysis.tables.notes import notes, off_target_notes
from steinsim.analysis.tables.slices import cases, with_off_target
from steinsim.display.tables.model import ColumnGroup, ResultTable, TableBlock
from steinsim.store.layout.axes import TARGET_AXES

MAX_COLUMNS, MAX_ROWS = 9, 40
_OUTER = ("model", "lam", "limit", *TARGET_AXES, "drift", "tau", "rho", "mu0")
_INNER = ("process", "chart", "shift")


def _chunked(count: int, size: int) -> list[range]:
    return [range(first, min(count, first + size)) for first in range(0, count, size)]


def _side_by_side(
    charts: Sequence[str], shifts: int, most: int
) -> Iterator[list[tuple[int, range]]]:
    """Yield each block's groups of columns, as (chart, shifts). Long labels take more room."""
    groups: list[tuple[int, range]] = []
    used = 0.0
    for chart, columns in itertools.product(range(len(charts)), _chunked(shifts, most)):
        width = max(len(columns), len(charts[chart]) / 7)
        if groups and used + width > most:
            yield groups
            groups, used = [], 0.0
        groups.append((chart, columns))
        used += width
    yield groups


def _blocks(
    title: str, texts: np.ndarray, limits: list[str], grid: xr.Dataset, most: int
) -> Iterator[TableBlock]:
    processes, charts, shifts = (
        [value_name(grid, axis, label) for label in labels_of(grid, axis)] for axis in _INNER
    )
    corner = f"process, by {axis_name(in_unit(grid, 'shift'), False)}"
    filled = [row for row in range(len(processes)) if (texts[row] != MISSING).any()]
    for piece in _chunked(len(filled), MAX_ROWS):
        for groups in _side_by_side(charts, len(shifts), most):
            places = [(chart, at) for chart, columns in groups for at in columns]
            heads = [corner, *(shifts[at] for _, at in places)]
            rows = [filled[at] for at in piece]
            body = [[processes[row], *(texts[row][place] for place in places)] for row in rows]
            spans = [ColumnGroup(charts[at], limits[at], len(columns)) for at, columns in groups]
            yield TableBlock(title, heads, body, spans)


def paper_table(grid: xr.Dataset, style: TableStyle) -> ResultTable:
    """Return the ARLs in the paper's layout, each followed by its `mark` if the grid has any."""
    outer = [axis for axis in _OUTER if axis in axes_of(grid)]
    measures, designs = measured(grid, "arl", None), against_target(grid)
    texts = entries(measures, "arl", style, {axis: grid.sizes[axis] for axis in (*outer, *_INNER)})
    if "mark" in grid:
        marks = grid["mark"].transpose(*outer, *_INNER).values
        for at in zip(*np.nonzero(marks), strict=True):
            texts[at] = type(texts[at])(texts[at] + marks[at])
    sizes = {axis: grid.sizes[axis] for axis in (*outer, "chart")}
    limits = limit_texts(grid).variable.set_dims(sizes).values
    blocks: list[TableBlock] = []
    for at, fixed in zip(np.ndindex(texts.shape[: len(outer)]), cases(grid, outer), strict=True):
        fixed.pop("limit", None)
        part = f"({string.ascii_lowercase[at[-2]]})" if 1 < sizes[outer[-2]] <= 26 else ""
        written = [f"L = {limit or 'none'}" for limit in limits[at]]
        title = f"{grid.attrs['grid']}{part}: {settings(grid, fixed)}"
        title = with_off_target(title, designs, fixed, style)
        blocks += _blocks(title, texts[at], written, grid, 6 if style.errors else MAX_COLUMNS)
    shown = [entry for block in blocks for row in block.rows for entry in row[1:]]
    explained = notes(grid, {"arl": measures}, shown, style) + off_target_notes(designs, style)
    return ResultTable(grid.attrs["grid"], blocks, explained)
