"""The one loop that steps the charts and compares them with their limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steinsim._utils.progress import Advance, ignore_progress
from steinsim.charts.exact_limits import widths
from steinsim.charts.ties import Lattice
from steinsim.data.series import Series
from steinsim.errors import PluginError
from steinsim.monitoring.base import ControlLimits, InControlModel, LimitLines, Observations
from steinsim.monitoring.likeliest import Evidence
from steinsim.results import LikeliestChange
from steinsim.runlength.jit.user_rng import seeded
from steinsim.runlength.kernels.updates import trace
from steinsim.runlength.rng import stream_key

# What a saved monitor keeps of the state, by its model's format version, in the order of the file.
_STATE_FIELDS = {
    1: ("previous", "joint_arl0", "states", "lattice_states"),
    2: ("previous", "regression", "arl0", "joint", "means", "items", "follows", "states"),
    3: ("previous", "rolling", "arl0", "joint", "means", "items", "follows", "states"),
}
_MOST_UNCOMPILED = 20_000  # rows; Python takes them in less time than compiling does


def _lattice_alarms(
    lattice: Lattice, parts: np.ndarray, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Moves `parts` along. The compiled step does the same arithmetic."""
    rule = lattice.recursion(0.0)._replace(start=tuple(parts))
    if len(counts) > _MOST_UNCOMPILED:
        sides, parts[:] = trace(rule, parts, counts, previous)
    else:
        assert callable(rule.step)
        sides = np.array([rule.step(parts, count, *rule.parameters) for count in counts.tolist()])
    return np.asarray(sides != 0)


class Watched(NamedTuple):
    """The charts along some rows. Arrays are [chart, row], but `expected` is by row."""

    statistics: np.ndarray
    alarms: np.ndarray
    lcl: np.ndarray
    ucl: np.ndarray
    centre: np.ndarray
    expected: np.ndarray
    likeliest_changes: list[LikeliestChange]


class _State(NamedTuple):
    """What one chart remembers."""

    parts: np.ndarray
    lattice_parts: np.ndarray | None  # the whole part and the remainder of its statistic


class _Track(NamedTuple):
    """What the loop fills in. Arrays are [chart, row]."""

    statistics: np.ndarray
    alarms: np.ndarray
    restarts: np.ndarray  # whether the chart begins again after the row
    widths: np.ndarray  # of exact limits, as a share of their final width


def _with_curved_limits(watched: Watched, limits: ControlLimits, curves: np.ndarray) -> Watched:
    """Undo the rescaling of each chart with exact limits, which shows its plain EWMA."""
    if not any(chart.has_exact_limits for chart in limits.scheme):
        return watched
    lines = np.array([watched.statistics, watched.lcl, watched.ucl])
    for at, (chart, centre) in enumerate(zip(limits.scheme, watched.centre, strict=True)):
        if chart.has_exact_limits:
            lines[:, at] = centre + (lines[:, at] - centre) * curves[at]
    return watched._replace(statistics=lines[0], lcl=lines[1], ucl=lines[2])


def _restored_states(saved: Sequence[Any], like: Sequence[np.ndarray]) -> list[np.ndarray]:
    states = [
        np.array(state, float).reshape(own.shape) for state, own in zip(saved, like, strict=True)
    ]
    if not all(np.isfinite(state).all() for state in states):
        raise ValueError("states")
    return states


