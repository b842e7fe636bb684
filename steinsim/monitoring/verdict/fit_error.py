"""How much of the evidence for a change is left, once the error of a fitted model is allowed for.

For normal counts, a stretch of m rows that is compared with the mean of b others has b / (b + m)
of the log-likelihood ratio that it would have if that mean were known.
"""

import numpy as np

from steinsim.fitting.row_model import RowModel
from steinsim.monitoring.diagnosis import MEAN_DOWN, MEAN_UP
from steinsim.monitoring.verdict.rows import slopes
from steinsim.processes.spec import Process
from steinsim.reading.counts import Series

_LARGEST_RESIDUAL = 3.0  # so that another outbreak is not taken for noise
_MOST_CORRELATION = 0.9


def _design(model: Process | RowModel, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The terms of the mean, and each row's information on its level."""
    if isinstance(model, Process):
        return np.ones((len(series.rows), 1)), np.ones(len(series.rows))
    law = model.laws(series).law
    return np.column_stack([*model.terms.columns(series).values()]), slopes(law) ** 2 / law.variance


class FitError:
    def __init__(
        self, model: Process | RowModel, baseline: Series, series: Series, residuals: np.ndarray
    ) -> None:
        """`residuals` are the baseline's, and then those of the monitored rows."""
        self._baseline_rows = len(baseline.rows)
        self._residuals = residuals
        design, weights = _design(model, baseline)
        self._scales = np.maximum(np.abs(design).max(axis=0), 1e-300)
        design = design / self._scales
        self._covariance = np.linalg.pinv(design.T * weights @ design, 1e-14, hermitian=True)
        self._design, self._weights = _design(model, series)

    def unmodelled_noise(self, stretches: list[slice]) -> tuple[float, float]:
        """The residuals' variance and autocorrelation, if these stretches have levels of their own.

        A short baseline often hides dependence or dispersion, which makes means wander.
        """
        groups = np.zeros(len(self._residuals), int)
        for number, stretch in enumerate(stretches, 1):
            groups[self._baseline_rows :][stretch] = number
        levels = np.bincount(groups, self._residuals) / np.maximum(np.bincount(groups), 1)
        rest = np.clip(self._residuals - levels[groups], -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        correlation = rest[1:] @ rest[:-1] / max(rest @ rest, 1e-9)
        return float(np.mean(rest**2)), float(np.clip(correlation, 0, _MOST_CORRELATION))

    def share_left(self, kind: str, stretch: slice, noise: tuple[float, float]) -> float:
        rows = stretch.stop - stretch.start
        if kind not in (MEAN_UP, MEAN_DOWN):
            spare = max(self._baseline_rows - len(self._scales), 1)
            return float(spare / (spare + rows))
        weights = self._weights[stretch]
        pull = weights @ self._design[stretch] / self._scales
        variance, correlation = noise
        wander = min((1 + correlation) / (1 - correlation), 1 + (rows - 1) * correlation)
        leverage = pull @ self._covariance @ pull / weights.sum()
        return float(1 / (1 + leverage) / max(variance * wander, 1))
