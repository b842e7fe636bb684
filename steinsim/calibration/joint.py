"""Limits for a scheme: equal ARLs for its charts alone, and the target for the first signal.

Each chart's own curve turns its records into the individual ARL at which they stop being
signals. On that common scale the scheme is one chart, with one curve.
"""

import math

import numpy as np

from steinsim.calibration.arl_curve import (
    MAIN_CAP,
    PILOT_CAP,
    ArlCurve,
    InControlPaths,
    arl_curve,
    margin_for,
    pilot_curve,
    pilot_runs,
    refined_curve,
)

_JUMP = 1.005  # a step of the joint ARL beyond this is a discrete chart's, not a single run's


def _switches(curve: ArlCurve) -> np.ndarray:
    """Return the individual ARL from which each step is the nearest attainable one."""
    return np.append(0, np.sqrt(curve.arls[:-1] * curve.arls[1:]))


def _steps(curves: list[ArlCurve], level: float) -> list[int]:
    return [int(np.searchsorted(_switches(curve), level, side="right")) - 1 for curve in curves]


def _limits(curves: list[ArlCurve], level: float) -> list[float]:
    return [curve.limit(step) for curve, step in zip(curves, _steps(curves, level), strict=True)]


def _joint_curve(
    paths: InControlPaths,
    curves: list[ArlCurve],
    lowest: float,
    highest: float,
    runs: int,
    cap: float,
) -> ArlCurve:
    """Return the curve of the joint ARL against the individual one."""
    records = paths.records(_limits(curves, lowest), _limits(curves, highest), runs, math.ceil(cap))
    levels = np.empty(len(records.size))
    for chart, curve in enumerate(curves):
        own = records.chart == chart
        steps = np.searchsorted(curve.levels, records.size[own] * (1 - 1e-10))
        levels[own] = np.minimum(np.append(_switches(curve), highest)[steps], highest)
    return arl_curve(records, levels, lowest)


def _held(curve: ArlCurve, step: int) -> ArlCurve:
    """Return a curve that offers only the limit of this step."""
    return ArlCurve(np.array([curve.limit(step)]), curve.arls[[step]], curve.charts[[step]])


def joint_limits(paths: InControlPaths, arl0: float, runs: int) -> tuple[list[float], list[float]]:
    """Return each chart's limit and its ARL alone, so that the first signal has the ARL `arl0`."""
    members = [paths._replace(scheme=(chart,)) for chart in paths.scheme]
    few, count = pilot_runs(runs), len(members)
    margin, own_runs = margin_for(few), max(few, runs // min(count**2, 24))
    # Charts that never signal together need `count` times the target each.
    floor, ceiling = arl0 / margin, 1.5 * count * arl0
    pilots = [pilot_curve(member, floor, ceiling, few // 2, cap=2) for member in members]
    held: dict[int, ArlCurve] = {}
    while True:
        curves = [held.get(chart, pilot) for chart, pilot in enumerate(pilots)]
        rough = _joint_curve(paths, curves, floor, ceiling, few, PILOT_CAP * arl0)
        level, joint = float(rough.levels[rough.nearest(arl0)]), rough
        if not _jumps(rough, arl0, few):
            ends = level / margin, level * margin
            curves = [
                held.get(chart) or refined_curve(member, pilots[chart], *ends, own_runs, margin)
                for chart, member in enumerate(members)
            ]
            joint = _joint_curve(paths, curves, *ends, runs, MAIN_CAP * arl0)
            level = float(joint.levels[joint.nearest(arl0)])
        jumps = _jumps(joint, arl0, few if joint is rough else runs)
        missed = not joint.arls[0] <= arl0 <= joint.arls[-1]
        culprit = int(joint.charts[joint.around(arl0)[1]])
        if missed and margin < 4 * count:
            margin *= margin
            floor, ceiling = max(floor / 2, 1), 2 * ceiling
        elif jumps and culprit not in held and len(held) < count - 1:
            # Its wider limit leaves room for the others to make up the difference.
            wider = _steps(curves, float(joint.levels[joint.around(arl0)[1]]))[culprit]
            held[culprit] = _held(curves[culprit], wider)
        else:
            steps = zip(curves, _steps(curves, level), strict=True)
            return _limits(curves, level), [float(curve.arls[step]) for curve, step in steps]


def _jumps(joint: ArlCurve, arl0: float, runs: int) -> bool:
    below, above = joint.around(arl0)
    return bool(joint.arls[above] > joint.arls[below] * (_JUMP + 30 / runs))
