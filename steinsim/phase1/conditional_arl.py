"""What a design does in control, over the true models that are plausible."""

import math
from typing import NamedTuple

import numpy as np

from steinsim.calibration.guarantee import Model, PosteriorSample
from steinsim.charts.recursion import signal_bounds
from steinsim.notation import finite_or_none
from steinsim.processes.process import Process
from steinsim.results import RealArl0
from steinsim.runlength.engines import engine
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.scenario import MAX_CAP, Cell

DRAWS = 96
_LEAST_SIGNALS = 5  # for an ARL to be stated
_OBSERVATIONS = 10**5  # under each true model, about


class Alarms(NamedTuple):
    """For each true model, how many of the paths had a false alarm, and the rows they lasted."""

    paths: int
    signals: np.ndarray
    watched: np.ndarray

    @property
    def arls(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.asarray(self.watched / self.signals)

    def chances(self, further_rows: int) -> np.ndarray:
        """Return the chances of an alarm in the simulated rows or, at the same rate, in more."""
        survival = (1 - self.signals / self.paths) * np.exp(-further_rows / self.arls)
        return np.asarray(1 - survival)


def likely_range(truths: PosteriorSample[Model], alarms: Alarms) -> RealArl0:
    """Return the 10%, 50% and 90% quantiles of the ARL₀ over the true models."""
    arls = np.where(alarms.signals < _LEAST_SIGNALS, np.inf, alarms.arls)
    low, median, high = (finite_or_none(truths.quantile(arls, at)) for at in (0.1, 0.5, 0.9))
    return {"low": low, "median": median, "high": high}


def mean_chance(
    truths: PosteriorSample[Model], chances: np.ndarray, paths: int
) -> tuple[float, float]:
    """Return the weighted mean of the true models' chances, and its error, which is never 0."""
    mean = float(truths.weights @ chances)
    error = float(np.linalg.norm(truths.weights * (chances - mean)))
    return min(mean, 1.0), max(error, 1 / (paths * len(chances)))


def fixed_alarms(
    cell: Cell, truths: PosteriorSample[Process], rows: int, arl0: float, seed: int
) -> tuple[Alarms, np.ndarray]:
    """Return a design's false alarms under each true model, and their chances within `rows`.

    `arl0` is the design's ARL₀ under its own model, and sets how much is simulated.
    """
    runs = int(np.clip(_OBSERVATIONS / arl0, 32, 1000))
    cap = min(math.ceil(10 * arl0), MAX_CAP)
    stop, totals = signal_bounds(cell.scheme, cell.model, cell.limits), []
    for true in truths.models:
        runner = engine(cell.model, cell.scheme, cell.lam, true)
        starts = runner.zero_state(stream_key(seed, "real", true.label), addresses(0, runs))
        out = runner.run(starts, stop, cap)
        ends = out.lengths[out.signals > 0]
        totals.append((len(ends), out.lengths.sum(), np.count_nonzero(ends <= rows)))
    signals, watched, early = np.array(totals).T
    alarms = Alarms(runs, signals, watched)
    return alarms, early / runs if rows <= cap else alarms.chances(rows - cap)
