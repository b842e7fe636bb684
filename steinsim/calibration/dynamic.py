"""Limits that are set row by row, for a mean that moves: dynamic probability limits.

Many in-control paths go along the rows. At each, the limits are put where a share 1/ARL₀ of them
would signal, half on each side, and those are replaced by copies of the others. The in-control run
length is then geometric whatever the means are, and a row's limits depend on no later row.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from steinsim.charts.recursion import RowRule
from steinsim.errors import InputError
from steinsim.processes.time_varying import Row
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.rng import stream_key
from steinsim.runlength.stepwise import RowPaths

PATHS = 2**15
MAX_ROW_ARL0 = 10**4
_LEAST_SIGNALS = 25  # among the paths, at a row
_CHECK_PATHS = 2**16
_SAMPLING = 32


def _candidates(statistics: np.ndarray, sign: int, most: int) -> np.ndarray:
    """Paths among which the `most` + 1 outermost are. A sample's threshold saves sorting all."""
    sample = np.sort(sign * statistics[::_SAMPLING])
    threshold = sign * sample[-min(len(sample), 2 * most // _SAMPLING + 8)]
    near = np.flatnonzero(statistics >= threshold if sign > 0 else statistics <= threshold)
    return near if len(near) > most else np.arange(len(statistics))


class _Tail:
    """The most extreme statistics on one side, from the outside in. `sign` is -1 below."""

    def __init__(self, statistics: np.ndarray, sign: int, most: int) -> None:
        self.sign = sign
        near = _candidates(statistics, sign, most)
        outward = sign * statistics[near]
        edge = np.partition(outward, len(outward) - most - 1)[-most - 1]
        beyond = np.flatnonzero(outward > edge)
        beyond = beyond[np.argsort(-outward[beyond], kind="stable")]
        self.paths = near[beyond]
        self._values = np.append(outward[beyond], edge)

    def signals(self, wanted: int) -> int:
        """How many can signal, if no more than these may: equal statistics go together."""
        wanted = min(wanted, len(self.paths))
        return int(np.searchsorted(-self._values, -self._values[wanted]))

    def limit(self, signals: int) -> float:
        """Just inside the last that signals, which a new path passes with chance signals/paths."""
        inside = self._values[signals]
        if not signals:
            return float(self.sign * inside)
        last = self._values[signals - 1]
        return float(self.sign * max(np.nextafter(last, -np.inf), inside))


class _Sides:
    def __init__(self, rule: RowRule, statistics: np.ndarray, most: int) -> None:
        self.tails = {sign: _Tail(statistics, sign, most) for sign in rule.signs}

    def shares(self, wanted: int, first: int) -> dict[int, int]:
        """Half for each side. What one cannot use goes to the other; `first` gets an odd one."""
        if len(self.tails) == 1:
            return {sign: tail.signals(wanted) for sign, tail in self.tails.items()}
        own, other = self.tails[first], self.tails[-first]
        others = other.signals(wanted - own.signals(wanted - wanted // 2))
        return {first: own.signals(wanted - others), -first: others}

    def signalling(self, wanted: int, first: int) -> np.ndarray:
        shares = self.shares(wanted, first)
        return np.concatenate([self.tails[sign].paths[:count] for sign, count in shares.items()])

    def limits(self, wanted: int, first: int) -> list[float]:
        shares = self.shares(wanted, first)
        return [self.tails[s].limit(shares[s]) if s in shares else s * math.inf for s in (-1, 1)]


def _quotas(charts: Sequence[_Sides], wanted: int, first: int) -> list[int]:
    """Equal ones as near as can be, with which no more than `wanted` paths signal in all."""

    def shared(total: int) -> list[int]:
        return [(total + at) // len(charts) for at in range(len(charts))]

    def signals(total: int) -> int:
        quotas = zip(charts, shared(total), strict=True)
        paths = [chart.signalling(quota, first) for chart, quota in quotas]
        return len(np.unique(np.concatenate(paths)))

    low, high = wanted, wanted * len(charts)
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if signals(middle) <= wanted else (low, middle - 1)
    return shared(low)


def _count_limits(row: Row, signs: tuple[int, ...], chance: float) -> list[float]:
    """Return a Shewhart chart's limits for an independent count, from its law and exactly."""
    counts, sums = row.law.cumulative()
    lower, unused = -math.inf, chance
    if -1 in signs:
        below = int(sums.searchsorted(chance / len(signs), "right"))
        lower, unused = counts[below], chance - (sums[below - 1] if below else 0)
    return [lower, counts[sums.searchsorted(1 - unused)] if 1 in signs else math.inf]


class RowCalibration:
    """Finds the limits of one row after another. With `joint`, `arl0` is for any first signal."""

    def __init__(
        self,
        rules: Sequence[RowRule],
        arl0: float,
        joint: bool,
        is_dependent: bool,
        seed: int,
        paths: int = PATHS,
    ) -> None:
        if arl0 > MAX_ROW_ARL0:
            raise InputError(f"limits by row reach an arl0 of {MAX_ROW_ARL0:,}, not {arl0:g}")
        self.rules = rules
        self.arl0 = arl0
        self.size = max(paths, math.ceil(_LEAST_SIGNALS * arl0 / LANES) * LANES)
        charts = list(range(len(rules)))
        self._exact = [] if joint or is_dependent else [c for c in charts if rules[c].is_count]
        self._teams = [charts] if joint else [[c] for c in charts if c not in self._exact]
        # Independent counts say nothing of a chart's state, so all teams can share theirs.
        groups = self._teams if is_dependent else [[c for team in self._teams for c in team]]
        self._paths = []
        for group in filter(None, groups):
            key = stream_key(seed, "rows", str(group[0]))
            self._paths.append(RowPaths({c: rules[c] for c in group}, self.size, key))
        self._rows = 0

    def _team_limits(
        self, paths: RowPaths, statistics: dict[int, np.ndarray], out: np.ndarray
    ) -> None:
        share = self.size / self.arl0
        wanted = int(share * (self._rows + 1)) - int(share * self._rows)
        first = 1 if self._rows // 2 % 2 else -1
        # In turn, so that no chart always gets the larger quota.
        team = np.roll(list(statistics), self._rows).tolist()
        sides = [_Sides(self.rules[chart], statistics[chart], wanted) for chart in team]
        signalling = []
        for chart, own, quota in zip(team, sides, _quotas(sides, wanted, first), strict=True):
            out[chart] = own.limits(quota, first)
            signalling.append(own.signalling(quota, first))
        paths.replace(np.unique(np.concatenate(signalling)), team)

    def next(self, row: Row) -> np.ndarray:
        """Return the limits of the next row, as [chart, lower or upper]."""
        limits = np.empty((len(self.rules), 2))
        for chart in self._exact:
            limits[chart] = _count_limits(row, self.rules[chart].signs, 1 / self.arl0)
        for paths in self._paths:
            statistics = paths.advance(row)
            for team in self._teams:
                if team[0] in statistics:
                    self._team_limits(paths, {c: statistics[c] for c in team}, limits)
        for chart, rule in enumerate(self.rules):
            if rule.is_count:  # the same signals, at whole numbers
                limits[chart] = np.ceil(limits[chart, 0]), np.floor(limits[chart, 1])
        self._rows += 1
        return limits


class Step(NamedTuple):
    """A row with its limits."""

    row: Row
    bounds: np.ndarray  # [chart, lower or upper]


def survival(paths: RowPaths, steps: Iterable[Step], least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how many rows each path lasted, and whether it had no alarm.

    The paths stop once less than a share `least` of them is left.
    """
    lengths, is_quiet = np.zeros(paths.size, np.int64), np.ones(paths.size, bool)
    followed = np.arange(paths.size)
    for row, bounds in steps:
        alive = is_quiet[followed]
        lengths[followed] += alive
        for chart, values in paths.advance(row).items():
            alive &= ~((values < bounds[chart, 0]) | (values > bounds[chart, 1]))
        is_quiet[followed] = alive
        if (left := int(alive.sum())) < least * len(lengths):
            break
        if left < 0.8 * len(alive) - LANES:
            kept = np.argsort(~alive, kind="stable")[: math.ceil(left / LANES) * LANES]
            paths.keep(kept)
            followed = followed[kept]
    return lengths, is_quiet


def in_control_runs(
    rules: Sequence[RowRule], steps: Iterable[Step], seed: int, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `survival` of in-control paths that had no part in setting the limits."""
    paths = RowPaths(dict(enumerate(rules)), _CHECK_PATHS, stream_key(seed, "rows", "check"))
    return survival(paths, steps, least)
