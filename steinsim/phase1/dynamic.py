"""Limits by row under true models that are not the fitted one: false alarms, and a guarantee.

A guarantee moves each limit outward by a share of its distance from the centre line. That share is
found on rows that stand for the future, so a limit still depends on no later row. The error of a
trend grows as the trend is carried further, and the share grows with it.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steinsim.calibration.arl_curve import Records, arl_curve
from steinsim.calibration.dynamic import Step, survival
from steinsim.calibration.guarantee import PosteriorSample
from steinsim.charts.recursion import RowRule
from steinsim.data.series import Series
from steinsim.fitting.regression.model import RowModel
from steinsim.phase1.conditional_arl import Alarms
from steinsim.processes.time_varying import with_mean
from steinsim.runlength.rng import stream_key
from steinsim.runlength.stepwise import RowPaths, TrueRows

_LEAST_DISPERSION = 1e-9  # of the index; stands for none where other models have some
_GUARANTEE_PATHS = 128  # under each true model
_WEEK = np.timedelta64(7, "D")


def future_rows(baseline: Series, count: int) -> Series:
    """Rows after the baseline. Dates go on, and exposures, n and covariates come round again."""
    turns, places = np.divmod(np.arange(count), len(baseline.rows))
    future = baseline.part(places)._replace(
        rows=baseline.rows[-1] + 1 + np.arange(count), labels=None
    )
    if baseline.times is None:
        return future
    span = np.ptp(baseline.times) + np.median(np.diff(baseline.times))
    span = -(-span // _WEEK) * _WEEK  # so that each row keeps its day of the week
    return future._replace(times=baseline.times[places] + (turns + 1) * span)


def true_rows(models: Sequence[RowModel], series: Series, paths: int) -> TrueRows:
    """Return the laws of the series' rows under each model, with so many paths for each."""
    widest = max(models, key=lambda model: model.dispersion)
    means = np.column_stack([model.means(series) for model in models])
    n = None if (items := widest.items(series)) is None else items[:, None]
    law = with_mean(widest.law(means, n), means)
    dispersions = np.array([model.dispersion for model in models])
    if widest.dispersion:
        law = replace(law, dispersion=np.maximum(dispersions, _LEAST_DISPERSION / means.max()))
    rhos = np.array([model.rho for model in models])
    return TrueRows(law, rhos, np.arange(len(models)).repeat(paths))


