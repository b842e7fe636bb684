"""One number for each chart over a range of changes: the expected ARL and relative mean index."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtr

from steinsim.analysis.attained import attained, attained_names
from steinsim.analysis.parameters import continuous_families
from steinsim.analysis.select import (
    axes_of,
    check_grid,
    dataset_of,
    labels_of,
    mean_change,
    stated_sd,
)
from steinsim.errors import InputError, unknown
from steinsim.notation import as_list
from steinsim.processes.labels import stored_process

CHANGES = ("process", "index", "shift", "drift")
_FAR = 3.5  # standard errors
Weights = xr.DataArray | Sequence[float] | None


def changes_of(grid: xr.Dataset, over: str | Sequence[str] | None) -> list[str]:
    """Return the axes that a summary runs over: those in `over`, or all open axes of change."""
    possible = [axis for axis in CHANGES if axis in grid.dims]
    chosen = possible if over is None else list(dict.fromkeys(as_list(over)))
    for axis in chosen:
        if axis not in possible:
            raise unknown("axis of changes", str(axis), possible)
    if not chosen:
        raise InputError("a summary needs a range of changes: leave process, shift or drift open")
    return chosen


def _checked_weights(cells: xr.Dataset, over: list[str], weights: Weights) -> xr.DataArray:
    if weights is None:
        return xr.DataArray(1.0)
    long = [axis for axis in over if cells.sizes[axis] > 1] or over[:1]
    try:
        if not isinstance(weights, xr.DataArray):
            weights = xr.DataArray(np.asarray(weights, float), dims=long)
        _, aligned = xr.align(cells, weights.astype(float), join="left")
    except (ValueError, TypeError):
        sizes = " × ".join(f"{cells.sizes[axis]} {axis}" for axis in long)
        raise InputError(f"give one weight for each of the {sizes}") from None
    if not set(aligned.dims) <= set(over):
        raise InputError(f"weights may vary only along {' and '.join(over)}")
    if not (np.isfinite(aligned) & (aligned >= 0)).all() or not aligned.any():
        raise InputError("each change needs a weight of 0 or more, and not all may be 0")
    return aligned


def shares_past(cells: xr.Dataset) -> xr.DataArray:
    """Return where changes share their past: a Phase-I sample, or the counts before τ."""
    is_shared: xr.DataArray = (cells.tau > 1) | (cells.coords.get("phase1", np.inf) < np.inf)
    return is_shared


def _streams(cells: xr.Dataset) -> list[xr.DataArray]:
    """Cells that agree in all of these may share random numbers; any others are independent.

    The counts after the change depend on the true process, whatever its label or drift.
    """
    processes = [*map(stored_process, labels_of(cells, "process"))]
    laws = [(item.family.name, item.index, dict(item.further)) for item in processes]
    for name, _, further in laws:
        if name in continuous_families(cells):  # whose sd may be written, or be the model's
            further.pop("sd", None)
    sd = stated_sd(cells, "process").fillna(stated_sd(cells, "model")).fillna(0)

    def along_process(values: object) -> xr.DataArray:
        return xr.DataArray(
            np.array(values, float).reshape(cells.process.shape), dims=cells.process.dims
        )

    law = along_process([laws.index(item) for item in laws])
    rho = along_process([item.rho for item in processes]).fillna(cells.rho)
    keys = law, mean_change(cells).round(9), rho, sd
    return [key.where(~shares_past(cells), 0) for key in keys]


def _error_of_sum(errors: xr.DataArray, cells: xr.Dataset, over: list[str]) -> xr.DataArray:
    """Errors add within a stream, which is the most that they can do, and in squares between."""
    errors = errors.transpose(..., *over)
    result = errors.isel(dict.fromkeys(over, 0), drop=True)
    owners = np.repeat(np.arange(result.size), errors.size // result.size)
    streams = [key.variable.set_dims(errors.sizes).values.ravel() for key in _streams(cells)]
    groups, group = np.unique(np.column_stack([owners, *streams]), axis=0, return_inverse=True)
    sums = np.bincount(group.ravel(), errors.values.ravel())
    squares = np.bincount(groups[:, 0].astype(int), sums**2)
    return result.copy(data=np.sqrt(squares).reshape(result.shape))


def _cells(grid: xr.Dataset, over: str | Sequence[str] | None) -> tuple[xr.Dataset, list[str]]:
    check_grid(grid)
    changes = changes_of(grid, over)
    cells = grid[["arl", "se", "censored", "impossible", "in_control"]].compute()
    if not cells.arl.size:
        raise InputError("this slice has no cells")
    cells = cells.assign(attained(grid)[[*attained_names(grid), "off_target"]])
    return cells.assign(in_control=cells.in_control.broadcast_like(cells.arl)), changes


def _mean(
    name: str, terms: xr.Dataset, cells: xr.Dataset, over: list[str], weights: Weights
) -> xr.Dataset:
    """Average `terms`, which has each cell's `value`, `se`, `capped` and `missing`."""
    weight = _checked_weights(cells, over, weights).broadcast_like(cells.arl)
    # A change that some chart can meet counts for all, so that they are judged on the same ones.
    no_change = cells.impossible.all("chart") if "chart" in cells.dims else cells.impossible
    used = (weight > 0) & ~cells.in_control & ~no_change
    share = weight.where(used, 0) / weight.where(used).sum(over, min_count=1)
    value = (share * terms.value.where(used, 0)).sum(over, skipna=False)
    capped = (terms.capped & used).sum(over)
    variables = {
        name: value,
        "se": _error_of_sum(share * terms.se.where(used, 0), cells, over).where(value.notnull()),
        "bound": xr.where((capped > 0) & value.notnull(), "lower", ""),
        "changes": used.sum(over),
        "capped": capped,
        "missing": (terms.missing & used).sum(over),
        "impossible": (cells.impossible & ~cells.in_control & (weight > 0)).sum(over),
        "in_control": cells.in_control.sum(over),
        **{own: cells[own].broadcast_like(value) for own in attained_names(cells)},
        "off_target": cells.off_target.broadcast_like(value),
    }
    order = [axis for axis in axes_of(cells.arl) if axis not in over]
    return dataset_of(variables, order, cells.attrs)


