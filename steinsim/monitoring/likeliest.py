"""What a mixture chart takes to have changed, and since when, as it begins to signal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from steinsim.charts.alternatives import Alternative, log_ratios, row_log_ratios
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sr import LOG_CEILING
from steinsim.data.series import Series
from steinsim.monitoring.base import InControlModel, Observations
from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP, OVER, UNDER, ZEROS
from steinsim.monitoring.verdict.measured import NARROWER, VERY_LOW, WIDER
from steinsim.results import LikeliestChange

_FOR_MEASUREMENTS = {OVER: WIDER, UNDER: NARROWER, ZEROS: VERY_LOW}


def _kind(alternative: Alternative) -> str:
    if alternative.shift:
        return MEAN_UP if alternative.shift > 0 else MEAN_DOWN
    return ZEROS if alternative.zeros else OVER if alternative.spread > 1 else UNDER


class Evidence:
    """Follows each alternative of one mixture chart along a series.

    It works in logs, so that it can rank the alternatives where a wild count takes several of the
    chart's own terms to their ceiling.
    """

    def __init__(self, chart: Chart) -> None:
        self.chart, self.alternatives = chart, chart.alternatives
        self.in_alarm = False
        self._start()

    def _start(self) -> None:
        size = len(self.alternatives)
        self.log_statistics = np.full(size, -LOG_CEILING)
        # The largest log likelihood ratio of the rows since any start, and the row of that start.
        self.cusums, self.starts = np.zeros(size), np.zeros(size, int)

    def _log_ratios(self, model: InControlModel, batch: Observations) -> np.ndarray:
        if not batch.rows:
            return log_ratios(self.alternatives, model.process, batch.counts, batch.previous)
        laws = (row.given(batch.previous[[at]]) for at, row in enumerate(batch.rows))
        pairs = zip(laws, batch.counts[:, None], strict=True)
        return np.vstack([row_log_ratios(self.alternatives, law, count) for law, count in pairs])

    def _likeliest(self, alarm_row: int, is_measured: bool) -> LikeliestChange:
        """Return the kind whose terms add up to the most, with the start of its largest term."""
        weights = np.array([alternative.weight for alternative in self.alternatives])
        terms = weights * np.exp(self.log_statistics - self.log_statistics.max())
        by_kind = defaultdict(list)
        for at, alternative in enumerate(self.alternatives):
            by_kind[_kind(alternative)].append(at)
        kind, own = max(by_kind.items(), key=lambda entry: terms[entry[1]].sum())
        start = int(self.starts[own[terms[own].argmax()]])
        kind = _FOR_MEASUREMENTS.get(kind, kind) if is_measured else kind
        return {"chart": self.chart.label, "alarm_row": alarm_row, "kind": kind, "row": start}

    def take(
        self,
        model: InControlModel,
        batch: Observations,
        rows: np.ndarray,
        alarms: np.ndarray,
        restarts: np.ndarray,
    ) -> list[LikeliestChange]:
        """Take rows, and return the likeliest change wherever the chart goes into alarm.

        `restarts` marks the rows after which the chart begins again.
        """
        changes = []
        steps = zip(rows.tolist(), self._log_ratios(model, batch), alarms, restarts, strict=True)
        for row, logs, is_alarm, is_restart in steps:
            self.starts[self.cusums <= 0] = row
            self.cusums = np.minimum(np.maximum(self.cusums + logs, 0), LOG_CEILING)
            self.log_statistics = np.logaddexp(self.log_statistics, 0) + logs
            if is_alarm and not self.in_alarm:
                changes.append(self._likeliest(row, not batch.rows and model.process.is_continuous))
            self.log_statistics = np.minimum(self.log_statistics, LOG_CEILING)
            self.in_alarm = bool(is_alarm)
            if is_restart:
                self._start()
        return changes

    def saved(self) -> dict[str, Any]:
        return {
            "log_statistics": np.maximum(self.log_statistics, -LOG_CEILING).tolist(),
            "cusums": self.cusums.tolist(),
            "starts": self.starts.tolist(),
            "in_alarm": self.in_alarm,
        }

    def restore(self, fields: dict[str, Any]) -> None:
        numbers = np.array([fields[name] for name in ("log_statistics", "cusums", "starts")], float)
        if numbers.shape != (3, len(self.alternatives)) or not np.isfinite(numbers).all():
            raise ValueError("evidence")
        self.log_statistics, self.cusums, self.starts = *numbers[:2], numbers[2].astype(int)
        self.in_alarm = bool(fields["in_alarm"])


def sentences(
    changes: Sequence[LikeliestChange], series: Series, diagnosis: Sequence[str]
) -> Iterator[str]:
    """Yield what each chart named at its latest run of alarms, to follow the verdict."""
    for change in {change["chart"]: change for change in changes}.values():
        alarm, start = map(
            series.place, series.rows.searchsorted([change["alarm_row"], change["row"]])
        )
        yield (
            f"When {change['chart']} last went into alarm, at {alarm}, its likeliest change was"
            f" {change['kind']}, {'from that row alone' if start == alarm else f'since {start}'}."
        )
        if not diagnosis:
            yield "That is only its best guess, and the alarm may be false."
        elif change["kind"] not in diagnosis:
            yield "That rests on the rows up to the alarm alone, so prefer the change named first."
