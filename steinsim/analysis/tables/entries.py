"""What a table says of each cell: a quantity as text, and the marks on it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from steinsim.analysis.compare import Z
from steinsim.analysis.labels import HORIZONS, OF_SAMPLES, QUANTILES, QUANTITIES
from steinsim.analysis.summaries import expected_arl, relative_mean_index
from steinsim.display.tables.model import Best, Strong, Tied, combined
from steinsim.display.tables.rounding import rounded, rounded_down, rounded_error
from steinsim.errors import InputError, unknown
from steinsim.notation import number_label
from steinsim.runlength.tallies.estimates import share_error
from steinsim.store.layout.axes import early_dimension, target_among

MISSING, IMPOSSIBLE, UNDEFINED = "…", "×", "–"
SUMMARIES = {"earl": expected_arl, "rmi": relative_mean_index}
RANKED = ("arl", *SUMMARIES)
WITH_ERRORS = (*RANKED, *HORIZONS, *OF_SAMPLES)


class TableStyle(NamedTuple):
    """How a table writes its entries, and whether it gives their standard `errors`."""

    errors: bool = False
    is_float: bool = False  # for a manuscript, with mathematical names and marks by typeface
    is_data: bool = False  # for a program, with no marks on a number, and ARLs to one decimal


def estimate_text(value: float, error: float, is_bound: bool, style: TableStyle) -> str:
    if is_bound:
        return f">{value:.0f}" if style.is_data else f">{rounded_down(value, error)}"
    text, error_text = rounded(value, error), rounded_error(value, error)
    if style.is_data:
        text, error_text = f"{value:.1f}", f"{error:.2g}".replace("e+0", "e")
    return f"{text} ({error_text})" if style.errors and error_text else text


def limit_texts(cells: xr.Dataset) -> xr.DataArray:
    """Return the cells' limits as text. Where each Phase-I sample has its own, it is their mean."""

    def written(limits: xr.DataArray, rounds: bool = False) -> xr.DataArray:
        def text(row: np.ndarray) -> str:
            known = row[~np.isnan(row)]
            return "+".join(f"≈{limit:#.3g}" if rounds else number_label(limit) for limit in known)

        limits = limits.transpose(..., "member")
        texts = [text(row) for row in limits.values.reshape(-1, limits.sizes["member"])]
        first = limits.isel(member=0, drop=True)
        return first.copy(data=np.array(texts, object).reshape(first.shape))

    fixed = written(cells.limits if "limits" in cells else cells.limit.expand_dims("member"))
    if "sample_limits" not in cells or not target_among(cells.coords):
        return fixed
    return xr.where(cells.phase1 < np.inf, written(cells.sample_limits, rounds=True), fixed)


def _independent_runs(cells: xr.Dataset) -> xr.DataArray:
    """The runs of one Phase-I sample share their chart, so they count as one, to be safe."""
    runs = cells.replications
    if "samples" in cells:
        runs = xr.where(cells.samples > 0, cells.samples - cells.unfitted, runs)
    return runs.where(runs > 0)


