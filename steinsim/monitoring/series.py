"""`monitor`: the charts over a whole series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from steinsim.calibration.limits import DEFAULT_ARL0
from steinsim.charts.spec import DEFAULT_LAM, ChartLike
from steinsim.errors import InputError
from steinsim.evaluation.cells import Number
from steinsim.monitoring.diagnosis import diagnose, meaning
from steinsim.monitoring.false_alarms import false_alarm_chance
from steinsim.monitoring.online import Monitor
from steinsim.notation import finite_or_none, whole_number
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.labels import parse_process
from steinsim.processes.spec import MAX_N
from steinsim.reading.counts import Series, as_series
from steinsim.runlength.cell import DEFAULT_SEED


def _model_and_phase_two(
    series: Series, model: str | None, phase1: int | None, n: int | None, family: str | None
) -> tuple[str, Series]:
    if (model is None) == (phase1 is None):
        raise InputError(
            "give either the in-control model, or phase1: the number of rows to fit it to"
        )
    if phase1 is None:
        process = parse_process(model).complete(
            n=None if n is None else whole_number(n, "n", 1, MAX_N)
        )
        if family is not None or (n is not None and process.n != int(n)):
            raise InputError(
                f"n and family are for fitting, and do not agree with the model {process.label}"
            )
        series.check_bound(process.n)
        return process.label, series
    from steinsim.fitting.choice import fit_series, phase_one

    first = phase_one(series, phase1)
    if first.all():
        raise InputError(
            f"phase1 takes all {series.rows[-1]} rows and leaves none to monitor; lower it"
        )
    found = fit_series(series.part(first), n, family)
    return found["model"], series.part(~first)._replace(notes=series.notes + found["warnings"])


def monitor(
    counts: Any,
    model: str | None = None,
    *,
    phase1: int | None = None,
    chart: ChartLike | None = None,
    limit: Number | Sequence[Number] | None = None,
    arl0: Number = DEFAULT_ARL0,
    joint: bool = False,
    lam: Number = DEFAULT_LAM,
    n: int | None = None,
    family: str | None = None,
    skip_missing: bool = False,
    seed: int = DEFAULT_SEED,
    plugin: PluginFiles | None = None,
) -> xr.Dataset:
    """Run charts over a series: a list, an array, a pandas Series or a DataArray.

    Give the in-control `model`, or `phase1`: so many rows are then passed to `fit`, with `n` and
    `family`, and the rest are monitored.

    Parameters
    ----------
    counts
        A list, an array, a pandas Series or a DataArray.
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``.
    phase1
        Instead of a model: the number of rows to fit one to.
    chart, limit, arl0, joint, lam
        As for `Monitor`.
    n, family
        As for `fit`.
    skip_missing
        Pass over missing counts, instead of refusing them.
    seed
        As for `Monitor`.
    plugin
        A Python file with plug-ins, or several.

    Returns
    -------
    A Dataset over `chart` and `row` (from 1) with `count`, `statistic` and `alarm`; and by chart
    `limit`, `lcl`, `ucl`, `centre`, `first_alarm` (NaN if none) and what that alarm `suggests`.
    Its attributes are `model`, `lam`, `joint_arl0` with `joint_arl0_se` and
    `joint_arl0_is_lower_bound`, the `false_alarm_chance` within the `false_alarm_rows` that were
    monitored with `false_alarm_chance_se`, the `diagnosis` (best supported first) and `warnings`.

    Examples
    --------
    >>> found = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> found.first_alarm.item(), found.diagnosis
    (5.0, ['mean shift (up)'])
    """
    load_plugins(plugin)
    model, series = _model_and_phase_two(as_series(counts, skip_missing), model, phase1, n, family)
    watch = Monitor(model, chart, limit, arl0=arl0, joint=joint, lam=lam, seed=seed)
    statistics, alarms = watch._take(series)
    scheme, process, false_alarms = watch._scheme, watch._process, watch.joint_arl0
    chance, chance_se = false_alarm_chance(watch._cell, len(series.rows), watch._seed)
    lcl, ucl = np.array(
        [each.bounds(process, at) for each, at in zip(scheme, watch.limits, strict=True)]
    ).T
    suggests = [
        (
            meaning(each, process, values[signals.argmax()] > each.centre(process))
            if signals.any()
            else ""
        )
        for each, values, signals in zip(scheme, statistics, alarms, strict=True)
    ]
    by_chart = {
        "limit": watch.limits,
        "lcl": lcl,
        "ucl": ucl,
        "centre": [each.centre(process) for each in scheme],
        "first_alarm": np.array([*watch.first_alarms.values()], float),
        "suggests": np.array(suggests, object),
    }
    return xr.Dataset(
        {
            "count": series.labelled().drop_attrs(),
            "statistic": (("chart", "row"), statistics),
            "alarm": (("chart", "row"), alarms),
            **{name: ("chart", values) for name, values in by_chart.items()},
        },
        {"chart": np.array(watch.charts, object)},
        {
            "model": watch.model,
            "lam": watch.lam,
            "joint_arl0": false_alarms["arl0"],
            "joint_arl0_se": false_alarms["se"],
            "joint_arl0_is_lower_bound": false_alarms["lower_bound"],
            "false_alarm_rows": len(series.rows),
            "false_alarm_chance": chance,
            "false_alarm_chance_se": chance_se,
            "diagnosis": diagnose(scheme, watch.limits, process, statistics, alarms),
            "warnings": series.notes + watch.warnings,
        },
    )


def chart_fields(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each chart of a result as plain values, without its statistics."""
    found = []
    for each in (result.isel(chart=at) for at in range(result.sizes["chart"])):
        row = int(each.first_alarm) if each.alarm.any() else None
        found.append(
            {
                "chart": each.chart.item(),
                **{
                    name: finite_or_none(each[name].item())
                    for name in ("limit", "lcl", "ucl", "centre")
                },
                "first_alarm": row,
                "first_alarm_label": (
                    each.label.sel(row=row).item() if row and "label" in each.coords else None
                ),
                "alarms": int(each.alarm.sum()),
                "suggests": each.suggests.item() or None,
            }
        )
    return found