class RunningCharts:
    """Charts on one series, with their state. `monitor` gives it all rows, and `Monitor` one."""

    def __init__(self, model: InControlModel, limits: ControlLimits) -> None:
        self.model = model
        self.limits = limits
        self._states = self._first_states()  # empty until the limits have settled the charts
        self._evidence = {
            at: Evidence(chart) for at, chart in enumerate(limits.scheme) if chart.alternatives
        }

    def _state(self, chart: int, parts: np.ndarray) -> _State:
        lattice = self.limits.lattices.get(chart)
        return _State(parts, None if lattice is None else np.array(lattice.split(parts[0])))

    def _first_states(self) -> list[_State]:
        key, address = stream_key(self.limits.settings.seed, "monitor"), np.zeros(1, np.uint64)
        return [
            self._state(chart, seeded([rule], np.array([rule.start], float), key, address)[0])
            for chart, rule in enumerate(self.limits.recursions)
        ]

    def _restarted(self, chart: int, state: _State, batch: Observations, at: int) -> _State:
        parts = np.array(self.model.start_after(self.limits.rules[chart], batch, at), float)
        if self.limits.recursions[chart].stream:  # A chart that draws goes on to new numbers.
            parts[-1] = state.parts[-1]
        return self._state(chart, parts)

    def _step(
        self,
        chart: int,
        state: _State,
        batch: Observations,
        bounds: LimitLines,
        rows: slice,
        track: _Track,
    ) -> _State:
        """Step one chart through some rows, write them into `track`, and return the new state."""
        limits, own = self.limits, batch.part(rows)
        statistics, parts = self.model.trace(limits.rules[chart], state.parts, own)
        track.statistics[chart, rows] = statistics
        if limits.scheme[chart].has_exact_limits:
            lam = limits.scheme[chart].lam_or(limits.settings.lam)
            track.widths[chart, rows] = widths(state.parts, lam, len(statistics))
        if state.lattice_parts is None:
            lower, upper = bounds.lower[chart, rows], bounds.upper[chart, rows]
            track.alarms[chart, rows] = (statistics < lower) | (statistics > upper)
            return _State(parts, None)
        lattice, moved = limits.lattices[chart], state.lattice_parts.copy()
        track.alarms[chart, rows] = _lattice_alarms(lattice, moved, own.counts, own.previous)
        return _State(parts, moved)

    def _step_with_restarts(
        self, team: dict[int, _State], batch: Observations, bounds: LimitLines, track: _Track
    ) -> dict[int, _State]:
        """Step charts that restart together through all rows, and return their new states.

        What was stepped beyond an alarm is lost. Each try is at most twice as long as what was
        kept of the last, so the time is proportional to the rows, however many alarms they have.
        """
        charts, done, size = list(team), 0, 1
        draws = any(self.limits.recursions[chart].stream for chart in charts)
        while done < len(batch.counts):
            rows = slice(done, min(done + size, len(batch.counts)))
            try:
                after = {c: self._step(c, team[c], batch, bounds, rows, track) for c in charts}
            except PluginError:
                if size == 1:
                    raise
                size = 1  # A restart may come before the row that the plug-in failed at.
                continue
            signals = np.flatnonzero(track.alarms[charts, rows].any(axis=0))
            stop = done + int(signals[0]) + 1 if len(signals) else rows.stop
            if draws and stop < rows.stop:  # Its place in the stream is needed at the alarm.
                size = stop - done
                continue
            if len(signals):
                track.restarts[charts, stop - 1] = True
                after = {c: self._restarted(c, after[c], batch, stop - 1) for c in charts}
            team, done, size = after, stop, 2 * (stop - done)
        return team

    def take(self, series: Series, advance: Advance = ignore_progress) -> Watched:
        """Step the charts through the next rows. The state stays as it was if they are refused."""
        model, limits, settings = self.model, self.limits, self.limits.settings
        previous = np.append(model.previous, series.previous()[1:])
        batch = model.observations(series, previous, settings.lams)
        limits.begin(batch)
        states = dict(enumerate(self._states or self._first_states()))
        shape = len(states), len(batch.counts)
        bounds = LimitLines(*(np.broadcast_to(x, shape) for x in limits.bounds(batch, advance)))
        track = _Track(
            np.empty(shape), np.empty(shape, bool), np.zeros(shape, bool), np.empty(shape)
        )
        if settings.restart:
            teams = [states] if settings.joint else [{c: state} for c, state in states.items()]
            for team in teams:
                states |= self._step_with_restarts(team, batch, bounds, track)
        else:
            states = {
                c: self._step(c, states[c], batch, bounds, slice(None), track) for c in states
            }
        self._states = list(states.values())
        changes = [
            change
            for c, evidence in self._evidence.items()
            for change in evidence.take(
                model, batch, series.rows, track.alarms[c], track.restarts[c]
            )
        ]
        model.update(batch)
        watched = Watched(track.statistics, track.alarms, *bounds[:3], batch.means, changes)
        return _with_curved_limits(watched, limits, track.widths)

    def saved(self) -> dict[str, Any]:
        fields = self.model.saved() | self.limits.saved()
        fields["states"] = [state.parts.tolist() for state in self._states]
        on_lattices = (state.lattice_parts for state in self._states)
        fields["lattice_states"] = [parts.tolist() for parts in on_lattices if parts is not None]
        kept = {name: fields[name] for name in _STATE_FIELDS[self.model.format_version]}
        if self._evidence:
            kept["evidence"] = [evidence.saved() for evidence in self._evidence.values()]
        return kept

    def restore(self, fields: dict[str, Any]) -> None:
        self.model.restore(fields, self.limits.settings.lams)
        self.limits.restore(fields)
        saved_evidence = fields.get("evidence", ())
        for evidence, saved in zip(self._evidence.values(), saved_evidence, strict=True):
            evidence.restore(saved)
        first, rules = [state.parts for state in self._first_states()], self.limits.recursions
        # Release 0.2.0 saved no position for a chart that draws, so its stream begins at the load.
        whole = [
            [*state, own[-1]] if rule.stream and len(state) == len(own) - 1 else state
            for state, own, rule in zip(fields["states"], first, rules, strict=True)
        ]
        self._states = [self._state(*own) for own in enumerate(_restored_states(whole, first))]
        if "lattice_states" in fields:  # Release 0.1.0 saved only the rounded statistics.
            charts = list(self.limits.lattices)
            exact = _restored_states(fields["lattice_states"], [np.empty(2)] * len(charts))
            for chart, parts in zip(charts, exact, strict=True):
                self._states[chart] = self._states[chart]._replace(lattice_parts=parts)
