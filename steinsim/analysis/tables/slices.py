"""Any slice of a grid as a table: some axes down, some across, and a block for each of the rest."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from steinsim.analysis.attained import against_target, attained, off_target_phrase, part_of
from steinsim.analysis.labels import (
    axis_name,
    in_unit,
    quantity_heading,
    setting,
    settings,
    value_name,
)
from steinsim.analysis.parameters import PREFIX, along_parameter, parameters_of
from steinsim.analysis.select import along_index, axes_of, check_grid, fixed_labels, labels_of
from steinsim.analysis.summaries import changes_of
from steinsim.analysis.tables.entries import (
    MISSING,
    RANKED,
    SUMMARIES,
    TableStyle,
    entries,
    in_one_entry,
    limit_texts,
    measured,
)
from steinsim.analysis.tables.notes import notes, off_target_notes, quantity_name
from steinsim.display.tables.latex import joined
from steinsim.display.tables.model import ColumnGroup, ResultTable, TableBlock, combined
from steinsim.errors import InputError, unknown
from steinsim.notation import usual_axis
from steinsim.store.layout.axes import AXES, TARGET_AXES, TEXT_AXES

MAX_COLUMNS, MAX_ROWS = 9, 36
_NAMED_AXES = (*TEXT_AXES, "quantity")  # whose values need no symbol before them
Axes = str | Sequence[str] | None
# From the outermost, so that the charts of one case stand together.
_DOWN = (
    "model",
    *TARGET_AXES,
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


def _with_parameters(
    cells: xr.Dataset, axes: list[str] | None
) -> tuple[xr.Dataset, list[str] | None]:
    """Make a dimension of each parameter among these axes, and return the axes' new names."""
    for name in axes or ():
        if name in parameters_of(cells) and PREFIX + name not in cells.dims:
            cells = along_parameter(cells, name)
    return cells, axes and [PREFIX + name if PREFIX + name in cells.dims else name for name in axes]


def _across(sizes: Mapping[str, int]) -> list[str]:
    for axis in ("tau", "phase1"):
        if axis in sizes:
            return [axis]
    room = MAX_COLUMNS // sizes.get("quantity", 1)
    if {"chart", "shift"} <= set(sizes) and sizes["chart"] * sizes["shift"] <= room:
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
            raise InputError(
                f"{axis.removeprefix(PREFIX)} can be among the rows or the columns only once"
            )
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


def _name(cells: xr.Dataset, axis: str, label: str, is_math: bool) -> str:
    if axis == "quantity":
        return quantity_heading(label, is_math, labels_of(cells, "tau") != ["1"])
    return value_name(cells, axis, label, is_math)


def row_names(cells: xr.Dataset, rows: Sequence[str], is_math: bool) -> list[list[str]]:
    """Return the names that begin each row of a table with these axes down."""
    return [[_name(cells, *pair, is_math) for pair in case.items()] for case in cases(cells, rows)]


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
        named = joined(", ", (setting(grid, axis, fixed[axis], style.is_float) for axis in fixed))
        return _continued(caption, "Here", named) if named else caption
    named = settings(grid, fixed, style.is_float)
    if not style.is_float:
        return joined(": ", [grid.attrs.get("grid", ""), joined(", ", [what, named])])
    subject = joined(" for ", [what[0].upper() + what[1:], named])
    return joined("", [joined(". ", [grid.attrs.get("title", "").rstrip("."), subject]), "."])


def _subject(cells: xr.Dataset, quantities: Sequence[str], is_combined: bool) -> str:
    """Return what the entries are. If they are combined, it is written as they are."""
    names = [quantity_name(cells, quantity) for quantity in quantities]
    if is_combined:
        return combined(names)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _quantities(quantity: str | Sequence[str]) -> list[str]:
    quantities = [*dict.fromkeys(name.lower() for name in axis_list(quantity) or ["arl"])]
    if set(quantities) & set(SUMMARIES) and set(quantities) - set(SUMMARIES):
        raise InputError(f"{' and '.join(SUMMARIES)} are summaries, and go only with each other")
    return quantities


def _measures(
    cells: xr.Dataset, quantities: Sequence[str], over: Sequence[str] | None
) -> dict[str, xr.Dataset]:
    """Beside other quantities, a median beyond the cap is a bound as they are, and so it is q50."""
    same = {"median": "q50"} if len(quantities) > 1 else {}
    return {
        quantity: measured(cells, same.get(quantity, quantity), over) for quantity in quantities
    }


