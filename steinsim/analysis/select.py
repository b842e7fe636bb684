"""Opening a grid, and cutting it by labels or by conditions such as ``shift=0..1``."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from steinsim._utils.registry import Description
from steinsim.analysis.parameters import (
    PREFIX,
    continuous_families,
    parameter_values,
    parameters_of,
    plugins_of,
    without_defaults,
    written_parameters,
)
from steinsim.charts.labels import KIND_SPELLINGS
from steinsim.errors import InputError, unknown
from steinsim.notation import as_list, number, number_label, renamed, usual_axis
from steinsim.processes.labels import FAMILY_SPELLINGS, built_in_process, stored_process
from steinsim.processes.moments import variance
from steinsim.processes.process import THINNING, Template
from steinsim.store.dataset import lazy_dataset
from steinsim.store.io.location import StoreLike
from steinsim.store.layout.axes import (
    AXES,
    IN_SD,
    TEXT_AXES,
    canonical_label,
    code_names,
    early_dimension,
    sorted_positions,
)
from steinsim.store.store import Store

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
# Any other variable or axis is labelled with its own name.
_SHORT_NAMES = {name: axis.symbol for name, axis in AXES.items() if axis.symbol} | {
    "arl": "ARL",
    "se": "standard error",
    "sdrl": "SDRL",
    "median": "median run length",
    "sdarl": "SDARL",
    "arl0_attained": "attained ARL₀",
    "mrl0_attained": "attained MRL₀",
    "false_alarm_attained": "attained P(false alarm)",
    "index": "dispersion index",
    "run_length": "run length",
}


def _is_like(model: Template, process: Template, continuous: list[str]) -> bool:
    """Return whether they agree in everything but the axes' values and the serial law."""
    if model.family.name == process.family.name and model.family.name in continuous:
        passed_on = {name: value for name, value in model.further if name == "sd"}
        return dict(model.further) == passed_on | dict(process.further)
    fields = ((law.family, law.index, law.further, law.n or model.n) for law in (model, process))
    return len(set(fields)) == 1


def is_in_sd(cells: xr.Dataset) -> bool:
    """Return whether `shift` and `drift` count in the model's standard deviations."""
    return "shift_unit" in cells.coords and cells.shift_unit.item() == "sd"


def stated_sd(cells: xr.Dataset, axis: str) -> xr.DataArray:
    """Return the `sd` in the label of each model or process of measurements, and else NaN."""
    laws, continuous = map(stored_process, labels_of(cells, axis)), continuous_families(cells)
    sds = [dict(law.further).get("sd") if law.family.name in continuous else None for law in laws]
    return xr.DataArray(np.array(sds, float).reshape(cells[axis].shape), dims=cells[axis].dims)


def _model_sd(label: str, mu0: float, rho: float, built_in: set[str]) -> float:
    """It is NaN for an impossible model, and for a plug-in, whose code a reader lacks."""
    if set(code_names("model", label)) - built_in:
        return math.nan
    try:
        return math.sqrt(variance(built_in_process(label).complete(mu0, rho)))
    except InputError:
        return math.nan


def mean_change(cells: xr.Dataset) -> xr.DataArray:
    """Return how far each true process's mean is from μ₀ before any drift, in the shift's unit."""
    means = [stored_process(label).mu for label in labels_of(cells, "process")]
    own = np.array(means, float).reshape(cells.process.shape)
    offset = (xr.DataArray(own, dims=cells.process.dims) - cells.mu0).fillna(0)
    if is_in_sd(cells) and offset.any():
        sd_of = partial(_model_sd, built_in={*continuous_families(cells)} - {*plugins_of(cells)})
        sd = xr.apply_ufunc(sd_of, cells.model, cells.mu0, cells.rho, vectorize=True)
        sd = sd.fillna(stated_sd(cells, "model"))
        offset = (offset / sd).where(offset != 0, 0).fillna(np.inf)
    change: xr.DataArray = offset + cells["shift"]
    return change


def _in_control(grid: xr.Dataset) -> xr.DataArray:
    models, processes = (
        [stored_process(label) for label in grid[axis].values] for axis in ("model", "process")
    )
    continuous = continuous_families(grid)
    same = [[_is_like(model, process, continuous) for process in processes] for model in models]
    # Without dependence, no serial law matters.
    serial = [
        [(p.serial or m.serial or THINNING) == (m.serial or THINNING) for p in processes]
        for m in models
    ]
    rho = xr.DataArray(np.array([p.rho for p in processes], float), dims="process")
    is_in_control = (
        xr.DataArray(same, dims=("model", "process"))
        & (xr.DataArray(serial, dims=("model", "process")) | (grid.rho == 0))
        & (abs(mean_change(grid)) < 1e-12)
        & (rho.isnull() | (rho == grid.rho))
    )
    if "drift" in grid.dims:
        is_in_control = is_in_control & (grid.drift == 0)
    return is_in_control.transpose(*axes_of(is_in_control)).assign_attrs(
        long_name="the true process is the model"
    )


