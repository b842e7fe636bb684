"""One `[grids.NAME]` table, checked and turned into axes."""

from dataclasses import replace
from typing import Any, NamedTuple

from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    checked_design_replications,
)
from steinsim.charts.recursion import check_lam
from steinsim.charts.spec import DEFAULT_LAM, Scheme
from steinsim.errors import InputError
from steinsim.notation import number, number_label
from steinsim.processes.labels import parse_process
from steinsim.processes.spec import Template
from steinsim.runlength.cell import checked_replications
from steinsim.runlength.goal import DEFAULT_MAX_REPLICATIONS, Goal, checked_precision
from steinsim.store.axes import AXES, check_size, code_names
from steinsim.store.manifest import Box, Manifest, positions_in
from steinsim.sweep.fixed_limits import fixed_designs
from steinsim.sweep.meanings import Meanings
from steinsim.sweep.values import expanded_labels, number_labels, schemes_by_label
from steinsim.textfile import Table, at

MAX_MODELS = 1000


class GoalKeys(Table):
    replications: Any = None
    precision: Any = None
    max_replications: Any = None

    def goal(self, inherited: Goal) -> Goal:
        if self.replications is not None:
            if self.precision is not None or self.max_replications is not None:
                raise InputError(
                    "give replications, or precision with max_replications, but not both"
                )
            return Goal(checked_replications(self.replications))
        if self.precision is not None:
            most = inherited.replications if inherited.precision else DEFAULT_MAX_REPLICATIONS
            inherited = Goal(most, checked_precision(self.precision))
        if self.max_replications is None:
            return inherited
        if inherited.precision is None:
            raise InputError(
                "max_replications goes with precision; for a fixed number use replications"
            )
        return Goal(
            checked_replications(self.max_replications, "max_replications"), inherited.precision
        )


class GridTable(GoalKeys):
    model: Any
    mu0: Any = None
    rho: Any = None
    chart: Any
    lam: Any = DEFAULT_LAM
    limit: Any = None
    limits: Any = None
    arl0: Any = None
    joint: bool = True
    design_replications: Any = DESIGN_REPLICATIONS
    process: Any = None
    shift: Any = 0
    drift: Any = None
    tau: Any = 1


class Grid(NamedTuple):
    manifest: Manifest
    meanings: Meanings


def _check_has_n(process: Template, models: list[Template]) -> None:
    if process.family.is_bounded and not any(each.n for each in (process, *models)):
        raise InputError(f"{process.label} needs its number of items: add n=10, say")


def _own_values(model: Template, shared: dict[str, list[str]]) -> dict[str, list[str]]:
    """The values that a model's label settles: its mean and ρ move to their axes."""
    _check_has_n(model, [])
    own = {"model": [model.without_axes().label]}
    for axis, value in (("mu0", model.mu), ("rho", model.rho)):
        if value is not None:
            own[axis] = [number_label(value)]
            if shared.get(axis, own[axis]) != own[axis]:
                raise InputError(f"{model.label} and the key {axis} both set it; keep one")
    if "mu0" not in shared and model.mu is None:
        raise InputError(f"{model.label} needs a mean: add the key mu0")
    defaults = {"rho": ["0"], "process": [model.as_process().label]}
    return {axis: labels for axis, labels in defaults.items() if axis not in shared} | own


def _check_charts(schemes: dict[str, Scheme], source: str, lams: list[str]) -> None:
    for label, scheme in schemes.items():
        if source == "limit" and len(scheme) > 1:
            raise InputError(f"{label} needs a limit for each of its charts; use limits or arl0")
        for chart in scheme:
            check_lam(chart, min(map(number, lams)))
            if source != "arl0":
                chart.check_designed()


def _number_axes(table: GridTable) -> dict[str, list[str]]:
    found = {}
    for name, axis in AXES.items():
        if axis.check and (given := getattr(table, name)) is not None:
            with at(name):
                found[name] = number_labels(given, axis.check)
    return found


def _meanings(written: list[Template], schemes: dict[str, Scheme]) -> Meanings:
    return Meanings(
        {process.label: process for process in written if process.family.code},
        {label: scheme for label, scheme in schemes.items() if code_names("chart", label)},
    )


def build_grid(table: GridTable, goal: Goal) -> Grid:
    sources = [key for key in ("arl0", "limit", "limits") if getattr(table, key) is not None]
    if len(sources) != 1:
        raise InputError(
            "give exactly one of arl0 (to calibrate), limit (an axis) and limits (a table)"
        )
    (source,), settings = sources, {}
    if source == "arl0":
        replications = checked_design_replications(table.design_replications, "design_replications")
        settings = {"joint": table.joint, "design_replications": replications}
    elif stray := sorted(table.model_fields_set & {"joint", "design_replications"}):
        raise InputError(f"{stray[0]} applies only with arl0")
    with at("model"):
        models = list(dict.fromkeys(map(parse_process, expanded_labels(table.model))))
        if len(models) > MAX_MODELS:
            raise InputError(f"a grid has {MAX_MODELS:,} models at most, not {len(models):,}")
    shared, processes = _number_axes(table), [model.as_process() for model in models]
    if table.process is not None:
        with at("process"):
            processes = [parse_process(label) for label in expanded_labels(table.process)]
            for process in processes:
                _check_has_n(process, models)
        shared["process"] = list(dict.fromkeys(process.label for process in processes))
    with at("chart"):
        schemes = schemes_by_label(table.chart)
        _check_charts(schemes, source, shared["lam"])
    shared["chart"] = list(schemes)
    with at("model"):
        own = [_own_values(model, shared) for model in models]
    axes = {
        axis: shared.get(axis) or list(dict.fromkeys(label for each in own for label in each[axis]))
        for axis in AXES
        if axis in shared or axis in own[0]
    }
    check_size({axis: len(labels) for axis, labels in axes.items()}, source != "limit")
    # A model whose label settles nothing else is crossed with everything, and shares one box.
    boxes = [{}] if all(len(each) == 1 for each in own) else own
    positions = [
        tuple(
            tuple(positions_in(labels, box.get(axis, labels)).tolist())
            for axis, labels in axes.items()
        )
        for box in boxes
    ]
    manifest = Manifest(axes, tuple(Box(each, goal) for each in positions), source, settings)
    if source == "limits":
        with at("limits"):
            manifest = replace(manifest, designs=fixed_designs(table.limits, manifest, schemes))
    return Grid(
        manifest, _meanings([*(model.without_axes() for model in models), *processes], schemes)
    )
