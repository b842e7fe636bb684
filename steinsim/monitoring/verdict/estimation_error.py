"""How much of the evidence for a change is left, once the error of a fitted model is allowed for.

For normal counts, a stretch of m rows that is compared with the mean of b others has b / (b + m)
of the log-likelihood ratio that it would have if that mean were known.
"""

import math

import numpy as np

from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP, OVER, UNDER, Expectation

_WILD_RESIDUAL = 6.0
_LARGEST_NOISE = 3.0  # of a residual, so that another outbreak is not taken for noise
_MOST_CORRELATION = 0.9
_LEAST_VARIANCE = 1e-3


def _variance_inflation(correlation: float, rows: int) -> float:
    """Return a bound on the variance of a sum of AR(1) terms, over that of independent ones."""
    return min((1 + correlation) / (1 - correlation), 1 + (rows - 1) * correlation)


class FitError:
    def __init__(self, baseline: Expectation, monitored: Expectation) -> None:
        self.baseline_rows = len(baseline.residuals)
        residuals = np.append(baseline.residuals, monitored.residuals)
        self._residuals = np.clip(residuals, -_WILD_RESIDUAL, _WILD_RESIDUAL)
        squares = self._residuals[: self.baseline_rows] ** 2
        self._baseline_variance = max(float(squares.mean()), _LEAST_VARIANCE)
        design, weights = baseline.design()
        scales = np.maximum(np.abs(design).max(axis=0), 1e-300)
        design = design / scales
        self._covariance = np.linalg.pinv(design.T * weights @ design, 1e-14, hermitian=True)
        self._spare_rows = max(self.baseline_rows - len(scales), 1)
        design, self._weights = monitored.design()
        self._design = design / scales
        # The variance of each row's fitted mean, over that of its count.
        self._leverages = self._weights * (self._design @ self._covariance * self._design).sum(1)

    def unmodelled_noise(self, stretches: list[slice]) -> tuple[float, float]:
        """The residuals' variance and autocorrelation, if these stretches have levels of their own.

        A short baseline often hides dependence or dispersion, which makes means wander.
        """
        groups = np.zeros(len(self._residuals), int)
        for number, stretch in enumerate(stretches, 1):
            groups[self.baseline_rows :][stretch] = number
        levels = np.bincount(groups, self._residuals) / np.maximum(np.bincount(groups), 1)
        rest = np.clip(self._residuals - levels[groups], -_LARGEST_NOISE, _LARGEST_NOISE)
        correlation = rest[1:] @ rest[:-1] / max(rest @ rest, 1e-9)
        return float(np.mean(rest**2)), float(np.clip(correlation, 0, _MOST_CORRELATION))

    def _usual_variance(self, kind: str, stretch: slice) -> float:
        """Of the residuals, had nothing changed: the baseline's, where that leans toward the kind.

        A short baseline of overdispersed counts is often fitted as a Poisson one.
        """
        if kind == UNDER:
            return min(self._baseline_variance, 1)
        # A mean that is carried far, and is two standard errors off, spreads them too.
        carried = max(float(self._leverages[stretch].mean()) - 1 / self.baseline_rows, 0)
        return max(self._baseline_variance, 1) + 4 * carried

    def _dispersion_share(self, kind: str, stretch: slice) -> float:
        """For normal residuals: the log ratio of two samples' variances, over that of one."""
        squares = self._residuals[self.baseline_rows :][stretch] ** 2
        rows, spare = len(squares), self._spare_rows
        own = max(float(squares.mean()), _LEAST_VARIANCE)
        usual = self._usual_variance(kind, stretch)
        if own <= usual if kind == OVER else own >= usual:
            return 0.0
        pooled = (rows * own + spare * usual) / (rows + spare)
        of_two = rows * math.log(pooled / own) + spare * math.log(pooled / usual)
        return min(of_two / max(rows * (own - 1 - math.log(own)), 1e-12), 1)

    def share_left(self, kind: str, stretch: slice, noise: tuple[float, float]) -> float:
        rows = stretch.stop - stretch.start
        variance, correlation = noise
        if kind in (MEAN_UP, MEAN_DOWN):
            weights = self._weights[stretch]
            pull = weights @ self._design[stretch]
            leverage = pull @ self._covariance @ pull / weights.sum()
            inflation = max(variance * _variance_inflation(correlation, rows), 1)
            return float(1 / (1 + leverage) / inflation)
        if kind in (OVER, UNDER):
            share = self._dispersion_share(kind, stretch)
        else:  # a wider law has more zeros too
            share = self._spare_rows / (self._spare_rows + rows)
            share /= self._usual_variance(kind, stretch) ** 2
        return float(share / _variance_inflation(correlation**2, rows))