def _shorten_names(grid: xr.Dataset) -> None:
    """hvPlot and xarray label a plot with `long_name`, so the stored one becomes `description`."""
    in_sd = {name: axis.symbol for name, axis in IN_SD.items() if is_in_sd(grid)}
    for name, variable in grid.variables.items():
        if "long_name" in variable.attrs:
            variable.attrs["description"] = variable.attrs["long_name"]
        variable.attrs["long_name"] = (_SHORT_NAMES | in_sd).get(str(name), name)


def open_grid(store: Store, name: str, distribution: bool = False) -> xr.Dataset:
    """Return a grid of an open store as `open_store` does."""
    grid = store.grid(name)
    order = {axis: sorted_positions(axis, labels) for axis, labels in grid.manifest.axes.items()}
    dataset = lazy_dataset(grid, distribution).isel(order)
    if grid.manifest.continuous:
        dataset.attrs["continuous"] = " ".join(grid.manifest.continuous)
    if grid.manifest.title:
        dataset.attrs["title"] = grid.manifest.title
    if plugins := store.header.plugins:
        # It is text, because netCDF takes no dict as an attribute.
        described = {plugin: Description.from_kept(kept).kept() for plugin, kept in plugins.items()}
        dataset.attrs["plugins"] = json.dumps(described)
        dataset.attrs["written_parameters"] = written_parameters(dataset)
    dataset["in_control"] = _in_control(dataset)
    _shorten_names(dataset)
    return dataset.assign_attrs(grid=name, seed=store.header.seed, cap=store.header.cap)


def open_store(
    store: StoreLike, grid: str | None = None, *, distribution: bool = False
) -> xr.Dataset:
    """One grid of a store, with sorted axes. Values are read when they are used.

    Parameters
    ----------
    store
        A folder, a zipped store (``STORE.zarr.zip``) or a URL (file, s3, gs or az).
    grid
        Needed if the store has several.
    distribution
        Add `cdf`, the chance of a signal by each `run_length`: about 270 numbers for a cell.

    Notes
    -----
    A cell that is not computed has NaN for `arl` and 0 `replications`. Where `censored` is not 0,
    `arl` is a lower bound. A grid that has a title has it in ``attrs["title"]``.
    After ``import hvplot.xarray``, ``grid.arl.hvplot.line(x="shift", by="chart")`` plots it, with
    a widget for each other axis.
    """
    opened = Store.open(store)
    names = opened.grid_names(grid)
    if len(names) != 1:
        raise InputError(
            f"{opened.location.name} has the grids {', '.join(names) or '(none yet)'}; name one"
        )
    return open_grid(opened, names[0], distribution)


def check_grid(data: object, or_variable: bool = False) -> None:
    """Raise `InputError` unless this is a Dataset or, with `or_variable`, a DataArray."""
    if not (isinstance(data, xr.Dataset) or (or_variable and isinstance(data, xr.DataArray))):
        raise InputError(
            f"give a grid from open_store, or a slice of one, not a {type(data).__name__}"
        )


def dataset_of(variables: Mapping[str, Any], order: Sequence[Any], attrs: Any) -> xr.Dataset:
    """Return derived variables with their axes in `order`, and without their sources' names."""
    ordered = {name: v.transpose(*order).drop_attrs(deep=False) for name, v in variables.items()}
    return xr.Dataset(ordered, attrs=attrs)


def _possible_axes(data: xr.Dataset | xr.DataArray) -> list[str]:
    """In most grids, `within` is no axis but a dimension of `early`."""
    return [axis for axis in AXES if axis != early_dimension(data.coords)]


