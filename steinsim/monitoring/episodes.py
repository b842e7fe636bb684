"""Episodes: the runs of rows in alarm, each with its counts against the expected ones."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from steinsim.results import Episode

_FAR = 3  # standard deviations


def _spans(in_alarm: np.ndarray, excess: np.ndarray, is_far: np.ndarray) -> Iterator[slice]:
    """Yield the runs of alarms, cut where a far count goes against the excess before it.

    Without the cut, a fall and the rise that follows it would cancel in one episode.
    """
    edges = np.flatnonzero(np.diff(in_alarm, prepend=False, append=False)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        so_far = 0.0
        for at in range(start, stop):
            if is_far[at] and so_far * excess[at] < 0:
                yield slice(start, at)
                start, so_far = at, 0.0
            so_far += excess[at]
        yield slice(start, stop)


def episodes_of(result: xr.Dataset, variances: np.ndarray) -> list[Episode]:
    """Return the episodes of a result, the latest first. `variances` are those of its counts."""
    rows, counts, means = result.row.values, result["count"].values, result.expected.values
    charts, alarms = result.chart.values, result.alarm.values
    labels = result.label.values if "label" in result.coords else None

    def episode(span: slice) -> Episode:
        observed, expected = counts[span].sum().item(), math.fsum(means[span])
        if "measurements" in result.attrs:
            observed, expected = observed / len(rows[span]), float(means[0])
        excess = 0.0 if math.isclose(observed, expected, rel_tol=1e-12) else observed - expected
        return {
            "start_row": int(rows[span][0]),
            "end_row": int(rows[span][-1]),
            "start_label": None if labels is None else str(labels[span][0]),
            "end_label": None if labels is None else str(labels[span][-1]),
            "ongoing": span.stop == len(rows),
            "direction": "up" if excess > 0 else "down" if excess < 0 else "level",
            "observed": observed,
            "expected": expected,
            "excess": excess,
            "charts": charts[alarms[:, span].any(axis=1)].tolist(),
        }

    is_far = np.abs(counts - means) > _FAR * np.sqrt(variances)
    spans = _spans(np.asarray(alarms.any(axis=0)), counts - means, is_far)
    return [episode(span) for span in spans][::-1]