def _headings(
    cells: xr.Dataset, columns: list[str], limits: np.ndarray, is_math: bool
) -> tuple[list[str], list[ColumnGroup]]:
    """`limits` has a column for each heading. A chart's is given if all its rows share it."""
    *outer, last = columns
    labels = labels_of(cells, last)
    heads = [_name(cells, last, label, is_math) for label in labels]
    outer_cases, groups = cases(cells, outer), []
    for case, own in zip(outer_cases, np.split(limits, len(outer_cases), axis=1), strict=True):
        names = [
            _name(cells, axis, label, is_math)
            if axis in _NAMED_AXES
            else setting(cells, axis, label, is_math)
            for axis, label in case.items()
        ]
        limit, *others = set(own.ravel())
        is_shared = "chart" in outer and "limit" not in columns and limit and not others
        detail = setting(cells, "limit", limit, is_math) if is_shared and "≈" not in limit else ""
        groups.append(
            ColumnGroup(
                joined(", ", names) or axis_name(in_unit(cells, last), is_math), detail, len(labels)
            )
        )
    # In print, an axis of numbers that stands alone is named over them.
    return heads * len(groups), groups if outer or (is_math and last not in _NAMED_AXES) else []


def slice_table(
    cells: xr.Dataset,
    rows: Axes = None,
    columns: Axes = None,
    quantity: str | Sequence[str] = "arl",
    *,
    over: Axes = None,
    style: TableStyle | None = None,
    caption: str | None = None,
) -> ResultTable:
    """Return a table of one quantity or several in the cells.

    `rows` and `columns` are an axis or several, the outermost first, and are chosen here if they
    are None. Several quantities share an entry, unless "quantity" is among these axes.
    """
    check_grid(cells)
    style = style or TableStyle()
    rows, columns, over = axis_list(rows), axis_list(columns), axis_list(over)
    cells, rows = _with_parameters(cells, rows)
    cells, columns = _with_parameters(cells, columns)
    named = [*(rows or ()), *(columns or ())]
    if "index" in named and "index" not in cells.dims:
        cells = along_index(cells)
    quantities = _quantities(quantity)
    for axis in changes_of(cells, over) if quantities[0] in SUMMARIES else ():
        if axis in named:
            raise InputError(
                f"{quantities[0]} averages over {axis}; to keep it, leave it out of over"
            )
    measures = _measures(cells, quantities, over)
    widest = max(measures.values(), key=lambda own: len(own.dims))  # a limit has fewer axes
    sizes = {axis: widest.sizes[axis] for axis in axes_of(widest)}
    rows, columns = _arranged(sizes | {"quantity": len(quantities)}, rows, columns)
    if len(quantities) > 1 and style.errors and "quantity" not in named:
        columns = [*columns, "quantity"]  # as the brackets are for the errors
    outer = [axis for axis in sizes if axis not in (*rows, *columns)]
    has_rivals = sizes.get("chart", 1) > 1 and "chart" not in outer
    is_ranked = bool(set(quantities) & set(RANKED)) and has_rivals and not style.is_data
    designs = attained(cells) if is_ranked else against_target(cells)
    parts = [
        entries(own, name, style, sizes, designs if is_ranked and name in RANKED else None)
        for name, own in measures.items()
    ]
    texts = np.stack(parts)
    shown = texts.ravel().tolist()
    is_combined = len(quantities) > 1 and "quantity" not in (*rows, *columns)
    if is_combined:
        texts = in_one_entry(texts)
    places = xr.DataArray(np.arange(texts.size).reshape(texts.shape), dims=["quantity", *sizes])
    if "quantity" in (*rows, *columns):
        cells = cells.assign_coords(quantity=quantities)
    else:
        places = places[0]
    what, is_math = _subject(cells, quantities, is_combined), style.is_float
    shows_limits = "chart" in columns[:-1] and "limit" not in quantities
    limits = limit_texts(cells) if shows_limits else xr.DataArray("")
    by_block = (
        texts.take(by_cases(places, cells, outer, rows, columns)),
        by_cases(limits, cells, outer, rows, columns),
    )
    keys = [
        "" if axis == "quantity" else axis_name(in_unit(cells, axis), is_math) for axis in rows
    ] or [""]
    names = row_names(cells, rows, is_math) if rows else [[what]]
    if columns and columns[-1] not in _NAMED_AXES and (len(columns) > 1 or not is_math):
        keys[-1] = joined(", by ", [keys[-1], axis_name(in_unit(cells, columns[-1]), is_math)])
    blocks = []
    for case, values, own_limits in zip(cases(cells, outer), *by_block, strict=True):
        fixed = fixed_labels(widest) | case
        fixed = {axis: fixed[axis] for axis in (*AXES, "index") if axis in fixed}
        title = block_title(cells, what, fixed, style, caption)
        title = with_off_target(title, designs, fixed, style)
        heads, groups = _headings(cells, columns, own_limits, is_math) if columns else ([what], [])
        for piece in row_ranges([cells.sizes[axis] for axis in rows]):
            body = [[*names[at], *values[at]] for at in piece if (values[at] != MISSING).any()]
            if body:
                blocks.append(TableBlock(title, [*keys, *heads], body, groups, len(keys)))
    explained = notes(cells, measures, shown, style, over)
    explained += off_target_notes(designs, style, is_ranked)
    return ResultTable(cells.attrs.get("grid", ""), blocks, explained)
