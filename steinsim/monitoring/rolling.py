"""The in-control model that is fitted again and again to the recent rows."""

import math
from collections.abc import Iterator, Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steinsim.data.series import MAX_ROWS, Series
from steinsim.data.time.frequency import spacing_of
from steinsim.errors import InputError
from steinsim.fitting.fit import FitOptions
from steinsim.fitting.regression.design_matrix import DAYS_IN_YEAR, Terms, cycles_of
from steinsim.fitting.regression.model import RowModel
from steinsim.fitting.rolling.baseline import Baseline, fitted_baseline
from steinsim.fitting.rolling.carry_over import MEMORY
from steinsim.monitoring.base import Observations, Settings
from steinsim.monitoring.dynamic import DynamicLimits
from steinsim.monitoring.models import MovingModel
from steinsim.monitoring.rise_limits import RiseLimits, has_formula
from steinsim.notation import whole_number
from steinsim.processes.families import usual_family
from steinsim.processes.time_varying import MAX_ROW_MEAN, Row
from steinsim.results import LatestFit
from steinsim.runlength.scenario import MIN_PHASE1

SHORT_HISTORY = 12  # counts, after which judging begins
_YEARS, _LEAST_ROWS, _MOST_ROWS, _UNDATED_ROWS = 5, 60, 1100, 260  # of the usual window


class Upkeep(NamedTuple):
    """How a baseline is kept fit for use."""

    is_rolling: bool = False
    rows: int | None = None  # of the window, unless they follow from the dates
    is_cleaned: bool = False

    @classmethod
    def checked(
        cls, model: object, outbreaks: bool, rolling: object, clean_baseline: bool
    ) -> "Upkeep":
        """`outbreaks` implies the other two, unless the model is known."""
        if model is None:
            rows = (
                rolling
                if rolling is None
                else whole_number(rolling, "rolling", SHORT_HISTORY, MAX_ROWS)
            )
            return cls(bool(outbreaks or rows), rows, bool(outbreaks or clean_baseline))
        if rolling is not None or clean_baseline:
            name = "clean_baseline" if rolling is None else "rolling"
            raise InputError(f"{name} is for a baseline that is fitted; leave out the model")
        return cls()


def default_charts(outbreaks: bool, upkeep: Upkeep) -> tuple[str, ...] | None:
    """Return the charts of a series that is left running, or None for the usual ones."""
    if outbreaks:
        return ("mixture(side=upper)",)
    return ("shewhart", "ewma") if upkeep.is_rolling else None


def _usual_window(history: Series) -> int:
    """Return five years of rows, within bounds, or else the history's if that is longer."""
    step = 0 if history.times is None else spacing_of(history.times).step
    rows = round(_YEARS * DAYS_IN_YEAR * 86400 / step) if step else _UNDATED_ROWS
    return max(min(max(rows, _LEAST_ROWS), _MOST_ROWS), len(history.rows))


