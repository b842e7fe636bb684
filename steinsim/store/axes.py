"""The axes of a grid. Each value is known by its canonical label."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from steinsim.charts.labels import chart_order, in_grid_order, parse_scheme, stored_scheme
from steinsim.charts.spec import scheme_label
from steinsim.charts.weights import NAMES
from steinsim.errors import InputError
from steinsim.notation import number, number_label
from steinsim.processes.spec import FAMILIES, parse_process

# In the order of a grid's dimensions. A grid has at most one of `limit` and `arl0`.
AXES = {
    "model": "in-control model",
    "mu0": "in-control mean μ₀",
    "rho": "autocorrelation ρ",
    "chart": "chart",
    "lam": "smoothing parameter λ",
    "limit": "limit L",
    "arl0": "target ARL₀",
    "process": "true process",
    "shift": "mean shift μ − μ₀",
    "tau": "change point τ",
}
TEXT_AXES = ("model", "chart", "process")
SCENARIO_AXES = ("process", "shift", "tau")  # the others say which design a cell uses
GRID_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"
MAX_CELLS = 10**7
MAX_DESIGNS = 10**5
MAX_CHUNK_CELLS = 4096
_ROOMY_CHUNK_CELLS = 1024
_LIKELY_TO_GROW = (
    "shift",
    "process",
    "chart",
    "limit",
    "shift",
    "lam",
    "tau",
    "mu0",
    "rho",
    "shift",
)

Axes = Mapping[str, Sequence[str]]


def canonical_label(axis: str, value: object) -> str:
    """The label of any spelling of a value."""
    if axis == "chart":
        is_label = isinstance(value, str)
        return scheme_label(
            in_grid_order(stored_scheme(value) if is_label else parse_scheme(value))
        )
    return parse_process(value).label if axis in TEXT_AXES else number_label(number(value, axis))


def label_order(axis: str, label: str) -> Any:
    if axis == "chart":
        return chart_order(label)
    if axis not in TEXT_AXES:
        return number(label)
    process = parse_process(label)
    return FAMILIES.index(process.family), process.index, process.n or 0, process.mu or 0, label


def sorted_positions(axis: str, labels: Sequence[str]) -> list[int]:
    return sorted(range(len(labels)), key=lambda at: label_order(axis, labels[at]))


def check_size(sizes: Mapping[str, int], has_designs: bool) -> None:
    designs = math.prod(size for axis, size in sizes.items() if axis not in SCENARIO_AXES)
    for count, most, unit in (
        (math.prod(sizes.values()), MAX_CELLS, "cells"),
        (designs * has_designs, MAX_DESIGNS, "designs"),
    ):
        if count > most:
            long_axes = " × ".join(f"{size:,} {axis}" for axis, size in sizes.items() if size > 1)
            raise InputError(
                f"the grid would have {count:,} {unit} ({long_axes}), and the most is {most:,}; "
                "shorten an axis or split it into several grids"
            )


def chunk_shape(sizes: Mapping[str, int]) -> tuple[int, ...]:
    """Near-cubes, so that a slice along any axes reads few; a small grid gets room to grow."""
    extents, cuts = dict(sizes), dict.fromkeys(sizes, 1)
    while math.prod(extents.values()) > MAX_CHUNK_CELLS:
        longest = max(extents, key=extents.__getitem__)
        cuts[longest] += 1
        extents[longest] = -(-sizes[longest] // cuts[longest])
    for axis in _LIKELY_TO_GROW * 2:
        if axis in extents and 2 * math.prod(extents.values()) <= _ROOMY_CHUNK_CELLS:
            extents[axis] *= 2
    return tuple(extents.values())


def chunk_count(shape: Sequence[int], chunks: Sequence[int]) -> int:
    return math.prod(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True))


def code_names(axis: str, label: str) -> list[str]:
    """The names in a label that stand for users' code."""
    weights = [chart.weight for chart in stored_scheme(label)] if axis == "chart" else []
    return [weight.term.name for weight in weights if weight and weight.term.name not in NAMES]


def most_members(axes: Axes) -> int:
    return max(len(stored_scheme(label)) for label in axes["chart"])


def coordinates(axes: Axes) -> xr.Dataset:
    """The empty grid: every axis, with `family` and `index` along the process."""
    coords: dict[str, Any] = {}
    for axis, labels in axes.items():
        values = np.array(labels, object) if axis in TEXT_AXES else np.array([*map(number, labels)])
        coords[axis] = axis, values, {"long_name": AXES[axis]}
    processes = [parse_process(label) for label in axes["process"]]
    families = np.array([process.family for process in processes], object)
    coords["family"] = "process", families, {"long_name": "family of the true process"}
    coords["index"] = "process", [p.index for p in processes], {"long_name": "dispersion index I"}
    return xr.Dataset(coords=coords)
