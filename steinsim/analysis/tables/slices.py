"""Any slice of a grid as a table: some axes down, some across, and a block for each of the rest."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from steinsim.analysis.attained import against_target, attained, off_target_phrase, part_of
from steinsim.analysis.labels import QUANTITIES, axis_name, setting, settings, value_name
from steinsim.analysis.select import along_index, axes_of, check_grid, fixed_labels, labels_of
from steinsim.analysis.summaries import changes_of
from steinsim.analysis.tables.entries import (
    MISSING,
    RANKED,
    SUMMARIES,
    TableStyle,
    entries,
    limit_texts,
    measured,
)
from steinsim.analysis.tables.notes import notes, off_target_notes
from steinsim.display.tables.latex import joined
from steinsim.display.tables.model import ColumnGroup, ResultTable, TableBlock
from steinsim.errors import InputError, unknown
from steinsim.notation import usual_axis
from steinsim.store.layout.axes import AXES, TEXT_AXES

MAX_COLUMNS, MAX_ROWS = 9, 36
Axes = str | Sequence[str] | None
# From the outermost, so that the charts of one case stand together.
_DOWN = (
    "model",
    "arl0",
    "lam",
    "rho",
    "mu0",
    "limit",
    "guarantee",
    "phase1",
    "tau",
    "process",
    "index",
    "drift",
    "shift",
    "chart",
)


def axis_list(axes: Axes) -> list[str] | None:
    """Return the names of the axes. Each item may name several, between commas."""
    if axes is None:
        return None
    items = [axes] if isinstance(axes, str) else axes
    return [
        usual_axis(name.strip()) for item in items for name in str(item).split(",") if name.strip()
    ]


def _across(sizes: Mapping[str, int]) -> list[str]:
    for axis in ("tau", "phase1"):
        if axis in sizes:
            return [axis]
    if {"chart", "shift"} <= set(sizes) and sizes["chart"] * sizes["shift"] <= MAX_COLUMNS:
        return ["chart", "shift"]
    return [axis for axis in reversed(_DOWN) if axis in sizes][:1]


def _arranged(
    sizes: Mapping[str, int], rows: list[str] | None, columns: list[str] | None
) -> tuple[list[str], list[str]]:
    """Complete the user's rows and columns, so that few blocks are needed."""
    named = [*(rows or ()), *(columns or ())]
    for axis in named:
        if axis not in sizes:
            raise unknown("open axis", axis, sizes)
        if named.count(axis) > 1:
            raise InputError(f"{axis} can be among the rows or the columns only once")
    free = {axis: size for axis, size in sizes.items() if size > 1 and axis not in named}
    columns = _across(free) if columns is None else columns
    if rows is None:
        rows = []
        for axis in (axis for axis in reversed(_DOWN) if axis in free and axis not in columns):
            if rows and math.prod(free[name] for name in (axis, *rows)) > MAX_ROWS:
                break
            rows.insert(0, axis)
    return rows, columns