def expected_arl(
    grid: xr.Dataset, over: str | Sequence[str] | None = None, weights: Weights = None
) -> xr.Dataset:
    """The mean of the ARL over a range of changes; with τ above 1, of CED(τ).

    Parameters
    ----------
    grid
        From `open_store`, or a part of it. Choose the range with `select`.
    over
        Any of process, shift and drift; by default all that are open.
    weights
        How likely each change is, as a list or a DataArray; by default all alike.

    Returns
    -------
    A Dataset with `earl`, its `se`, and `bound`, which is "lower" where capped runs make it a
    bound. Five counts of cells say what went into it. `changes` were averaged. Of those, `capped`
    have capped runs, and `missing` are not computed, which makes it NaN. Cells `in_control` are
    left out. So are `impossible` ones, unless another chart can meet that change: then it is NaN.
    `arl0_attained` is the chart's ARL₀, and `off_target` says that it misses its target.
    Another target adds `mrl0_attained` or `false_alarm_attained`.
    """
    cells, changes = _cells(grid, over)
    terms = {
        "value": cells.arl,
        "se": cells.se,
        "capped": cells.censored > 0,
        "missing": cells.arl.isnull() & ~cells.impossible,
    }
    return _mean("earl", xr.Dataset(terms), cells, changes, weights)


def _best_rival(cells: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """For each chart, the smallest ARL of the others that is no mere bound, and its error."""
    arl = cells.arl.where(cells.censored == 0).fillna(np.inf).transpose("chart", ...)
    first, second = np.argsort(arl.values, axis=0, kind="stable")[:2]
    own = np.arange(len(arl)).reshape(-1, *[1] * first.ndim)
    rival = np.where(own == first, second, first)
    se = cells.se.transpose(*arl.dims)
    rival_arl, rival_se = (np.take_along_axis(values.values, rival, 0) for values in (arl, se))
    return arl.copy(data=rival_arl), se.copy(data=rival_se)


def _spread_above_zero(mean: xr.DataArray) -> xr.DataArray:
    """The standard deviation of max(X, 0) for a normal X of variance 1; 0 if X is clearly below."""
    near = mean.clip(-_FAR, _FAR)
    above, density = ndtr(near), np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi)
    variance = (near**2 + 1) * above + near * density - (near * above + density) ** 2
    spread: xr.DataArray = np.sqrt(variance)
    return spread.where(mean > -_FAR, 0)


def relative_mean_index(
    grid: xr.Dataset, over: str | Sequence[str] | None = None, weights: Weights = None
) -> xr.Dataset:
    """The mean over a range of changes of (ARL − best) / best, where best is among the charts.

    It is 0 for a chart that is the best at every change, and depends on which charts are compared.

    Parameters
    ----------
    grid
        From `open_store`, or a part of it, with two or more charts.
    over, weights
        As for `expected_arl`.

    Returns
    -------
    A Dataset like that of `expected_arl`, with `rmi`. A change counts as `missing` for every chart
    if one lacks it, and as `capped` also if a rival that may be the best has capped runs.
    The best is the smallest ARL, even that of a chart which is `off_target`.
    """
    cells, changes = _cells(grid, over)
    if cells.sizes.get("chart", 1) < 2:
        raise InputError("the relative mean index compares charts, so it needs two or more")
    rival, rival_se = _best_rival(cells)
    ratio = cells.arl / rival
    error = (ratio * np.hypot(cells.se / cells.arl, rival_se / rival)).fillna(0)
    is_capped = cells.censored > 0
    least_capped = cells.arl.where(is_capped).min("chart")
    missing = (cells.arl.isnull() & ~cells.impossible).any("chart")
    terms = {
        "value": (ratio - 1).clip(min=0).where(~missing),
        "se": error * _spread_above_zero((ratio - 1) / error.where(error > 0)),
        "capped": is_capped | (least_capped < np.minimum(cells.arl, rival)),
        "missing": missing,
    }
    return _mean("rmi", xr.Dataset(terms), cells, changes, weights)