def alarms_by_row(
    rules: Sequence[RowRule], steps: Iterable[Step], true: TrueRows, seed: int, least: float
) -> tuple[Alarms, int]:
    """Return the false alarms under each true model, and the number of rows simulated.

    The paths stop once less than a share `least` of them is left.
    """
    owners = true.owners
    paths = RowPaths(dict(enumerate(rules)), len(owners), stream_key(seed, "rows", "real"), true)
    lengths, alive = survival(paths, steps, least)
    signals, watched = np.bincount(owners, ~alive), np.bincount(owners, lengths)
    return Alarms(len(owners) // len(signals), signals, watched), int(lengths.max())


class Widening(NamedTuple):
    """How far a guarantee moves each chart's limits outward."""

    factors: np.ndarray  # of a limit's distance from the centre line, just after the baseline
    least: np.ndarray  # what a shorter distance counts as; with rare counts one can be 0 or less
    leads: np.ndarray  # rising; how far a trend has been carried
    growth: np.ndarray  # [chart, lead]; of the factors, from 1

    def factors_at(self, lead: float) -> np.ndarray:
        """Return the factors at a row with this lead. After the last lead they grow no more."""
        return np.asarray(self.factors * [np.interp(lead, self.leads, own) for own in self.growth])

    def units(self, rules: Sequence[RowRule], step: Step) -> np.ndarray:
        return np.maximum(_distances(rules, step), self.least[:, None]) * [-1, 1]

    def applied(self, rules: Sequence[RowRule], step: Step) -> np.ndarray:
        is_watched = np.isfinite(step.bounds)
        units = np.where(is_watched, self.units(rules, step), 0)
        bounds = step.bounds + (self.factors_at(step.row.lead)[:, None] - 1) * units
        is_count = np.array([[rule.is_count] for rule in rules])
        return np.where(is_count, np.floor(bounds * [-1, 1]) * [-1, 1] + 0.0, bounds)


def _distances(rules: Sequence[RowRule], step: Step) -> np.ndarray:
    centres = np.array([[rule.centre_at(step.row)] for rule in rules])
    return np.asarray((step.bounds - centres) * [-1, 1])


def _least_distances(rules: Sequence[RowRule], steps: Sequence[Step]) -> np.ndarray:
    distances = np.array([_distances(rules, step) for step in steps]).swapaxes(0, 1)
    usable = [own[np.isfinite(own) & (own > 0)] for own in distances]
    return np.array([np.quantile(own, 0.05) if len(own) else 1.0 for own in usable])


def _excursions(
    rules: Sequence[RowRule], step: Step, plain: Widening, paths: RowPaths
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Advance a row. Yield each chart, its paths that signal, and the factors that stop them."""
    units = plain.units(rules, step)
    for chart, values in paths.advance(step.row).items():
        (lower, upper), (below, above) = step.bounds[chart], units[chart]
        beyond = np.flatnonzero((values < lower) | (values > upper))
        z = values[beyond]
        excess = np.where(z > upper, z - upper, z - lower)
        yield chart, beyond, 1 + excess / np.where(z > upper, above, below)


def _growth(
    rules: Sequence[RowRule],
    steps: Sequence[Step],
    plain: Widening,
    paths: RowPaths,
    truths: PosteriorSample[RowModel],
    share: float,
) -> np.ndarray:
    """[chart, row]: how the factor grows that holds all paths of this share of the true models."""
    needed = np.ones((len(rules), len(steps)))
    for row, step in enumerate(steps):
        for chart, beyond, sizes in _excursions(rules, step, plain, paths):
            by_model = np.ones(len(truths.models))
            np.maximum.at(by_model, beyond // _GUARANTEE_PATHS, sizes)
            needed[chart, row] = truths.quantile(by_model, share)
    return np.asarray(np.maximum.accumulate(needed, axis=1) / needed[:, :1])


def _record_rows(
    rules: Sequence[RowRule], steps: Sequence[Step], plain: Widening, paths: RowPaths
) -> Iterator[np.ndarray]:
    """Rows of (path, time, chart, the least first factor with which it is no signal)."""
    highest = np.ones((len(rules), paths.size))
    for time, step in enumerate(steps, 1):
        growth = plain.factors_at(step.row.lead)
        for chart, beyond, needed in _excursions(rules, step, plain, paths):
            sizes = needed / growth[chart]
            is_record = sizes > highest[chart, beyond]
            beyond, sizes = beyond[is_record], sizes[is_record]
            highest[chart, beyond] = sizes
            yield np.column_stack(np.broadcast_arrays(beyond, time, chart, sizes))


def widening_for(
    rules: Sequence[RowRule],
    steps: Sequence[Step],
    future: Series,
    truths: PosteriorSample[RowModel],
    aim: tuple[float, float, bool],
    seed: int,
) -> Widening:
    """Return the widening with which a share of the true models reaches the target ARL₀.

    `steps` has the plain limits on `future`, and `aim` the share, the ARL₀ and whether it is joint.
    """
    share, arl0, joint = aim
    ones, leads = np.ones(len(rules)), truths.models[0].terms.leads(future)
    plain = Widening(ones, _least_distances(rules, steps), np.zeros(1), ones[:, None])
    true = true_rows(truths.models, future, _GUARANTEE_PATHS)

    def paths(stream: str) -> RowPaths:
        key = stream_key(seed, "rows", stream)
        return RowPaths(dict(enumerate(rules)), len(true.owners), key, true)

    if leads.any():  # the growth is only a shape; the factors below are what keeps the promise
        growth = _growth(rules, steps, plain, paths("growth"), truths, share)
        plain = plain._replace(leads=np.sort(leads), growth=growth)
    highs = np.concatenate([*_record_rows(rules, steps, plain, paths("guarantee"))])
    highs = highs[np.argsort(highs[:, 0], kind="stable")]
    ends = highs[:, 0].searchsorted(np.arange(len(truths.models) + 1) * _GUARANTEE_PATHS)
    lengths, capped = np.full(_GUARANTEE_PATHS, len(steps)), np.ones(_GUARANTEE_PATHS, bool)

    def level(units: np.ndarray, target: float, lowest: float) -> float:
        """A chart whose unit is infinite does not count."""
        levels = []
        for first, last in itertools.pairwise(ends):
            own = highs[first:last]
            own = own[np.isfinite(units[own[:, 2].astype(int)])]
            run, time, chart = own[:, :3].T.astype(int)
            sizes = own[:, 3] / units[chart]
            records = Records(run % _GUARANTEE_PATHS, time, chart, sizes, lengths, capped)
            levels.append(arl_curve(records, sizes, lowest).level_for(target))
        return truths.quantile(levels, share)

    own_arl0 = arl0 * (len(rules) if joint else 1)
    alone = np.where(np.eye(len(rules)), 1, np.inf)
    factors = np.array([level(units, own_arl0, 1.0) for units in alone])
    if joint and len(rules) > 1:
        factors = np.maximum(factors * level(factors, arl0, 1 / factors.max()), 1)
    return plain._replace(factors=np.where(factors > 1, factors * (1 + 1e-9), 1))
