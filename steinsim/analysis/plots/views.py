"""A view of a grid: a kind of figure, the axes that it spans, and a value for every other one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from steinsim.analysis.attained import in_control_cells
from steinsim.analysis.select import axes_of, cut, index_families, labels_of, select
from steinsim.charts.labels import stored_scheme
from steinsim.errors import InputError, unknown
from steinsim.store.layout.axes import SCENARIO_AXES

KINDS = {
    "profile": "ARL profile",
    "heatmap": "heat map",
    "best": "best chart",
    "ced": "CED against τ",
    "phase1": "ARL against Phase I",
    "diagnosis": "diagnosis of a scheme",
    "distribution": "run-length distribution",
}
QUANTITIES = {
    "arl": "ARL",
    "median": "median run length",
    "sdrl": "SDRL",
    "se": "standard error of the ARL",
    "replications": "replications",
    "sdarl": "SD of the conditional ARL",
    "below_target": "share of samples below the target",
}
MAX_LINES = 12
MAX_PANELS = 12
_X_PREFERENCE = (
    "shift",
    "drift",
    "index",
    "process",
    "phase1",
    "limit",
    "lam",
    "rho",
    "mu0",
    "arl0",
    "tau",
    "guarantee",
    "model",
    "chart",
)
_LINE_PREFERENCE = (
    "chart",
    "guarantee",
    "phase1",
    "process",
    "lam",
    "mu0",
    "rho",
    "model",
    "tau",
    "arl0",
    "limit",
    "shift",
    "drift",
)


class View(NamedTuple):
    kind: str
    x: str | None
    y: str | None  # the second axis of a map, or the one that tells lines apart
    quantity: str
    fixed: dict[str, str]
    by: str | None = None  # the axis of panels side by side

    @property
    def free(self) -> list[str]:
        compared = "chart" if self.kind == "best" else None
        return [axis for axis in (self.by, self.y, self.x, compared) if axis]


def _schemes(grid: xr.Dataset) -> list[str]:
    return [label for label in labels_of(grid, "chart") if len(stored_scheme(label)) > 1]


def _lengths(grid: xr.Dataset) -> dict[str, int]:
    lengths = {axis: grid.sizes[axis] for axis in axes_of(grid)}
    if "process" in lengths and (family := _richest_family(grid)):
        lengths["index"] = labels_of(grid, "family").count(family)
    return lengths


def _richest_family(grid: xr.Dataset) -> str | None:
    return max(index_families(grid), key=labels_of(grid, "family").count, default=None)


def x_choices(grid: xr.Dataset, kind: str) -> list[str]:
    """Best first: long axes before short ones, and otherwise those that say most."""
    lengths = _lengths(grid)
    if kind in ("diagnosis", "distribution"):
        return []
    fixed = {"ced": ["tau"], "phase1": ["phase1"]}
    choices = fixed.get(kind) or [a for a in _X_PREFERENCE if (kind, a) != ("best", "chart")]
    return sorted((a for a in choices if a in lengths), key=lambda axis: -min(lengths[axis], 3))


def _taken(*axes: str | None) -> set[str | None]:
    """The index runs along the processes."""
    return {*axes, "index", "process"} if {"index", "process"} & {*axes} else {*axes}


def y_choices(grid: xr.Dataset, kind: str, x: str | None) -> list[str]:
    lengths, taken = _lengths(grid), _taken(x)
    if kind in ("heatmap", "best"):
        return [axis for axis in x_choices(grid, kind) if axis not in taken]
    order = ("process", "shift") if kind == "diagnosis" else _LINE_PREFERENCE
    most = np.inf if kind == "diagnosis" else MAX_LINES
    choices = [axis for axis in order if lengths.get(axis, np.inf) < most + 1 and axis not in taken]
    return sorted(choices, key=lambda axis: lengths[axis] == 1)


def by_choices(grid: xr.Dataset, kind: str, x: str | None, y: str | None) -> list[str]:
    """The axes that can give a panel for each of their values."""
    taken = _taken(x, y, "chart" if kind == "best" else None)
    lengths = {axis: grid.sizes[axis] for axis in axes_of(grid) if axis not in taken}
    if kind == "diagnosis" and "chart" in lengths:
        lengths["chart"] = len(_schemes(grid))
    return [axis for axis, length in lengths.items() if 1 < length <= MAX_PANELS]


def kinds_for(grid: xr.Dataset) -> list[str]:
    """The kinds that can say something about this grid, the most telling first."""
    several = {axis for axis in axes_of(grid) if grid.sizes[axis] > 1}
    useful = {
        "phase1": "phase1" in several,
        "diagnosis": bool(_schemes(grid)),
        "ced": "tau" in several and grid.sizes["tau"] > 2,
        "profile": True,
        "best": "chart" in several and len(several) > 1,
        "heatmap": len(several) > 1,
        "distribution": True,
    }
    return [kind for kind, is_useful in useful.items() if is_useful]


def quantities_for(grid: xr.Dataset) -> list[str]:
    return [name for name in QUANTITIES if name in grid]


def fixed_choices(grid: xr.Dataset, kind: str, free: list[str]) -> dict[str, list[str]]:
    choices = {axis: labels_of(grid, axis) for axis in axes_of(grid) if axis not in free}
    if "index" in free and "process" in choices:
        del choices["process"]
        choices["family"] = index_families(grid)
    if kind == "diagnosis" and "chart" in choices:
        choices["chart"] = _schemes(grid)
    return choices


def _default(grid: xr.Dataset, axis: str, labels: list[str], is_still: bool) -> str:
    """`is_still`: no mean moves in view, so only another process than the model is a change."""
    if axis in ("shift", "drift", "lam"):
        return labels[int(np.abs(grid[axis].values - (0.1 if axis == "lam" else 0)).argmin())]
    if axis == "phase1":  # the longest sample, unless there is none
        return labels[-2] if len(labels) > 1 and labels[-1] == "inf" else labels[-1]
    if axis == "process":
        others = [a for a in grid.in_control.dims if a != "process"]
        is_model = np.atleast_1d(grid.in_control.any(others).values)
        return labels[int(is_model.argmin() if is_still else is_model.argmax())]
    return _richest_family(grid) or labels[0] if axis == "family" else labels[0]


def resolve(
    grid: xr.Dataset,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    quantity: str = "arl",
    fixed: Mapping[str, Any] | None = None,
    by: str | None = None,
) -> View:
    """Complete a view. `grid` has whatever was selected applied, but for `family` in `fixed`."""
    kind = kind or kinds_for(grid)[0]
    if kind not in KINDS:
        raise unknown("kind", kind, KINDS)
    if quantity not in quantities_for(grid):
        raise unknown("quantity", quantity, quantities_for(grid))
    if kind == "phase1" and "phase1" not in grid.dims:
        raise InputError("this figure needs a grid whose axis phase1 is open")
    if kind == "diagnosis" and not _schemes(grid):
        raise InputError("a diagnosis needs a scheme: charts joined by '+'")
    if by is not None and by in (x, y):
        raise InputError(f"{by} cannot both give the panels and be an axis within them")
    xs = [axis for axis in x_choices(grid, kind) if x or not y or y in y_choices(grid, kind, axis)]
    if x is not None and x not in xs:
        raise unknown(f"x axis for kind {kind}", x, xs)
    x = x or next((axis for axis in xs if axis not in _taken(by)), None)
    ys = y_choices(grid, kind, x)
    if y is not None and y not in ys:
        raise unknown(f"y axis for kind {kind}", y, ys)
    y = y or next((axis for axis in ys if axis not in _taken(by)), None)
    if by is not None and by not in (bys := by_choices(grid, kind, x, y)):
        raise InputError(
            f"{by} cannot give the panels: that takes an open axis of 2 to {MAX_PANELS} values"
            f" which the figure does not span; here: {', '.join(bys) or 'none'}"
        )
    view = View(kind, x, y, quantity, {}, by)
    if (x is None and kind not in ("diagnosis", "distribution")) or (
        view.y is None and kind in ("heatmap", "best")
    ):
        raise InputError(f"too few axes are open for kind {kind}; select fewer")
    for axis, labels in fixed_choices(grid, kind, view.free).items():
        given = (fixed or {}).get(axis)
        is_still = kind != "phase1" and all(
            grid.sizes[each] == 1 for each in ("shift", "drift") if each in view.free
        )
        view.fixed[axis] = given if given in labels else _default(grid, axis, labels, is_still)
    return view


def cells_of(grid: xr.Dataset, view: View) -> xr.Dataset:
    if (view.kind, view.by) == ("diagnosis", "chart"):
        grid = select(grid, chart=_schemes(grid))
    return cut(grid, view.free, view.fixed)


def in_control_arls(grid: xr.Dataset, view: View) -> list[float]:
    """The ARL₀ of the designs in view: the target, or else what their in-control cells say."""
    designs = select(
        grid,
        **{a: v for a, v in view.fixed.items() if a not in (*SCENARIO_AXES, "family")},
    )
    if "arl0" in designs.coords:
        return [] if view.x == "arl0" else np.atleast_1d(designs.arl0.values).tolist()
    if "phase1" in designs.coords:  # each sample has an ARL₀ of its own
        return []
    if view.x not in (*SCENARIO_AXES, "index") or (cells := in_control_cells(designs)) is None:
        return []
    if (cells.in_control & (cells.censored > 0)).any():  # the others' line would be taken for its
        return []
    arls = cells.arl.where(cells.in_control).values
    return sorted(np.atleast_1d(arls)[np.isfinite(np.atleast_1d(arls))].tolist())