def _quantile(cells: xr.Dataset, share: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a quantile, or the cap if it lies beyond, and an error that only sets its digits."""
    value = cells.quantiles.sel(probability=share, drop=True)
    # The density is taken from the quantiles on each side, as if the hazard were constant between.
    cumulative_hazard = -np.log1p(-cells.probability)
    slopes = cells.quantiles.diff("probability") / cumulative_hazard.diff("probability")
    at = cells.probability.values.tolist().index(share)
    slope = slopes.isel(probability=slice(max(at - 1, 0), at + 1)).max("probability")
    error = slope * np.sqrt(share / (1 - share) / _independent_runs(cells))
    return value.where(value.notnull() | (cells.censored == 0), cells.attrs["cap"]), error


def _estimates(cells: xr.Dataset, quantity: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the values of a quantity, and their errors."""
    if quantity in QUANTILES:
        return _quantile(cells, QUANTILES[quantity])
    if quantity in HORIZONS:
        chance, runs = (
            cells.early.sel({early_dimension(cells.coords): HORIZONS[quantity]}, drop=True),
            _independent_runs(cells),
        )
        return chance, share_error(chance * runs, runs)
    if quantity.startswith("arl_q"):
        share = int(quantity.removeprefix("arl_q")) / 100
        point = cells[["arl_quantiles", "arl_quantiles_se"]].sel(probability=share, drop=True)
        return point.arl_quantiles, point.arl_quantiles_se
    if quantity in OF_SAMPLES:
        return cells[quantity], cells[f"{quantity}_se"]
    # Only the ARL's error is stored. The others are as for a geometric law, and only set digits.
    if quantity == "se":
        return cells.se, cells.se / 10
    return cells[quantity], cells.se * (math.sqrt(2) if quantity == "sdrl" else 1)


def measured(cells: xr.Dataset, quantity: str, over: Sequence[str] | None) -> xr.Dataset:
    """Return each entry's `value`, `se`, `is_bound` and `in_control`.

    Where it has no value, `text` stands in its place.
    """
    if quantity not in QUANTITIES:
        raise unknown("quantity", quantity, QUANTITIES)
    if quantity in OF_SAMPLES and "samples" not in cells:
        raise InputError(f"{quantity} needs a grid with Phase-I samples, which has the axis phase1")
    if over is not None and quantity not in SUMMARIES:
        raise InputError(f"over goes with the quantity earl or rmi, not with {quantity}")
    if quantity == "limit":
        text = limit_texts(cells)
        return _entries(text.where(text != "", MISSING))
    if quantity in SUMMARIES:
        summary = SUMMARIES[quantity](cells, over)
        text = xr.where(
            summary.missing > 0, MISSING, xr.where(summary.impossible > 0, IMPOSSIBLE, UNDEFINED)
        )
        return _entries(text, summary[quantity], summary.se, summary.bound != "").assign(
            changes=summary.changes,
            left_in_control=summary.in_control,
            left_impossible=summary.impossible,
        )
    is_refused = cells.impossible | (cells.get("samples", 0) > 0)  # no sample gave a chart
    text = xr.where(cells.arl.notnull(), UNDEFINED, xr.where(is_refused, IMPOSSIBLE, MISSING))
    if quantity == "replications":
        counts = cells.replications.astype(str).astype(object).where(cells.arl.notnull(), text)
        return _entries(counts, in_control=cells.in_control)
    value, error = _estimates(cells, quantity)
    is_bound = (cells.censored > 0) & (quantity in ("arl", "sdrl"))
    if quantity in QUANTILES:
        is_bound = cells.quantiles.sel(probability=QUANTILES[quantity], drop=True).isnull()
        error = error.where(~is_bound, 0).fillna(0)
    if quantity in ("se", "sdarl"):
        value = value.where(cells.censored == 0)
    return _entries(text, value, error, is_bound, cells.in_control)


def _entries(
    text: Any, value: Any = np.nan, se: Any = np.nan, is_bound: Any = False, in_control: Any = False
) -> xr.Dataset:
    measures = xr.Dataset({"value": value, "se": se, "is_bound": is_bound, "text": text})
    measures["in_control"] = in_control
    return xr.broadcast(measures.compute())[0]


def _ranks(measures: xr.Dataset, too_low: xr.DataArray) -> xr.DataArray:
    """Return 1 for a chart that is clearly the best, 2 for each of several that may be, or 0.

    Nothing is known if the smallest value is a lower bound or comes with an ARL₀ that is
    `too_low`, or if a chart is not computed.
    """
    value = measures.value.fillna(np.inf)
    is_least = value == value.min("chart")
    least_se = measures.se.where(is_least).max("chart")
    is_close = value - value.min("chart") <= Z * np.hypot(measures.se, least_se)
    is_known = (
        (is_least & ~measures.is_bound & ~too_low).any("chart")
        & ~(measures.value.isnull() & (measures.text == MISSING)).any("chart")
        & (measures.value.count("chart") > 1)
        & ~measures.in_control
    )
    return xr.where(is_close.sum("chart") > 1, 2, 1).where(is_close & is_known & ~too_low, 0)


def entries(
    measures: xr.Dataset,
    quantity: str,
    style: TableStyle,
    sizes: Mapping[Any, int],
    designs: xr.Dataset | None = None,
) -> np.ndarray:
    """Return the text of each entry from `measured`, along the axes in `sizes`.

    With `designs` from `attained`, it marks the best of the entries that differ only in their
    chart. A mark is the class of a text, so keep marked texts out of xarray and pandas, which turn
    them into plain strings if pyarrow is installed.
    """
    digits = TableStyle(
        style.errors and quantity in WITH_ERRORS,
        is_data=style.is_data and quantity in ("arl", "earl"),
    )

    def entry(
        value: float, se: float, is_bound: bool, in_control: bool, text: str, rank: int
    ) -> str:
        if math.isnan(value):
            return text
        if quantity == "median" or quantity in QUANTILES:
            se = max(se, 2)  # a whole number
        text = estimate_text(value, se, is_bound, digits)
        if in_control:
            return Strong(text)
        if rank:
            kind, mark = (Best, "*") if rank == 1 else (Tied, "=")
            return kind(text if style.is_float else mark + text)
        return text

    measures = measures.assign(rank=0 if designs is None else _ranks(measures, designs.too_low))
    names = "value", "se", "is_bound", "in_control", "text", "rank"
    arrays = [measures[name].variable.set_dims(sizes).values.ravel() for name in names]
    return np.fromiter(map(entry, *arrays), object).reshape([*sizes.values()])


def in_one_entry(texts: np.ndarray) -> np.ndarray:
    """Join the entries along the first axis, as in "35.3 (31.0)". That axis then has length 1."""

    def entry(first: str, *others: str) -> str:
        if first in (MISSING, IMPOSSIBLE) and set(others) == {first}:
            return first
        # It is enough that the first part is set off as in control.
        return combined([first, *(str(t) if isinstance(t, Strong) else t for t in others)])

    joined = np.fromiter(map(entry, *texts.reshape(len(texts), -1)), object)
    return joined.reshape(1, *texts.shape[1:])
