"""One `[grids.NAME]` table of a study file, checked and turned into axes."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from steinsim._utils.textfile import Table, at, validated
from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    checked_design_replications,
)
from steinsim.charts.chart import DEFAULT_LAM, Scheme, on_measurements, scheme_label
from steinsim.charts.labels import in_grid_order, parse_scheme
from steinsim.charts.recursion import check_lam
from steinsim.errors import InputError
from steinsim.notation import as_list, expand, number, number_label, whole_number
from steinsim.processes.labels import parse_process
from steinsim.processes.process import Template, checked_mean
from steinsim.runlength.scenario import (
    DEFAULT_SHIFT_UNIT,
    MAX_REPLICATIONS,
    checked_replications,
    checked_shift_unit,
)
from steinsim.runlength.tallies.stopping import (
    DEFAULT_MAX_REPLICATIONS,
    Goal,
    checked_budget,
    checked_precision,
)
from steinsim.store.layout.axes import AXES, TARGETS, check_size, code_names
from steinsim.store.layout.manifest import Manifest, Request, positions_in
from steinsim.store.layout.resolver import LabelResolver
from steinsim.sweep.study.fixed_limits import fixed_designs
from steinsim.sweep.study.measurements import check_kinds

MAX_AXIS_LENGTH = 100_000


class _Range(Table):
    start: Any
    stop: Any
    step: Any


def _too_long(count: int) -> InputError:
    return InputError(f"this axis would have {count:,} values, and the most is {MAX_AXIS_LENGTH:,}")


def _range(fields: dict[str, Any]) -> list[float]:
    given = validated(_Range, fields)
    labels = [number_label(number(getattr(given, key), key)) for key in ("start", "stop", "step")]
    if any("inf" in label for label in labels):
        raise InputError("a range needs a finite start, stop and step")
    start, stop, step = map(Fraction, labels)
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"steps of {labels[2]} do not lead from {labels[0]} to {labels[1]}")
    count = (stop - start) // step + 1
    if count > MAX_AXIS_LENGTH:
        raise _too_long(count)
    return [float(start + at * step) for at in range(count)]


def _flattened(given: object, values_of: Callable[[Any], list[Any]]) -> list[Any]:
    values: list[Any] = []
    for item in as_list(given):
        values += values_of(item)
        if len(values) > MAX_AXIS_LENGTH:
            raise _too_long(len(values))
    if not values:
        raise InputError("the list is empty; give at least one value")
    return values


def number_labels(given: object, check: Callable[[object], float]) -> list[str]:
    values = _flattened(given, lambda item: _range(item) if isinstance(item, dict) else [item])
    return list(dict.fromkeys(number_label(check(value)) for value in values))


def expanded_labels(given: object) -> list[str]:
    return _flattened(given, expand)


def schemes_by_label(given: object, is_measured: bool = False) -> dict[str, Scheme]:
    """A nested list is a scheme too, which is how one holds weights that are Python functions."""
    items = _flattened(given, lambda item: expand(item) if isinstance(item, str) else [item])
    schemes: dict[str, Scheme] = {}
    for scheme in map(in_grid_order, map(parse_scheme, items)):
        scheme = tuple(map(on_measurements, scheme)) if is_measured else scheme
        if schemes.setdefault(scheme_label(scheme), scheme) != scheme:
            raise InputError(
                f"two different weights give the label {scheme_label(scheme)}; rename one"
            )
    return schemes


MAX_MODELS = 1000
MAX_TITLE = 200
DEFAULT_SAMPLES = 1000
MAX_SAMPLES = 10**6
_SAMPLE_KEYS = {"guarantee", "family", "sample_runs", "samples"}


class Goals(NamedTuple):
    known: Goal
    samples: int = DEFAULT_SAMPLES  # for the cells whose parameters are estimated


class GoalKeys(Table):
    replications: Any = None
    precision: Any = None
    max_replications: Any = None
    budget: Any = None
    samples: Any = None

    def goals(self, inherited: Goals) -> Goals:
        budget = inherited.known.budget if self.budget is None else checked_budget(self.budget)
        samples = inherited.samples if self.samples is None else self.samples
        return Goals(
            self._goal(inherited.known)._replace(budget=budget),
            whole_number(samples, "samples", 2, MAX_SAMPLES),
        )

    def _goal(self, inherited: Goal) -> Goal:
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
    title: Any = None
    model: Any
    mu0: Any = None
    rho: Any = None
    chart: Any
    lam: Any = DEFAULT_LAM
    limit: Any = None
    limits: Any = None
    arl0: Any = None
    mrl0: Any = None
    false_alarm: Any = None
    within: Any = None
    joint: bool = True
    design_replications: Any = DESIGN_REPLICATIONS
    phase1: Any = None
    guarantee: Any = None
    family: Any = "known"
    sample_runs: Any = 2000
    process: Any = None
    shift: Any = 0
    drift: Any = None
    shift_unit: Any = DEFAULT_SHIFT_UNIT
    tau: Any = 1


class Grid(NamedTuple):
    manifest: Manifest
    resolver: LabelResolver


def _checked_title(title: object) -> str | None:
    if title is None:
        return None
    if not isinstance(title, str):
        raise InputError(f"title must be text in quotes, not {title!r}")
    line = " ".join(title.split())
    if len(line) > MAX_TITLE:
        raise InputError(f"title has {MAX_TITLE} characters at most, not {len(line):,}")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in line):
        raise InputError(f"title must have no control characters: {line!r}")
    return line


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
            if source not in TARGETS:
                chart.check_designed()


def _number_axes(table: GridTable, models: list[Template]) -> dict[str, list[str]]:
    """A mean is wrong only if the family of no model can have it."""
    lows, highs = zip(*(model.family.mean_range for model in models), strict=True)
    checks = {name: axis.check for name, axis in AXES.items()}
    checks["mu0"] = partial(checked_mean, name="mu0", ends=(min(lows), max(highs)))
    axes = {}
    for name, check in checks.items():
        if check and (values := getattr(table, name)) is not None:
            with at(name):
                axes[name] = number_labels(values, check)
    return axes


def _resolver(
    written: list[Template], schemes: dict[str, Scheme], shift_unit: str
) -> LabelResolver:
    return LabelResolver(
        {process.label: process for process in written if code_names("process", process.label)},
        {label: scheme for label, scheme in schemes.items() if code_names("chart", label)},
        shift_unit,
    )


def _sample_settings(table: GridTable, samples: int) -> dict[str, Any]:
    if table.phase1 is None:
        if stray := sorted(table.model_fields_set & _SAMPLE_KEYS):
            raise InputError(f"{stray[0]} applies only with phase1, the length of the sample")
        return {}
    if table.mrl0 is not None or table.false_alarm is not None:
        raise InputError("phase1 does not go with mrl0 or false_alarm; use arl0 as the target")
    if table.guarantee is not None and table.arl0 is None:
        raise InputError("guarantee needs arl0, the target that it is for")
    if table.family not in ("known", "chosen"):
        raise InputError(f"family is 'known' or 'chosen', not {table.family!r}")
    runs = whole_number(table.sample_runs, "sample_runs", 400, 10**6)
    if runs % 2:
        raise InputError(f"sample_runs must be even, as a sample has two halves, not {runs}")
    if samples * runs > MAX_REPLICATIONS:
        raise InputError(f"samples times sample_runs must be at most {MAX_REPLICATIONS:,}")
    return {"family": table.family, "sample_runs": runs}


def _requests(
    axes: dict[str, list[str]], own: dict[str, list[str]], goals: Goals
) -> Iterator[Request]:
    """Cells with estimated parameters have a goal of their own."""
    lengths = axes.get("phase1", ["inf"])
    for phase1, goal in (
        ([label for label in lengths if label == "inf"], goals.known),
        ([label for label in lengths if label != "inf"], Goal(goals.samples)),
    ):
        if phase1:
            labels = axes | own | {"phase1": phase1}
            yield Request(
                tuple(tuple(positions_in(axes[a], labels[a]).tolist()) for a in axes), goal
            )


def _limit_source(table: GridTable) -> str:
    """Return the one key that sets the grid's limits."""
    if (table.false_alarm is None) != (table.within is None):
        raise InputError("false_alarm and within go together; give both or neither")
    sources = [key for key in (*TARGETS, "limit", "limits") if getattr(table, key) is not None]
    if len(sources) != 1:
        raise InputError(
            "give exactly one of arl0, mrl0 or false_alarm (to calibrate), limit (an axis) and"
            " limits (a table)"
        )
    return sources[0]