def row_ranges(sizes: Sequence[int]) -> list[range]:
    """Cut the rows into pieces that fit a page, and keep the inner axes whole where they fit."""
    runs = [math.prod(sizes[at:]) for at in range(len(sizes) + 1)]
    run = next(length for length in runs if length <= MAX_ROWS)
    pieces = math.ceil(runs[0] / (MAX_ROWS // run * run))
    step = math.ceil(runs[0] / run / pieces) * run
    return [range(first, min(first + step, runs[0])) for first in range(0, runs[0], step)]


def cases(cells: xr.Dataset, axes: Sequence[str]) -> list[dict[str, str]]:
    """Return every combination of these axes' labels, with the last axis changing fastest."""
    combinations = itertools.product(*(labels_of(cells, axis) for axis in axes))
    return [dict(zip(axes, labels, strict=True)) for labels in combinations]


def by_cases(values: xr.DataArray, cells: xr.Dataset, *groups: Sequence[str]) -> np.ndarray:
    """Return the values as an array with one dimension for the `cases` of each group of axes."""
    sizes = {axis: cells.sizes[axis] for group in groups for axis in group}
    shape = [math.prod(sizes[axis] for axis in group) for group in groups]
    return values.variable.set_dims(sizes).values.reshape(shape)


def row_names(cells: xr.Dataset, rows: Sequence[str], is_math: bool) -> list[list[str]]:
    """Return the names that begin each row of a table with these axes down."""
    return [[value_name(*pair, is_math) for pair in case.items()] for case in cases(cells, rows)]


def _continued(sentence: str, start: str, phrase: str) -> str:
    stop = "" if sentence.rstrip().endswith((".", "!", "?")) else "."
    return joined("", [sentence, stop, f" {start} ", phrase, "."])


def with_off_target(
    title: str, designs: xr.Dataset, fixed: Mapping[str, str], style: TableStyle
) -> str:
    """Return a block's title, followed by any ARL₀ in the block that is off target."""
    if not (phrase := off_target_phrase(part_of(designs, fixed), style.is_float)):
        return title
    return _continued(title, "Note that", phrase) if style.is_float else f"{title}; {phrase}"


def block_title(
    grid: xr.Dataset, what: str, fixed: Mapping[str, str], style: TableStyle, caption: str | None
) -> str:
    """Return a block's title. A caption is followed only by what tells the blocks apart."""
    if caption is not None:
        fixed = {axis: label for axis, label in fixed.items() if grid.sizes.get(axis, 1) > 1}
        named = joined(", ", (setting(*pair, style.is_float) for pair in fixed.items()))
        return _continued(caption, "Here", named) if named else caption
    named = settings(fixed, style.is_float)
    if not style.is_float:
        return joined(": ", [grid.attrs.get("grid", ""), joined(", ", [what, named])])
    subject = joined(" for ", [what[0].upper() + what[1:], named])
    return joined("", [joined(". ", [grid.attrs.get("title", "").rstrip("."), subject]), "."])


def _quantity_name(cells: xr.Dataset, quantity: str) -> str:
    delays = {"arl": "conditional expected delay", "earl": "expected delay"}
    is_delay = quantity in delays and labels_of(cells, "tau") != ["1"]
    return delays[quantity] if is_delay else QUANTITIES[quantity]


def _headings(
    cells: xr.Dataset, columns: list[str], limits: np.ndarray, is_math: bool
) -> tuple[list[str], list[ColumnGroup]]:
    """`limits` has a column for each heading. A chart's is given if all its rows share it."""
    *outer, last = columns
    labels = labels_of(cells, last)
    heads = [value_name(last, label, is_math) for label in labels]
    outer_cases, groups = cases(cells, outer), []
    for case, own in zip(outer_cases, np.split(limits, len(outer_cases), axis=1), strict=True):
        names = [
            (value_name if axis in TEXT_AXES else setting)(axis, label, is_math)
            for axis, label in case.items()
        ]
        limit, *others = set(own.ravel())
        is_shared = "chart" in outer and "limit" not in columns and limit and not others
        detail = setting("limit", limit, is_math) if is_shared and "≈" not in limit else ""
        groups.append(
            ColumnGroup(joined(", ", names) or axis_name(last, is_math), detail, len(labels))
        )
    # In print, an axis of numbers that stands alone is named over them.
    return heads * len(groups), groups if outer or (is_math and last not in TEXT_AXES) else []


def slice_table(
    cells: xr.Dataset,
    rows: Axes = None,
    columns: Axes = None,
    quantity: str = "arl",
    *,
    over: Axes = None,
    style: TableStyle | None = None,
    caption: str | None = None,
) -> ResultTable:
    """Return a table of one quantity in the cells.

    `rows` and `columns` are an axis or several, the outermost first, and are chosen here if they
    are None.
    """
    check_grid(cells)
    style = style or TableStyle()
    rows, columns, over = axis_list(rows), axis_list(columns), axis_list(over)
    named = [*(rows or ()), *(columns or ())]
    if "index" in named and "index" not in cells.dims:
        cells = along_index(cells)
    for axis in changes_of(cells, over) if quantity in SUMMARIES else ():
        if axis in named:
            raise InputError(f"{quantity} averages over {axis}; to keep it, leave it out of over")
    measures = measured(cells, quantity, over)
    axes = axes_of(measures)
    rows, columns = _arranged({axis: measures.sizes[axis] for axis in axes}, rows, columns)
    outer = [axis for axis in axes if axis not in (*rows, *columns)]
    has_rivals = measures.sizes.get("chart", 1) > 1 and "chart" not in outer
    is_ranked = quantity in RANKED and has_rivals and not style.is_data
    designs = attained(cells) if is_ranked else against_target(cells)
    texts = entries(measures, quantity, style, designs if is_ranked else None)
    what, is_math = _quantity_name(cells, quantity), style.is_float
    shows_limits = "chart" in columns[:-1] and quantity != "limit"
    limits = limit_texts(cells) if shows_limits else xr.DataArray("")
    by_block = [by_cases(values, cells, outer, rows, columns) for values in (texts, limits)]
    keys = [axis_name(axis, is_math) for axis in rows] or [""]
    names = row_names(cells, rows, is_math) if rows else [[what]]
    if columns and columns[-1] not in TEXT_AXES and (len(columns) > 1 or not is_math):
        keys[-1] = joined(", by ", [keys[-1], axis_name(columns[-1], is_math)])
    blocks = []
    for case, values, own_limits in zip(cases(cells, outer), *by_block, strict=True):
        fixed = fixed_labels(measures) | case
        fixed = {axis: fixed[axis] for axis in (*AXES, "index") if axis in fixed}
        title = block_title(cells, what, fixed, style, caption)
        title = with_off_target(title, designs, fixed, style)
        heads, groups = _headings(cells, columns, own_limits, is_math) if columns else ([what], [])
        for piece in row_ranges([measures.sizes[axis] for axis in rows]):
            body = [[*names[at], *values[at]] for at in piece if (values[at] != MISSING).any()]
            if body:
                blocks.append(TableBlock(title, [*keys, *heads], body, groups, len(keys)))
    shown = texts.values.ravel().tolist()
    explained = notes(cells, measures, shown, quantity, style, over)
    explained += off_target_notes(designs, style, is_ranked)
    return ResultTable(cells.attrs.get("grid", ""), blocks, explained)
