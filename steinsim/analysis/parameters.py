"""The parameters inside labels, such as the k of ``aewma(k=2)``, with plug-ins' defaults.

A label leaves out a parameter that has its default, so `aewma` may stand for ``aewma(k=3)``.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from steinsim._utils.registry import Description
from steinsim.errors import InputError
from steinsim.notation import Term, Value, parse_terms
from steinsim.store.layout.axes import AXES, TEXT_AXES

Data = xr.Dataset | xr.DataArray
PREFIX = "parameter "  # of a parameter's name, where it is a dimension


def plugins_of(grid: Data) -> dict[str, Description]:
    """Return the display names and the parameters of a grid's plug-ins, by their names in labels.

    They come from the store, so no plug-in need be at hand. Any slice of a grid has them too.
    """
    described = json.loads(grid.attrs.get("plugins", "{}"))
    return {name: Description.from_kept(kept) for name, kept in described.items()}


def continuous_families(grid: Data) -> list[str]:
    """Return the names of a grid's families that give measurements."""
    return str(grid.attrs.get("continuous", "")).split()


def has_only_measurements(grid: Data) -> bool:
    """Return whether all the models of a grid, or of a slice, are laws of measurements."""
    names = {parse_terms(label)[0].name for label in _labels(grid, "model")}
    return bool(names) and names <= set(continuous_families(grid))


def _declared(plugins: Mapping[str, Description], term: Term) -> dict[str, float | None]:
    return dict(plugins.get(term.name, Description()).parameters)


def _parts(term: Term) -> Iterator[Term]:
    """Yield a term, and the weight and the process that it names."""
    yield term
    for value in (*term.positional, dict(term.keywords).get("change")):
        if isinstance(value, Term):
            yield from _parts(value)


def _terms(label: str) -> list[Term]:
    return [part for term in parse_terms(label) for part in _parts(term)]


def rewritten(label: str, change: Callable[[Term], Term]) -> list[Term]:
    """Return a label's terms with a change made to each, and to its weight and its process."""

    def changed(term: Term) -> Term:
        def inner(value: Value) -> Value:
            return changed(value) if isinstance(value, Term) else value

        keywords = ((key, inner(v) if key == "change" else v) for key, v in term.keywords)
        return change(Term(term.name, tuple(map(inner, term.positional)), tuple(keywords)))

    return [*map(changed, parse_terms(label))]


def _without(label: str, is_dropped: Callable[[Term, str, Value], bool]) -> str:
    def shortened(term: Term) -> Term:
        kept = (pair for pair in term.keywords if not is_dropped(term, *pair))
        return replace(term, keywords=tuple(kept))

    return "+".join(map(str, rewritten(label, shortened)))


def without_defaults(grid: Data, label: str) -> str:
    """Return a label without the parameters that have their defaults, as a store has it."""
    plugins = plugins_of(grid)
    return _without(label, lambda term, key, value: _declared(plugins, term).get(key) == value)


def _labels(grid: Data, axis: str) -> list[str]:
    return np.atleast_1d(grid[axis].values).tolist() if axis in grid.coords else []


def written_parameters(grid: xr.Dataset) -> str:
    """Return the plug-ins' parameters that any label of a grid sets, as in "aewma.k dewma.w"."""
    plugins = plugins_of(grid)
    terms = (term for axis in TEXT_AXES for text in _labels(grid, axis) for term in _terms(text))
    written = {
        f"{term.name}.{key}"
        for term in terms
        for key, _ in term.keywords
        if key in _declared(plugins, term)
    }
    return " ".join(sorted(written))


def with_defaults(grid: Data, term: Term) -> Term:
    """Return a term with each default that another label of the whole grid departs from."""
    written, own = grid.attrs.get("written_parameters", "").split(), dict(term.keywords)
    declared: dict[str, Value] = {
        key: default
        for key, default in _declared(plugins_of(grid), term).items()
        if default is not None and (key in own or f"{term.name}.{key}" in written)
    }
    return (
        term if set(declared) <= set(own) else replace(term, keywords=(*(declared | own).items(),))
    )


def _value_in(label: str, name: str, plugins: Mapping[str, Description]) -> float:
    values = {
        value
        for term in _terms(label)
        if isinstance(value := (_declared(plugins, term) | dict(term.keywords)).get(name), float)
    }
    if len(values) > 1:
        raise InputError(f"{label} has several values of {name}; choose it by its label")
    return values.pop() if values else np.nan


def parameters_of(grid: Data) -> dict[str, str]:
    """Return the axis whose labels have each parameter: those of plug-ins, and a CUSUM's k."""
    plugins = plugins_of(grid)
    axes: dict[str, str] = {}
    for axis in ("model", "process", "chart"):  # the later ones take precedence
        for term in (term for label in _labels(grid, axis) for term in _terms(label)):
            names = [*_declared(plugins, term), *(key for key, _ in term.keywords if key == "k")]
            axes |= {name: axis for name in names if name not in (*AXES, *grid.coords)}
    return axes


def parameter_values(grid: Data, name: str) -> tuple[list[str], np.ndarray]:
    """Return each label of a parameter's axis without that parameter, and its value or NaN."""
    labels, plugins = _labels(grid, parameters_of(grid)[name]), plugins_of(grid)
    values = np.array([_value_in(label, name, plugins) for label in labels])
    stems = [_without(label, lambda _, key, __: key == name) for label in labels]
    having = {stem for stem, value in zip(stems, values, strict=True) if not np.isnan(value)}
    for stem, value in zip(stems, values, strict=True):
        if np.isnan(value) and stem in having:
            raise InputError(
                f"the store does not say which {name} {stem} has; choose it by its label"
            )
    return stems, values


def along_parameter(cells: xr.Dataset, name: str) -> xr.Dataset:
    """Return the cells with a parameter taken out of its labels, as a dimension of its own.

    A label without that parameter is repeated along it, as a Shewhart chart is along λ.
    """
    axis, dimension = parameters_of(cells)[name], PREFIX + name
    stems, values = parameter_values(cells, name)
    own_stems, own_values = [*dict.fromkeys(stems)], np.unique(values[~np.isnan(values)])
    firsts = [stems.index(stem) for stem in own_stems]
    positions = np.full((len(own_stems), len(own_values)), -1)
    for at, (stem, value) in enumerate(zip(stems, values, strict=True)):
        positions[own_stems.index(stem), (own_values == value) | np.isnan(value)] = at
    places = xr.DataArray(positions, dims=(axis, dimension))

    def spread(variable: xr.DataArray) -> xr.Variable:
        if axis not in variable.dims:
            return variable.variable
        # A combination that the grid lacks looks like a cell that is not computed.
        blank = {"f": np.nan, "O": ""}.get(variable.dtype.kind, variable.dtype.type(0))
        taken = variable.variable.compute().isel({axis: places.variable})
        return taken.where(places.variable >= 0, blank)

    coordinates = cells.coords.to_dataset().isel({axis: firsts})
    coordinates = coordinates.assign_coords({axis: own_stems, dimension: own_values})
    written = cells.attrs.get("written_parameters", "").split()
    others = " ".join(entry for entry in written if not entry.endswith(f".{name}"))
    variables = {key: spread(variable) for key, variable in cells.items()}
    return coordinates.assign(variables).assign_attrs(cells.attrs, written_parameters=others)