def build_grid(table: GridTable, goals: Goals) -> Grid:
    """Check the keys of one grid, and turn them into its axes and the cells that it asks for."""
    source, settings = _limit_source(table), dict[str, Any]()
    if source in TARGETS:
        replications = checked_design_replications(table.design_replications, "design_replications")
        settings = {"joint": table.joint, "design_replications": replications}
    elif stray := sorted(table.model_fields_set & {"joint", "design_replications"}):
        raise InputError(f"{stray[0]} applies only with arl0, mrl0 or false_alarm")
    settings |= _sample_settings(table, goals.samples)
    with at("model"):
        models = list(dict.fromkeys(map(parse_process, expanded_labels(table.model))))
        if len(models) > MAX_MODELS:
            raise InputError(f"a grid has {MAX_MODELS:,} models at most, not {len(models):,}")
    shared, processes = _number_axes(table, models), [model.as_process() for model in models]
    if table.process is not None:
        with at("process"):
            processes = [parse_process(label) for label in expanded_labels(table.process)]
            for process in processes:
                _check_has_n(process, models)
        shared["process"] = list(dict.fromkeys(process.label for process in processes))
    with at("chart"):
        schemes = schemes_by_label(table.chart, any(model.family.continuous for model in models))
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
    # A model whose label settles nothing else is crossed with everything, and shares one request.
    own = [{}] if all(len(each) == 1 for each in own) else own
    requests = tuple(request for each in own for request in _requests(axes, each, goals))
    title, unit = _checked_title(table.title), checked_shift_unit(table.shift_unit)
    resolver = _resolver([*(model.without_axes() for model in models), *processes], schemes, unit)
    check_kinds(models, processes, schemes, axes)
    manifest = Manifest(
        axes,
        requests,
        source,
        settings,
        title=title,
        shift_unit=unit,
        continuous=resolver.continuous,
    )
    if source == "limits":
        with at("limits"):
            manifest = replace(manifest, designs=fixed_designs(table.limits, manifest, schemes))
    return Grid(manifest, resolver)
