"""The Stein EWMA for measurements: (⟨x·f⟩ − ⟨x⟩⟨f⟩) / (⟨τ·f′⟩⟨τ⟩), with τ scaled to mean 1.

Each ⟨·⟩ is an EWMA. Where τ is constant or a line in x, as for the normal and the gamma law, four
of the five suffice, and a step then takes half as long.
"""

from typing import Any

import numpy as np

from steinsim.charts.base import Parts, Recursion
from steinsim.charts.chart import Chart
from steinsim.charts.measured import stein_terms
from steinsim.processes.continuous import grid_values
from steinsim.processes.process import Process

_LEAST_RISE = 1e-4  # of a linear kernel; dividing by a smaller one would magnify rounding errors


def _smoothed(state: Parts, terms: Parts, decay: Any, count: int) -> Parts:
    return tuple(terms[part] + decay * state[part] for part in range(count))


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    product, slope, x, f, kernel = parts = _smoothed(state, terms, decay, 5)
    return (*parts, *state[5:]), (product - x * f) / (slope * kernel)


def _constant_kernel_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    product, slope, x, f = parts = _smoothed(state, terms, decay, 4)
    return parts, (product - x * f) / slope


def _linear_kernel_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    """Here τ takes the place of x, of which it is a multiple plus a constant."""
    product, slope, kernel, f = parts = _smoothed(state, terms, decay, 4)
    return parts, (product - kernel * f) / (slope * kernel)


def measured_recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    """Return the chart's recursion, which starts with each EWMA at its in-control mean."""
    x, _, kernel, _ = stein_terms(chart, model, grid_values(model))
    rise = (kernel[-1] - kernel[0]) / (x[-1] - x[0])
    if abs(rise) < _LEAST_RISE:
        rise = 0.0
    is_line = np.allclose(kernel, 1 + rise * x, 1e-12, 1e-12)

    def terms(values: np.ndarray, _: np.ndarray) -> np.ndarray:
        x, f, kernel, slope = stein_terms(chart, model, values)
        if is_line and rise:
            return lam * np.column_stack([kernel * f / rise, kernel * slope, kernel, f / rise])
        return lam * np.column_stack([x * f, kernel * slope, x, f, kernel][: 4 if is_line else 5])

    if not is_line:
        return Recursion(_step, (1, 1, 0, 0, 1, 0, 0, 0), (1 - lam,), terms)
    if rise:
        return Recursion(_linear_kernel_step, (1, 1, 1, 0), (1 - lam,), terms)
    return Recursion(_constant_kernel_step, (1, 1, 0, 0), (1 - lam,), terms)
