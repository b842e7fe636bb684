"""Charts on a fitted model: guaranteed limits, and what the estimates' error does to any limits."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steinsim.calibration.dynamic import Step
from steinsim.calibration.guarantee import PosteriorSample, draws_for, guaranteed_limits
from steinsim.calibration.limits import DESIGN_REPLICATIONS
from steinsim.charts.chart import scheme_label
from steinsim.charts.recursion import RowRule
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.fitted import FittedCandidate, widest
from steinsim.fitting.posterior import (
    averaged,
    is_cheap,
    plausible_processes,
    plausible_regressions,
)
from steinsim.fitting.regression.model import RowModel
from steinsim.monitoring.dynamic import MovingCharts
from steinsim.monitoring.fixed import FixedCharts
from steinsim.phase1 import conditional_arl, detection_delay
from steinsim.phase1.dynamic import Widening, alarms_by_row, future_rows, true_rows, widening_for
from steinsim.processes.process import Process
from steinsim.results import DelayCost, Guarantee, RealArl0

_ROW_DRAWS, _ROW_PATHS = 256, 64
_MOST_ROWS = 5000  # of the monitored ones; later ones are taken to go on at the same rate
_LARGER = 1.5  # times the mean count that the guarantee was found for
_MUCH_WIDER = 1.5  # times the first row's widening


class UnconditionalFalseAlarms(NamedTuple):
    real_arl0: RealArl0 | None
    chance: float  # of a false alarm in the monitored rows
    se: float


class FixedEstimate:
    def __init__(
        self, charts: FixedCharts, rivals: list[FittedCandidate[Process]], seen: Series | int
    ) -> None:
        self.charts = charts
        self.rivals = rivals
        self.seen = seen

    def guarantee(self, share: float, monitored: Series) -> Guarantee:
        """Widen the charts' limits."""
        plain, settings = self.charts, self.charts.settings
        draws = draws_for(DESIGN_REPLICATIONS, share)
        truths = plausible_processes(widest(self.rivals), self.seen, draws, settings.seed)
        limits = [
            limit
            for target, found in plain.designs
            for limit in guaranteed_limits(target, found.scheme, found.members, truths, share)
        ]
        given = settings._replace(scheme=plain.scheme, limits=tuple(limits))
        self.charts = FixedCharts(plain.model, given)
        self.charts.warnings += plain.left_out
        return {
            "share": share,
            "arl0": settings.arl0,
            "joint": settings.joint,
            "covers": widest(self.rivals).scope,
            "widening": [wide / own for wide, own in zip(limits, plain.limits, strict=True)],
            "delays": detection_delay.delay_costs(
                self.charts.cell, plain.limits, settings.joint, settings.seed
            ),
        }

    def honest(self, monitored: Series) -> UnconditionalFalseAlarms:
        seed, arl0 = self.charts.settings.seed, self.charts.joint_arl0()["arl0"]
        truths = averaged(
            [self.rivals[0], *(each for each in self.rivals[1:] if is_cheap(each))],
            conditional_arl.DRAWS,
            lambda rival, count: plausible_processes(rival, self.seen, count, seed),
        )
        alarms, chances = conditional_arl.fixed_alarms(
            self.charts.cell, truths, len(monitored.rows), arl0, seed
        )
        chance = conditional_arl.mean_chance(truths, chances, alarms.paths)
        return UnconditionalFalseAlarms(conditional_arl.likely_range(truths, alarms), *chance)


