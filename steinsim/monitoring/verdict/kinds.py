"""The kinds of change, and the one that a chart points to by the side on which it signals."""

import numpy as np

from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sums import anticipated
from steinsim.charts.stein_identity import stein_means, stein_residual
from steinsim.notation import number
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.moments import dispersion_index, variance
from steinsim.processes.process import Process

MEAN_UP, MEAN_DOWN = "mean shift (up)", "mean shift (down)"
OVER, UNDER, ZEROS = "overdispersion", "underdispersion", "zero inflation"


def _rises_with_dispersion(chart: Chart, model: Process) -> bool:
    """Whether the Stein residual is larger far from the mean than near it."""
    pmf = stationary_pmf(model)
    counts = np.arange(len(pmf))
    deviation = counts - model.mu
    square = deviation**2 - (pmf * deviation**3).sum() / variance(model) * deviation
    slope = (pmf * square * stein_residual(chart, model, counts)).sum()
    return bool(slope * (stein_means(chart, model)[1] if chart.uses_lam else 1) > 0)


def _stresses_zeros(chart: Chart) -> bool:
    assert chart.weight is not None
    term = chart.weight.term
    return term.name == "root" or (term.name == "power" and number(term.positional[0]) <= 0.5)


def meaning(chart: Chart, model: Process, is_high: bool) -> str:
    if chart.kind.code:  # nothing is known of what it looks for
        return f"what {chart.kind.name} looks for ({'high' if is_high else 'low'})"
    if chart.change is not None:
        change = anticipated(chart, model)
        if change.family.inflates_zeros and is_high:
            return ZEROS
        if abs(excess := dispersion_index(change) - dispersion_index(model)) > 1e-9:
            return OVER if (excess > 0) == is_high else UNDER
        if change.mu == model.mu:
            return f"a change toward {change.label}"
        return MEAN_UP if (change.mu > model.mu) == is_high else MEAN_DOWN
    if chart.weight is None:
        return MEAN_UP if is_high else MEAN_DOWN
    if is_high != _rises_with_dispersion(chart, model):
        return UNDER
    return ZEROS if _stresses_zeros(chart) else OVER
