"""What a study needs to check of measurements, beyond what it checks of counts.

A grid is refused if it mixes up counts and measurements in every cell. Where only some cells are
affected, as in a grid with models of both kinds, those are impossible.
"""

import hashlib
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from steinsim._utils.textfile import at
from steinsim.charts.chart import Chart, Scheme
from steinsim.charts.recursion import check_suits_counts, recursion
from steinsim.charts.weights import FunctionWeight
from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.processes.process import Template
from steinsim.store.layout.axes import IMPLIED, Axes

_ONLY_FOR_COUNTS = IMPLIED | {"rho": "0"}  # these axes, with any other value
_PROBED = [step / 97 for step in range(-999, 1000)] + [1.1**power for power in range(-290, 290)]


def _check_suits_a_model(chart: Chart, models: Sequence[Template], axes: Axes) -> None:
    means, errors = [*map(number, axes["mu0"])], []
    for model, mean in itertools.product(models, (min(means), max(means))):
        try:
            recursion(chart, model.complete(mean), max(map(number, axes["lam"])))
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def check_kinds(
    models: Sequence[Template],
    processes: Sequence[Template],
    schemes: Mapping[str, Scheme],
    axes: Axes,
) -> None:
    """Refuse an axis, a process or a chart that applies to none of a grid's models."""
    kinds = {bool(model.family.continuous) for model in models}  # True stands for measurements
    for model in models:
        if model.family.takes_sd and "sd" not in dict(model.further):
            raise InputError(f"model: {model.label} needs its standard deviation: add sd=1, say")
    for process in processes:
        if bool(process.family.continuous) not in kinds:
            raise InputError(
                f"process: counts and measurements do not go together, as {process.label} and"
                f" {models[0].label} would; take both from one kind"
            )
    for axis, plain in _ONLY_FOR_COUNTS.items():
        if all(kinds) and set(axes.get(axis, ())) - {plain}:
            raise InputError(f"{axis} is only for counts, and {models[0].label} gives measurements")
    with at("chart"):
        for chart in dict.fromkeys(itertools.chain.from_iterable(schemes.values())):
            if any(kinds):
                _check_suits_a_model(chart, models, axes)
            else:
                check_suits_counts(chart)


def _probe(weight: FunctionWeight, value: float) -> str:
    try:
        with np.errstate(all="ignore"):
            return f"{weight(np.array([value]))[0]:.9g}"
    except InputError:  # reported if a process ever reaches this value
        return "nan"


def fingerprints_on_measurements(chart: Chart) -> dict[str, str]:
    """Return a further fingerprint of a weight function, as its own sees only counts."""
    if not isinstance(weight := chart.weight, FunctionWeight) or weight.code:
        return {}
    values = " ".join(_probe(weight, value) for value in _PROBED)
    digest = hashlib.blake2b(values.encode(), digest_size=8).hexdigest()
    return {f"{weight.term.name} on measurements": digest}