class MovingEstimate:
    def __init__(
        self, charts: MovingCharts, rivals: list[FittedCandidate[RowModel]], baseline: Series
    ) -> None:
        self.charts = charts
        self.rivals = rivals
        self.baseline = baseline
        self.seed = charts.settings.seed
        self.future = future_rows(baseline, int(np.clip(1.5 * charts.settings.arl0, 150, 1500)))

    def _truths(self, rival: FittedCandidate[RowModel], count: int) -> PosteriorSample[RowModel]:
        return plausible_regressions(rival, self.baseline, count, self.seed)

    def _changes(self) -> Iterator[tuple[str, RowModel]]:
        model = self.charts.model
        laws = model.laws(self.future).law
        mean, n = float(laws.mean.mean()), None if laws.n is None else float(laws.n.mean())
        variance = float(model.law(mean, n).variance)
        moved = detection_delay.shifted_mean(
            mean, math.sqrt(variance), n or math.inf, self.charts.scheme
        )
        step = math.log(moved / mean * ((n - mean) / (n - moved) if n else 1))
        coefficients = (model.coefficients[0] + step, *model.coefficients[1:])
        yield f"mean × {moved / mean:.3g}", replace(model, coefficients=coefficients)
        wide = model.with_dispersion(1.0)
        least = mean * (1 - mean / (n or math.inf))
        most = float(wide.law(mean, n).variance)
        dispersion = (detection_delay.DISPERSION * variance - least) / max(most - least, 1e-300)
        if n is None or dispersion < 1:
            yield f"index × {detection_delay.DISPERSION:.3g}", replace(wide, dispersion=dispersion)

    def _delay(
        self, team: list[int], steps: list[Step], changed: RowModel, rules: list[RowRule]
    ) -> float | None:
        own = (step._replace(bounds=step.bounds[team]) for step in steps)
        true = true_rows([changed], self.future, 1024)
        alarms, _ = alarms_by_row([rules[at] for at in team], own, true, self.seed, 0.01)
        return float(alarms.arls[0]) if alarms.signals[0] > alarms.paths / 10 else None

    def guarantee(self, share: float, monitored: Series) -> Guarantee:
        """Widen the charts' limits."""
        charts, settings = self.charts, self.charts.settings
        charts.begin(monitored)
        rules, ahead = charts.rehearsal(self.future)
        plain = list(ahead)
        truths = self._truths(widest(self.rivals), max(_ROW_DRAWS, draws_for(0, share)))
        aim = share, settings.arl0, settings.joint
        charts.widening = widening_for(rules, plain, self.future, truths, aim, self.seed)
        wide = list(charts.widened(rules, plain, charts.model.terms.leads(self.future)))
        every = list(range(len(rules)))
        delays: list[DelayCost] = [
            {
                "chart": scheme_label(tuple(charts.scheme[at] for at in team)),
                "change": change,
                "plain": self._delay(team, plain, changed, rules),
                "guaranteed": self._delay(team, wide, changed, rules),
            }
            for team in ([every] if settings.joint else [[at] for at in every])
            for change, changed in self._changes()
        ]
        charts.warnings += self._about_growth(charts.widening, monitored)
        charts.warnings += self._beyond_the_guarantee(monitored)
        return {
            "share": share,
            "arl0": settings.arl0,
            "joint": settings.joint,
            "covers": widest(self.rivals).scope,
            "widening": charts.widening.factors.tolist(),
            "delays": delays,
        }

    def _about_growth(self, widening: Widening, monitored: Series) -> Iterator[str]:
        last = widening.factors_at(self.charts.model.terms.leads(monitored)[-1])
        if (last > _MUCH_WIDER * widening.factors).any():
            yield (
                "the guaranteed limits widen as the trend is carried further, to as much as"
                f" {last.max():,.1f} times the plain ones at row {monitored.rows[-1]:,}. The stated"
                " delays are for a change right after the baseline, and a later one may be missed;"
                " fit again on more recent rows"
            )

    def _beyond_the_guarantee(self, monitored: Series) -> Iterator[str]:
        model, covered = self.charts.model, int(self.future.rows[-1])
        if model.terms.trend_origin is not None and monitored.rows[-1] > covered:
            yield f"the guarantee ends at row {covered:,}, as the trend's error goes on growing"
        ratio = model.means(monitored).mean() / model.means(self.future).mean()
        if ratio > _LARGER and (
            model.has_exposure or monitored.n is not None or monitored.covariates
        ):
            yield (
                f"these rows expect {ratio:.2g} times the counts of the baseline's, so an error in"
                " the rate weighs more than the guarantee allows for"
            )

    def _range(self, truths: PosteriorSample[RowModel]) -> RealArl0 | None:
        try:
            rules, ahead = self.charts.rehearsal(self.future)
        except InputError:  # a trend that leaves the range of means
            return None
        true = true_rows(truths.models, self.future, _ROW_PATHS)
        return conditional_arl.likely_range(
            truths, alarms_by_row(rules, ahead, true, self.seed, 0.1)[0]
        )

    def honest(self, monitored: Series) -> UnconditionalFalseAlarms:
        truths = averaged(self.rivals, conditional_arl.DRAWS, self._truths)
        first = monitored.part(np.arange(min(len(monitored.rows), _MOST_ROWS)))
        rules, steps = self.charts.taken()
        true = true_rows(truths.models, first, _ROW_PATHS)
        watched = itertools.islice(steps, _MOST_ROWS)
        alarms, rows = alarms_by_row(rules, watched, true, self.seed, 0.01)
        chances = alarms.chances(len(monitored.rows) - rows)
        return UnconditionalFalseAlarms(
            self._range(truths), *conditional_arl.mean_chance(truths, chances, alarms.paths)
        )