class RollingModel(MovingModel):
    """Each row has the law that a recent fit predicts for it.

    Positions count the rows that have a count, from 0. Fits end at positions that follow from the
    length of the first history alone, so a series gives the same results whole or row by row.
    """

    format_version = 3

    def __init__(
        self, upkeep: Upkeep, options: FitOptions, is_bounded: bool, phase1: int = 0
    ) -> None:
        """`phase1` is the last row of the first history, where the rows come one by one."""
        super().__init__(RowModel(usual_family(is_bounded, True), (0.0,), Terms(), n=options.n))
        self.upkeep, self.options, self.label = upkeep, options, "a rolling baseline"
        self.phase1 = phase1
        self.remembered = 0  # how many rows came before the first that was judged
        self._recent: Series | None = None  # the rows that a fit may still need
        self._window = 0  # known once judging begins
        self._fits: dict[int, Baseline] = {}  # by the position that each ends before
        self._fit_end = 0  # of the fit that served the latest row

    def with_sizes(self, has_exposure: bool, has_n: bool) -> "RollingModel":
        return RollingModel(self.upkeep, self.options, has_n, self.phase1)

    def limits(self, settings: Settings) -> DynamicLimits:
        kind = RiseLimits if has_formula(settings, self.family.is_bounded) else DynamicLimits
        limits = kind(self.regression, self.history, settings)
        limits.warnings += [
            f"{chart} watches the spread, which a rolling baseline overstates where the level"
            " wanders; expect more false alarms there, or use a chart of the mean"
            for chart in settings.scheme
            if chart.weight or chart.of or any(not other.shift for other in chart.alternatives)
        ]
        return limits

    def _with_recent(self, series: Series) -> Series:
        if self.family.is_bounded and series.exposure is not None:
            raise InputError("give n for bounded counts or an exposure for others, not both")
        series.check_bound(self.regression.items(series))
        if (is_large := series.counts > MAX_ROW_MEAN).any():
            raise InputError(
                f"{series.place(int(is_large.argmax()))}: a rolling baseline takes counts of up to"
                f" {MAX_ROW_MEAN:,.0f}"
            )
        for name, values in series.covariates.items():
            if values.dtype.kind == "f" and not np.isfinite(values).all():
                raise InputError(f"the covariate {name!r} must be a number in every row")
        return series if self._recent is None else self._recent.followed_by(series)

    def remember(self, series: Series) -> None:
        """Take rows of the first history, which are not judged."""
        for season in self.options.seasons:
            cycles_of(series, season)  # It refuses undated rows now, and not only at the first fit.
        self._recent = self._with_recent(series)
        self.remembered += len(series.rows)
        self.previous = int(series.counts[-1])
        self._window, self._fit_end = self.upkeep.rows or 0, self.remembered

    def takes_as_history(self, row: Series) -> bool:
        least = MIN_PHASE1 if self.phase1 else SHORT_HISTORY
        if is_early := bool(row.rows[0] <= self.phase1 or self.remembered < least):
            self.remember(row)
        return is_early

    def _next_end(self, end: int) -> int:
        return end + max(min(end // 6, self._window // 20), 1)

    def _turns(self, start: int, stop: int) -> Iterator[tuple[int, slice]]:
        """Yield the ends of the fits that serve these positions, each with those it serves.

        A fit waits for one interval, so that a rise which is under way does not become its own
        baseline before it is noticed.
        """
        end = self._fit_end
        while start < stop:
            until = min(self._next_end(self._next_end(end)), stop)
            if start < until:
                yield end, slice(start, until)
            start, end = max(start, until), self._next_end(end)

    def _fit(self, end: int, known: Series, first: int) -> Baseline:
        """`known` has the rows from the position `first` on."""
        if end not in self._fits:
            window = known.part(slice(max(end - self._window, 0) - first, end - first))
            longest = max(min(self._window // 10, len(window.rows) // 4), 3)
            self._fits[end] = fitted_baseline(window, self.options, self.upkeep.is_cleaned, longest)
        return self._fits[end]

    def _known(self) -> tuple[Series, int]:
        """Return the recent rows, and the position of their first."""
        assert self._recent is not None
        self._window = self._window or _usual_window(self._recent)
        return self._recent, self.remembered + len(self.history) - len(self._recent.rows)

    def _rows_needed(self, seen: int) -> int:
        """Return how many of the latest rows the current fit and the later ones can use."""
        return min(seen - self._fit_end + max(self._window, MEMORY), seen)

    def current_fit(self) -> Baseline:
        """Return the fit that served the latest row, or else the one to the first history."""
        return self._fit(self._fit_end, *self._known())

    def observations(self, series: Series, previous: np.ndarray, lams: Set[float]) -> Observations:
        recent, first = self._known()
        known, start = self._with_recent(series), first + len(recent.rows)
        parts = []
        for end, served in self._turns(start, start + len(series.rows)):
            lead_in = max(end - MEMORY, 0)
            rows = known.part(slice(lead_in - first, served.stop - first))
            law = self._fit(end, known, first).laws(rows)
            parts.append(np.array([law.mean, law.dispersion])[:, served.start - lead_in :])
        means, dispersions = np.hstack(parts)
        items = self.regression.items(series)
        values = zip(
            means.tolist(),
            [None] * len(means) if items is None else items.tolist(),
            (previous >= 0).tolist(),
            [0.0] * len(means),
            strict=True,
        )
        plain = self.regression.rows_from(values, lams, self.history[-1] if self.history else None)
        laws = _with_dispersions(plain, dispersions.tolist())
        return Observations(np.array(series.counts, np.int64), previous, means, laws, series)

    def update(self, batch: Observations) -> None:
        assert batch.series is not None
        self._recent = self._with_recent(batch.series)
        super().update(batch)
        seen = self.remembered + len(self.history)
        *_, (self._fit_end, _) = self._turns(seen - 1, seen)
        fit = self.current_fit()
        self._fits = {self._fit_end: fit}
        self._recent = self._recent.part(slice(-self._rows_needed(seen), None))
        terms = f"regression on {', '.join(fit.names)}" if fit.names else "with one mean"
        self.label = f"rolling {self.family.name} {terms}"

    def latest_fit(self) -> LatestFit:
        fit = self.current_fit()
        return {
            "window": self._window,
            "first_row": int(fit.rows[0]),
            "last_row": int(fit.rows[-1]),
            "left_out": fit.rows[fit.is_left_out].tolist(),
            "new_level": fit.new_level,
        }

    def saved(self) -> dict[str, Any]:
        """The fits are not saved, as they follow from the recent rows."""
        rolling = {
            "upkeep": self.upkeep._asdict(),
            "seasons": list(self.options.seasons),
            "trend": self.options.trend,
            "is_bounded": self.family.is_bounded,
            "phase1": self.phase1,
            "remembered": self.remembered,
            "window": self._window,
            "fit_end": self._fit_end,
            "recent": None if self._recent is None else self._recent.to_json(),
            "dispersions": [row.law.dispersion for row in self.history],
            "label": self.label,
        }
        return super().saved() | {"rolling": rolling}

    @classmethod
    def blank(cls, saved: dict[str, Any]) -> "RollingModel":
        """Return a model without rows that has the settings of a saved one."""
        options = FitOptions.checked(None, None, saved["seasons"], saved["trend"])
        return cls(
            Upkeep(**saved["upkeep"]), options, bool(saved["is_bounded"]), int(saved["phase1"])
        )

    def restore(self, fields: dict[str, Any], lams: Set[float]) -> None:
        super().restore(fields, lams)
        saved = fields["rolling"]
        if not all(0 < dispersion < math.inf for dispersion in saved["dispersions"]):
            raise ValueError("dispersions")
        self.history[:] = _with_dispersions(self.history, saved["dispersions"])
        self._recent = None if saved["recent"] is None else Series.from_json(saved["recent"])
        self.remembered, self._window = int(saved["remembered"]), int(saved["window"])
        self._fit_end, self.label = int(saved["fit_end"]), str(saved["label"])
        seen, kept = (
            self.remembered + len(self.history),
            len((saved["recent"] or {}).get("rows", ())),
        )
        needed = self._rows_needed(seen)
        if not self.remembered <= self._fit_end <= seen or not needed <= kept <= seen:
            raise ValueError("recent")


def _with_dispersions(rows: list[Row], dispersions: list[float]) -> list[Row]:
    pairs = zip(rows, dispersions, strict=True)
    return [row._replace(law=replace(row.law, dispersion=dispersion)) for row, dispersion in pairs]
