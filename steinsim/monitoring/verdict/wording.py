"""The verdict in words, in the units that an analyst has."""

import math

import numpy as np

from steinsim.fitting.row_model import RowModel
from steinsim.monitoring.diagnosis import MEAN_DOWN, MEAN_UP, OVER, ZEROS
from steinsim.monitoring.verdict.search import COVERAGE, Episode, Findings
from steinsim.processes.moments import variance
from steinsim.processes.spec import Process
from steinsim.reading.counts import Series

_SURELY_PASSED = 0.9


def _figure(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    decimals = max(digits - 1 - math.floor(math.log10(value)), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _pair(before: float, after: float) -> tuple[str, str]:
    """With enough digits to show their difference."""
    gap = abs(after - before) / max(before, after, 1e-300)
    digits = 2 if gap == 0 else min(max(2, 1 - math.floor(math.log10(gap))), 8)
    return _figure(before, digits), _figure(after, digits)


def _from_to(before: float, after: float, unit: str = "") -> str:
    first, second = _pair(before, after)
    return f"from {first}{unit} to {second}{unit}"


def _mean_change(verb: str, part: Series, model: Process | RowModel, means: np.ndarray) -> str:
    total, expected = float(part.counts.sum()), float(means.sum())
    if isinstance(model, RowModel) and model.terms.names:
        observed, usual = _pair(total / len(means), expected / len(means))
        return (
            f"the counts {verb} to {_pair(1, total / expected)[1]} times the expected (a mean of"
            f" {observed} against {usual})"
        )
    if part.exposure is not None:
        exposure = float(part.exposure.sum())
        per = 1000 ** max(math.ceil(-math.log10(expected / exposure * 10) / 3), 0)
        rates = _from_to(expected / exposure * per, total / exposure * per)
        return f"the rate {verb} {rates} per {'unit' if per == 1 else f'{per:,} units'} of exposure"
    if part.n is not None or model.n is not None:
        items = float(np.broadcast_to(model.n if part.n is None else part.n, len(means)).sum())
        return f"the share {verb} {_from_to(100 * expected / items, 100 * total / items, '%')}"
    return f"the mean {verb} {_from_to(expected / len(means), total / len(means))}"


def _variance_change(verb: str, part: Series, model: Process | RowModel) -> str:
    if isinstance(model, Process):
        observed = float(np.mean((part.counts - model.mu) ** 2))
        return f"the variance {verb} {_from_to(variance(model), observed)}"
    law = model.laws(part).given(part.previous())
    factor = float(np.mean((part.counts - law.mean) ** 2 / law.variance))
    return f"the variance {verb} to {_pair(1, factor)[1]} times the expected"


class Wording:
    def __init__(
        self, series: Series, model: Process | RowModel, means: np.ndarray, zero_chances: np.ndarray
    ) -> None:
        self.series = series
        self.model = model
        self.means = means
        self.zero_chances = zero_chances

    def _name(self, at: int) -> str:
        labels = self.series.labels
        return f"row {self.series.rows[at]}" if labels is None else str(labels[at])

    def _what(self, episode: Episode) -> str:
        kind, stretch = episode.kinds[0], episode.stretch
        part = self.series.part(np.arange(stretch.start, stretch.stop))
        verb = "rose" if kind in (MEAN_UP, OVER) else "fell"
        if kind in (MEAN_UP, MEAN_DOWN):
            return _mean_change(verb, part, self.model, self.means[stretch])
        if kind == ZEROS:
            usual = round(100 * float(self.zero_chances[stretch].mean()), 4)
            shares = _from_to(usual, 100 * float(np.mean(part.counts == 0)), "%")
            return f"the share of zeros rose {shares} ({kind})"
        return f"{_variance_change(verb, part, self.model)} ({kind})"

    def _when(self, episode: Episode) -> str:
        start = self.series.place(episode.stretch.start)
        if episode.earliest == episode.latest:
            when = f"at {start}"
        else:
            ends = f"{self._name(episode.earliest)} to {self._name(episode.latest)}"
            when = f"at about {start}, with a {COVERAGE:.0%} interval of {ends}"
        return f"{when}, or before monitoring began" if episode.earliest == 0 else when

    def _since(self, episode: Episode) -> str:
        if episode.stretch.stop == len(self.series.rows):
            return "there is no sign that this has passed"
        passed = "has passed" if episode.chance_passed > _SURELY_PASSED else "may have passed"
        return (
            f"this {passed}, and lasted until about {self.series.place(episode.stretch.stop - 1)}"
        )

    def _one_row(self, episode: Episode) -> str:
        at = episode.stretch.start
        expected = _pair(float(self.means[at]), float(self.series.counts[at]))[0]
        is_latest = at == len(self.series.rows) - 1
        return (
            f"one count stands out: {self.series.counts[at]:,} at {self.series.place(at)}, where"
            f" {expected} was expected;"
            f" {'it is too early to say whether this lasts' if is_latest else 'this has passed'}"
        )

    def _told(self, episode: Episode) -> str:
        if episode.is_one_row:
            return f"{self._one_row(episode)}."
        text = f"{self._what(episode)} {self._when(episode)}; {self._since(episode)}."
        if rivals := episode.kinds[1:]:
            text += f" The counts fit {' or '.join(rivals)} nearly as well."
        return text

    def of(self, findings: Findings) -> str:
        if findings.episodes:
            first, *others = map(self._told, findings.episodes)
            return " Also, ".join([first[0].upper() + first[1:], *others])
        if findings.may_be_fit_error:
            return (
                "The evidence of a change is too weak to name one: the counts depart from the"
                " fitted model, but a fit to so short a baseline could be that far off."
            )
        return "The evidence of a change is too weak to name one."


def alarm_state(series: Series, alarm_rows: np.ndarray) -> str:
    if not len(alarm_rows):
        return "No chart signals, so the latest row is not in alarm."
    if alarm_rows[-1] == series.rows[-1]:
        return f"The latest row, {series.place(-1).removeprefix('row ')}, is in alarm."
    last = series.place(int(series.rows.searchsorted(alarm_rows[-1])))
    return f"The latest row is not in alarm; the last alarm was at {last}."
