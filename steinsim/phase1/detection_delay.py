"""What wider limits cost in delay, on two usual changes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from steinsim.charts.chart import Scheme, scheme_label
from steinsim.errors import InputError
from steinsim.processes.base import MAX_INDEX
from steinsim.processes.families import usual_family
from steinsim.processes.moments import autocorrelation, dispersion_index, variance
from steinsim.processes.process import MAX_MEAN, Process
from steinsim.results import DelayCost
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import rough_arl

SHIFT = 0.5  # standard deviations of a count
DISPERSION = 5 / 3  # times the index
_OBSERVATIONS = 4e6


def shifted_mean(mean: float, deviation: float, highest: float, scheme: Scheme) -> float:
    """Upward, unless that is not watched or has no room; never over half the way to an end."""
    sides = {chart.side for chart in scheme}
    if sides == {"lower"} or (highest - mean < deviation and sides != {"upper"}):
        return max(mean - SHIFT * deviation, mean / 2)
    return min(mean + SHIFT * deviation, (mean + highest) / 2)


def _changes(model: Process, scheme: Scheme) -> Iterator[tuple[str, Process]]:
    mean = shifted_mean(model.mu, math.sqrt(variance(model)), model.n or MAX_MEAN, scheme)
    rounded = round(mean, 2 - math.floor(math.log10(abs(mean - model.mu) or 1)) - 1)
    yield f"mean {rounded:g}", replace(model, mu=rounded)
    index = float(f"{min(DISPERSION * dispersion_index(model), MAX_INDEX):.3g}")
    family, rho = usual_family(model.family.is_bounded, True), max(autocorrelation(model), 0.0)
    if index > 1:
        yield f"index {index:g}", Process(family, model.mu, index, rho, model.n)


def delay_costs(cell: Cell, plain: Sequence[float], joint: bool, seed: int) -> list[DelayCost]:
    """`cell` has the guaranteed limits. A change that the model does not allow is left out."""
    costs: list[DelayCost] = []
    for part in [slice(None)] if joint else [slice(at, at + 1) for at in range(len(plain))]:
        scheme = cell.scheme[part]
        for change, process in _changes(cell.model, scheme):
            with suppress(InputError):
                before, after = (
                    rough_arl(
                        Cell(cell.model, scheme, cell.lam, limits, process), seed, _OBSERVATIONS
                    )
                    for limits in (tuple(plain[part]), cell.limits[part])
                )
                costs.append(
                    {
                        "chart": scheme_label(scheme),
                        "change": change,
                        "plain": None if before["lower_bound"] else before["arl0"],
                        "guaranteed": None if after["lower_bound"] else after["arl0"],
                    }
                )
    return costs