def axes_of(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Return the dimensions that tell cells apart, in their usual order."""
    parameters = [str(axis) for axis in data.dims if str(axis).startswith(PREFIX)]
    return [axis for axis in (*_possible_axes(data), "index", *parameters) if axis in data.dims]


def labels_of(data: xr.Dataset | xr.DataArray, axis: str) -> list[str]:
    """Return the values of an axis as their canonical labels."""
    values = np.atleast_1d(data[axis].values).tolist()
    return [value if isinstance(value, str) else number_label(value) for value in values]


def fixed_labels(data: xr.Dataset) -> dict[str, str]:
    """Return the label of each axis that a selection has fixed at one value."""
    fixed = [axis for axis in _possible_axes(data) if axis in data.coords and not data[axis].dims]
    return {axis: labels_of(data, axis)[0] for axis in fixed}


def _label(axis: str, value: object) -> str:
    return str(value).strip().lower() if axis == "family" else canonical_label(axis, value)


def _in_usual_spelling(data: Labelled, axis: str, chosen: Any) -> Any:
    """Replace other spellings of names, but not one in the grid, which may be a plug-in's."""
    if axis not in (*TEXT_AXES, "family") or axis not in data.coords or isinstance(chosen, slice):
        return chosen
    if np.ndim(chosen):
        return [_in_usual_spelling(data, axis, value) for value in as_list(chosen)]
    taken = set(re.findall(r"\w+", " ".join(labels_of(data, axis))))
    spellings = FAMILY_SPELLINGS | KIND_SPELLINGS
    names = {other: name for other, name in spellings.items() if other not in taken}
    return without_defaults(data, renamed(chosen, names)) if isinstance(chosen, str) else chosen


def _positions(axis: str, labels: list[str], chosen: object) -> list[int]:
    if isinstance(chosen, slice) and axis not in (*TEXT_AXES, "family") and chosen.step is None:
        low = -np.inf if chosen.start is None else number(chosen.start, axis)
        high = np.inf if chosen.stop is None else number(chosen.stop, axis)
        return [at for at, label in enumerate(labels) if low <= number(label) <= high]
    positions = []
    for label in (_label(axis, value) for value in as_list(chosen)):
        if label not in labels:
            distinct = list(dict.fromkeys(labels))
            known = "; ".join(
                distinct if len(distinct) <= 12 else [*distinct[:6], "…", *distinct[-3:]]
            )
            raise InputError(f"there is no {axis} {label} here, only: {known}")
        positions += [at for at, other in enumerate(labels) if other == label]
    return positions


def _with_parameter(data: Labelled, name: str, chosen: object) -> Labelled:
    """Keep the labels in which a parameter has a chosen value, and those without it."""
    axis, (_, values) = parameters_of(data)[name], parameter_values(data, name)
    known: np.ndarray = np.unique(values[~np.isnan(values)])
    wanted = known[_positions(name, [*map(number_label, known)], chosen)]
    if not len(wanted):
        raise InputError(f"no {name} is in that range")
    is_kept = np.isnan(values) | np.isin(values, wanted)
    return data.isel({axis: is_kept}) if axis in data.dims else data


def select(data: Labelled, **coordinates: Any) -> Labelled:
    """Like ``data.sel``, but for any spelling of a label or a number.

    A single value drops its axis; a list, or a slice of numbers, keeps it. `family` and `index`
    choose among the processes, and a `model` may carry its mean and ρ. A plug-in's parameter, as
    in ``k=3``, chooses among the labels that have it, also by default, and leaves the others.

    Parameters
    ----------
    data
        A grid, or one of its variables.
    **coordinates
        By axis, the values to keep.

    Examples
    --------
    >>> from steinsim import grids
    >>> cut = select(grids("paper")["table2"], process="NB( index = 10/4 )", shift=0.1 + 0.15)
    >>> cut.process.item(), cut["shift"].item()
    ('nb(index=2.5)', 0.25)
    """
    check_grid(data, or_variable=True)
    coordinates = {
        usual_axis(axis): _in_usual_spelling(data, axis, wanted)
        for axis, wanted in coordinates.items()
    }
    if isinstance(coordinates.get("model"), str):
        model = stored_process(coordinates["model"])
        own = {"mu0": model.mu, "rho": model.rho}
        data = select(data, **{axis: value for axis, value in own.items() if value is not None})
        coordinates["model"] = model.without_axes().label
    for axis, wanted in coordinates.items():
        axes: list[str] = [str(name) for name in data.coords if name != "shift_unit"]
        if axis not in axes:
            if axis not in parameters_of(data):
                raise unknown("axis", axis, [*axes, *parameters_of(data)])
            data = _with_parameter(data, axis, wanted)
            continue
        positions = _positions(axis, labels_of(data, axis), wanted)
        is_single = not isinstance(wanted, slice) and np.ndim(wanted) == 0 and axis in data.dims
        if data[axis].dims:
            data = data.isel({data[axis].dims[0]: positions[0] if is_single else positions})
    return data


def index_families(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Return the families among the processes that have an index of their own."""
    processes = map(stored_process, labels_of(data, "process"))
    return list(
        dict.fromkeys(process.family.name for process in processes if process.family.has_index)
    )


def along_index(data: Labelled, family: str | None = None) -> Labelled:
    """Return the processes of one family along their index, with any poi or bin at index 1."""
    if "process" not in data.dims:
        raise InputError("the index runs along the processes, so the process must be left open")
    families, labels = index_families(data), labels_of(data, "process")
    if family is None and len(families) != 1:
        raise InputError(
            "say which family's index is meant, with family:"
            f" {', '.join(families) or 'there is none'}"
        )
    family = families[0] if family is None else _label("family", family)
    positions = _positions("family", labels_of(data, "family"), family)
    plain = "bin" if stored_process(labels[positions[0]]).family.is_bounded else "poi"
    if plain in labels and 1 not in data["index"].values[positions]:
        positions.append(labels.index(plain))
    data = data.isel(process=sorted(positions, key=data["index"].values.__getitem__))
    if len(set(data["index"].values)) < len(positions):
        raise InputError(
            f"several {family} processes have the same index; select a list of processes first"
        )
    return data.swap_dims(process="index")


def cut(data: Labelled, free: list[str], fixed: dict[str, Any]) -> Labelled:
    """Keep the `free` axes, in that order. Every other one must be fixed, or have one value."""
    if len(set(free)) < len(free) or {"index", "process"} <= set(free):
        raise InputError(f"{' and '.join(free)} are not different axes")
    if "index" in free and "index" not in data.dims:
        others = {axis: value for axis, value in fixed.items() if axis != "family"}
        data = along_index(select(data, **others), fixed.get("family"))
    else:
        data = select(data, **fixed)
    axes = axes_of(data)
    for axis in free:
        if axis not in axes:
            raise unknown("open axis", axis, axes)
    if loose := [axis for axis in axes if axis not in free and data.sizes[axis] != 1]:
        examples = ", ".join(f"{axis}={labels_of(data, axis)[0]!r}" for axis in loose)
        raise InputError(f"fix {' and '.join(loose)} too, as in {examples}")
    # Lazy variables are indexed first, so that only these cells are read.
    return data.isel({axis: 0 for axis in axes if axis not in free}).compute().transpose(*free, ...)


def surface(data: Labelled, x: str, y: str, **fixed: Any) -> Labelled:
    """The cells over two axes, with dimensions (y, x); `fixed` selects on the others.

    Either may be ``"index"``, the dispersion index of the processes; name their `family` if
    there are several.

    Parameters
    ----------
    data
        A grid, or one of its variables.
    x
        The axis across.
    y
        The axis down.
    **fixed
        As for `select`.
    """
    check_grid(data, or_variable=True)
    return cut(data, [y, x], fixed)


Where = Mapping[str, Any] | Sequence[str] | str | None


def _value_or_range(text: str) -> str | slice:
    low, dots, high = text.partition("..")
    return slice(low.strip() or None, high.strip() or None) if dots else text


def conditions(where: Where) -> dict[str, list[Any]]:
    """Return, by axis, the values and ranges that `where` asks to keep.

    >>> conditions(["tau=1", "tau=inf", "process=nb(index=2)", "shift=0.."])
    {'tau': ['1', 'inf'], 'process': ['nb(index=2)'], 'shift': [slice('0', None, None)]}
    """
    if isinstance(where, Mapping):
        return {usual_axis(axis): as_list(chosen) for axis, chosen in where.items()}
    by_axis: dict[str, list[Any]] = {}
    for condition in [] if where is None else as_list(where):
        axis, _, text = map(str.strip, str(condition).partition("="))
        if not (axis.isidentifier() and text):
            raise InputError(f"write a condition as AXIS=VALUE, such as tau=1, not {condition!r}")
        by_axis.setdefault(usual_axis(axis), []).append(_value_or_range(text))
    return by_axis


def cells_where(grid: xr.Dataset, where: Where) -> xr.Dataset:
    """Return the cells that meet the conditions. Every axis stays, and keeps its order."""
    for axis, chosen in conditions(where).items():
        parts = [
            select(grid, **{axis: choice if isinstance(choice, slice) else [choice]})
            for choice in chosen
        ]
        axis = axis if axis in grid.coords else parameters_of(grid)[axis]
        kept = [value for part in parts for value in part[axis].values.tolist()]
        if not kept:
            raise InputError(f"no {axis} is in that range")
        grid = grid.isel({grid[axis].dims[0]: grid[axis].isin(kept).values})
    return grid


def in_order(grid: xr.Dataset, order: Where) -> xr.Dataset:
    """Return the grid with the labels that `order` lists first on their axes, in that order.

    It is written as conditions are, but a text may list several labels: ``chart=ewma,shewhart``.
    """
    for axis, texts in conditions(order).items():
        if axis not in TEXT_AXES:
            raise InputError(f"order applies to {', '.join(TEXT_AXES)}, not to {axis}")
        wanted = [label for text in texts for label in _listed(text)]
        first = labels_of(select(grid, **{axis: wanted}), axis)
        if axis in grid.dims:
            grid = grid.sel({axis: [*dict.fromkeys([*first, *labels_of(grid, axis)])]})
    return grid


def _listed(text: object) -> list[str]:
    """Split a text at the commas that are not inside brackets."""
    labels: list[str] = []
    for part in str(text).split(","):
        if labels and labels[-1].count("(") > labels[-1].count(")"):
            labels[-1] += f",{part}"
        else:
            labels.append(part)
    return labels
