"""ARL-unbiased limits: asymmetric ones under which the ARL peaks at the in-control mean."""

import math
from dataclasses import replace
from functools import cache

from steinsim.calibration.arl_curve import MAIN_CAP, InControlPaths, curve_around
from steinsim.charts.chart import Chart
from steinsim.charts.recursion import signal_bounds
from steinsim.errors import InputError
from steinsim.processes.moments import smoothed_sd
from steinsim.runlength.engines import engine
from steinsim.runlength.rng import addresses, stream_key

_LOG_RATIOS = (0.15, 0.5, 1.2, 2.5)
_PROBE = 0.2  # standard deviations of the smoothed observation, to either side of the mean


def unbiased_chart(paths: InControlPaths, arl0: float, runs: int) -> Chart:
    """Return the chart with the ratio that gives equal ARLs just below and just above the mean."""
    from scipy.optimize import brentq

    model, (chart,), lam = paths.model, paths.scheme, paths.lam
    may_be_negative = model.family.mean_range[0] < 0
    room = math.inf if may_be_negative else min(model.mu, (model.n or math.inf) - model.mu)
    probe = min(_PROBE * smoothed_sd(model, chart.lam_or(lam)), room / 4)
    key, runs = stream_key(paths.seed, "unbiased", model.canonical.label), min(runs, 100_000)

    def with_ratio(log_ratio: float) -> Chart:
        return chart.with_ratio(float(f"{math.exp(log_ratio):.4g}"))

    @cache
    def imbalance(log_ratio: float) -> float:
        scheme = (with_ratio(log_ratio),)
        curve = curve_around(paths._replace(scheme=scheme), arl0, runs)
        stop = signal_bounds(scheme, model, [curve.limit(curve.nearest(arl0))])
        totals = []
        for shift in (-probe, probe):
            runner = engine(model, scheme, lam, replace(model, mu=model.mu + shift))
            starts = runner.zero_state(key, addresses(0, runs))
            totals.append(runner.run(starts, stop, math.ceil(MAIN_CAP * arl0)).lengths.sum())
        return math.log(totals[0] / totals[1])

    for inner, outer in zip((0.0, *_LOG_RATIOS), _LOG_RATIOS, strict=False):
        for sign in (-1, 1):
            if imbalance(sign * inner) * imbalance(sign * outer) <= 0:
                return with_ratio(brentq(imbalance, sign * inner, sign * outer, xtol=1e-3))
    raise InputError(
        f"{chart} has no ARL-unbiased limits for {model.label}: with every ratio from 1/12 to 12 "
        "its ARL peaks on the same side of the mean; use symmetric limits"
    )
