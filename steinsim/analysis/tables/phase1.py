"""A grid with Phase-I samples as tables: the law of the ARL, for each chart and length."""

import itertools

import numpy as np
import xarray as xr

from steinsim.analysis.attained import against_target
from steinsim.analysis.labels import axis_name
from steinsim.analysis.select import axes_of
from steinsim.analysis.tables import slices
from steinsim.analysis.tables.entries import IMPOSSIBLE, MISSING, TableStyle, entries, measured
from steinsim.analysis.tables.notes import notes, off_target_notes
from steinsim.display.tables.model import ResultTable, TableBlock

_KEYS = ("chart", "phase1")
_COLUMNS = {
    "limit": "L",
    "arl": "mean",
    "sdarl": "SD",
    "arl_q10": "10%",
    "arl_q50": "50%",
    "arl_q90": "90%",
    "below_target": "below",
}


def _columns(grid: xr.Dataset, style: TableStyle) -> dict[str, xr.DataArray]:
    is_sampled = grid.samples > 0
    has_law = is_sampled & grid.arl.notnull()
    columns = {}
    for quantity, name in _COLUMNS.items():
        values = measured(grid, quantity, None)
        values["in_control"] = xr.zeros_like(values.in_control)  # the title names the process
        texts = values.value.copy(data=entries(values, quantity, style, values.value.sizes))
        columns[name] = texts if quantity in ("limit", "arl") else texts.where(has_law, "")
    columns["below"] = columns["below"].where(
        grid.in_control & (grid.tau == 1) & grid.below_target.notnull(), ""
    )
    if grid.unfitted.any():
        columns["unfitted"] = grid.unfitted.astype(str).astype(object).where(is_sampled, "")
    return columns


def sample_table(grid: xr.Dataset, style: TableStyle, caption: str | None = None) -> ResultTable:
    """Return the table of a grid with Phase-I samples, with a row for each chart and length."""
    outer = [axis for axis in axes_of(grid) if axis not in _KEYS]
    columns = _columns(grid, style)
    texts = np.dstack([slices.by_cases(column, grid, outer, _KEYS) for column in columns.values()])
    names = slices.row_names(grid, _KEYS, style.is_float)
    keys = [axis_name(axis, style.is_float) for axis in _KEYS]
    blocks, designs = [], against_target(grid)
    for fixed, values in zip(slices.cases(grid, outer), texts, strict=True):
        title = slices.block_title(grid, "conditional ARL", fixed, style, caption)
        title = slices.with_off_target(title, designs, fixed, style)
        filled = (values != "").any(axis=0)
        heads = [*keys, *itertools.compress(columns, filled)]
        for piece in slices.row_ranges([grid.sizes[axis] for axis in _KEYS]):
            if (values[piece, [*columns].index("mean")] != MISSING).any():
                rows = [[*names[at], *values[at, filled]] for at in piece]
                blocks.append(TableBlock(title, heads, rows, (), len(_KEYS)))
    shown = [entry for block in blocks for row in block.rows for entry in row[len(_KEYS) :]]
    explained = [
        "The ARL of a chart that was fitted to m counts: its mean, standard deviation and quantiles"
        " over the samples; m = ∞ has known parameters."
    ]
    if (columns["below"] != "").any():
        explained.append("below: the share of samples under the target.")
    if "unfitted" in columns:
        explained.append(f"unfitted: samples that gave no chart; {IMPOSSIBLE} if none did.")
    # The errors of the quantiles are not those of the mean, so the note claims none.
    measures = measured(grid, "sdarl", None)
    explained += notes(grid, {"sdarl": measures}, shown, style) + off_target_notes(designs, style)
    return ResultTable(grid.attrs["grid"], blocks, explained)
