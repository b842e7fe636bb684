"""The verdict on measurements, and on the time between events. It retells the alarms."""

from collections import defaultdict

import numpy as np
import xarray as xr

from steinsim.charts.chart import Chart, Scheme
from steinsim.data.series import Series
from steinsim.display.text.fits import to_scale
from steinsim.monitoring.verdict import Verdict, change_in
from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP
from steinsim.monitoring.verdict.from_episodes import verdict_from_episodes
from steinsim.notation import number, parse_terms
from steinsim.processes.process import Process, standard_deviation

WIDER, NARROWER, VERY_LOW = "a wider spread", "a narrower spread", "an excess of very low values"
_FOR_EVENTS = {
    MEAN_DOWN: "a higher rate",
    MEAN_UP: "a lower rate",
    WIDER: "clustering",
    VERY_LOW: "clustering",
    NARROWER: "more regular events",
}
_EXPLAINED = {
    MEAN_UP: "a higher mean",
    MEAN_DOWN: "a lower mean",
    "a higher rate": "a higher rate of events",
    "a lower rate": "a lower rate of events",
    "clustering": "clustering (bursts of events, with long pauses between them)",
}
_LEAST_TO_DESCRIBE = 5  # rows


def in_terms_of(series: Series, kind: str) -> str:
    """Return a kind of change as it is called for this series: short intervals are a high rate."""
    return _FOR_EVENTS.get(kind, kind) if series.between else kind


def measured_meaning(chart: Chart, model: Process, is_high: bool) -> str:
    """Return the kind of change in measurements that a high or low signal points to."""
    if chart.kind.code:
        return f"what {chart.kind.name} looks for ({'high' if is_high else 'low'})"
    if chart.change is not None:
        change = chart.change.under(model, chart.shift)
        if change.mu != model.mu:
            return MEAN_UP if change.mu > model.mu else MEAN_DOWN
        if np.isclose(ratio := standard_deviation(change) / standard_deviation(model), 1):
            return f"a change toward {change.label}"
        return WIDER if ratio > 1 else NARROWER
    if chart.weight is not None or chart.of == "pearson":
        return WIDER if is_high else NARROWER
    powers = parse_terms(chart.of)[0].positional if chart.of else ()
    is_falling = any(number(power) < 0 for power in powers)
    return MEAN_UP if is_high != is_falling else MEAN_DOWN


def _alarms_by_kind(
    series: Series, result: xr.Dataset, scheme: Scheme, model: Process
) -> dict[str, np.ndarray]:
    """Return the rows in alarm for each kind of change, the kind that has most of them first."""
    masks: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(series.rows), bool))
    is_high = result.statistic.values > result.centre_by_row.values
    for at, chart in enumerate(scheme):
        alarms = result.alarm.values[at]
        if chart.alternatives:  # A mixture names its own change, at each run of alarms.
            named = [own for own in result.likeliest_changes if own["chart"] == chart.label]
            runs = np.searchsorted([own["alarm_row"] for own in named], series.rows, "right") - 1
            for run, change in enumerate(named):
                masks[in_terms_of(series, change["kind"])] |= alarms & (runs == run)
            continue
        for side in {*is_high[at][alarms].tolist()}:
            kind = in_terms_of(series, measured_meaning(chart, model, side))
            masks[kind] |= alarms & (is_high[at] == side)
    return dict(sorted(masks.items(), key=lambda pair: -pair[1].sum()))


def _told(series: Series, kind: str, alarms: np.ndarray) -> str:
    first, count = series.place(int(alarms.argmax())), int(alarms.sum())
    when = f"an alarm at {first}" if count == 1 else f"alarms in {count:,} rows from {first} on"
    return f"{_EXPLAINED.get(kind, kind)}, with {when}"


def _since(series: Series, first: int, model: Process) -> str:
    values, sd = series.counts[first:], standard_deviation(model)
    if len(values) < _LEAST_TO_DESCRIBE:
        return ""
    mean, spread = to_scale(values.mean(), sd), to_scale(values.std(ddof=1), sd)
    return (
        f"From {series.place(first)} on, the mean is {mean}{' days' * bool(series.between)} and the"
        f" standard deviation {spread}, against {to_scale(model.mu, sd)} and {to_scale(sd, sd)} in"
        " the model."
    )


def measured_verdict(series: Series, result: xr.Dataset, scheme: Scheme, model: Process) -> Verdict:
    """Return the verdict on the monitored rows, from a result that has its episodes."""
    retold = verdict_from_episodes(series, result, is_bounded=False)
    if not (kinds := _alarms_by_kind(series, result, scheme, model)):
        return retold
    main, *others = (_told(series, kind, alarms) for kind, alarms in kinds.items())
    sentences = [f"The charts point to {main}."]
    if others:
        sentences.append(f"They also point to {'; and to '.join(others)}.")
    of_mean = {in_terms_of(series, kind) for kind in (MEAN_UP, MEAN_DOWN)}
    if kinds.keys() & of_mean and in_terms_of(series, WIDER) in kinds:
        moved = "rate" if series.between else "mean"
        sentences.append(f"A sudden change of the {moved} alone can give both kinds of alarm.")
    first, last = np.flatnonzero(next(iter(kinds.values())))[[0, -1]].tolist()
    sentences += [_since(series, first, model), retold.sentence]
    # No start is estimated, so the change is placed at the alarms of the kind that is named first.
    change = change_in(series, slice(first, last + 1), first, first)
    return Verdict(list(kinds), change, " ".join(filter(None, sentences)))
