"""What a grid is refused for, as it mixes up counts and measurements in every one of its cells.

Where only some cells are affected, as in a grid with models of both kinds, those are impossible.
"""

import itertools
from collections.abc import Mapping, Sequence

from steinsim._utils.textfile import at
from steinsim.charts.chart import Chart, Scheme
from steinsim.charts.recursion import check_suits_counts, recursion
from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.processes.process import Template
from steinsim.store.layout.axes import IMPLIED, Axes

_ONLY_FOR_COUNTS = IMPLIED | {"rho": "0"}  # these axes, with any other value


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
