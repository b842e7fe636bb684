"""The charts' states at a change point, given that no false alarm came before it.

A replication repeats the in-control stretch until one attempt survives it. Where few would,
only the last part of the stretch is repeated, starting from a pool of states that was carried
there by replacing each signalling run with a copy of a surviving one. Past a horizon the
surviving states' law no longer changes, and a later change point is simulated as that one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.recursion import signal_bounds
from steinsim.charts.spec import Chart, Scheme
from steinsim.errors import InputError
from steinsim.processes.spec import Process
from steinsim.runlength.runs import Engine, Starts, addresses, engine
from steinsim.runlength.streams import stream_key
from steinsim.runlength.ties import Ties

POOL_SIZE = 2**14
FORGOTTEN = 1e-4  # the weight that the start values keep at the first horizon tried
FORGOTTEN_NEAR_A_JUMP = 1e-14  # where the last digits of a state decide a signal
SETTLED_Z = 4.0
MAX_HORIZON = 2**18
_LEAST_SURVIVAL = 0.1  # of the part that is repeated
_ATTEMPT_BITS = 32


class _Pool(NamedTuple):
    time: int
    log_survival: float
    counts: np.ndarray
    states: np.ndarray


class _Carrier:
    """Carries a pool through time, and notes the chance of surviving to each stage."""

    def __init__(self, in_control: Engine, stop: np.ndarray, key: np.ndarray) -> None:
        self.in_control, self.stop, self.key = in_control, stop, key
        start = in_control.zero_state(key, addresses(0, 0))
        self.pool = _Pool(0, 0.0, start.counts, start.states)
        self.log_survival = {0: 0.0}
        self.stage, self.steps = 0, 8

    def advance_to(self, time: int) -> _Pool:
        while self.pool.time < time:
            pool, steps = self.pool, min(self.steps, time - self.pool.time)
            streams = addresses(self.stage * POOL_SIZE, (self.stage + 1) * POOL_SIZE)
            starts = Starts(self.key, streams, pool.counts, pool.states)
            out = self.in_control.run(starts, self.stop, steps, keep_states=True)
            self.stage += 1
            alive = np.flatnonzero(out.signals == 0)
            share = len(alive) / POOL_SIZE
            if share < 0.5 and steps > 1:
                self.steps = steps // 2
                continue
            if share < 0.01:
                raise InputError(
                    f"over 99% of in-control runs signal at observation {pool.time + 1}, so there "
                    "is no later change point; widen the limits or use tau=1"
                )
            self.steps *= 2 if share > 0.8 and steps == self.steps else 1
            copies = alive[np.arange(POOL_SIZE) * len(alive) // POOL_SIZE]
            log_survival = pool.log_survival + math.log(share)
            self.pool = _Pool(
                pool.time + steps, log_survival, out.counts[copies], out.states[copies]
            )
            self.log_survival[self.pool.time] = log_survival
        return self.pool


def _same_law(first: _Pool, second: _Pool) -> bool:
    """Whether the count and every part of every state agree in level and in spread."""
    both = [np.column_stack([p.counts, p.states.reshape(POOL_SIZE, -1)]) for p in (first, second)]
    # Cut at quantiles: the parts of a state can have very heavy tails.
    cuts = np.quantile(np.concatenate(both), [0.1, 0.5, 0.9], axis=0)[:, None]
    cuts += 1e-3 * np.abs(cuts)  # a constant that drifts by rounding is not a change
    below, later = ((values <= cuts).mean(axis=1) for values in both)
    pooled = (below + later) / 2
    # Copies share their past, which at most doubles the variance.
    error = np.sqrt(4 * pooled * (1 - pooled) / POOL_SIZE)
    return bool((np.abs(below - later) <= SETTLED_Z * error).all())


def _memory(chart: Chart, lam: float) -> float:
    """The share of its past that a chart keeps at each step; for a CUSUM, a first guess."""
    return 0.98 if chart.is_cusum else 1 - lam if chart.uses_lam else 0.0


def _horizon(carrier: _Carrier, memory: float, forgotten: float, needed: float) -> int:
    """The number of in-control observations to simulate when `needed` precede the change."""
    horizon = max(8, math.ceil(math.log(forgotten) / math.log(max(memory, 0.1))))
    while needed > horizon:
        if horizon > MAX_HORIZON:
            raise InputError(
                f"the charts do not reach a steady state within {MAX_HORIZON:,} observations; "
                f"use a larger lam, or a tau of at most {MAX_HORIZON // 2:,}"
            )
        if _same_law(carrier.advance_to(horizon // 2), carrier.advance_to(horizon)):
            return horizon
        horizon *= 2
    return int(needed)


class ChangePoint:
    """Draws, for any replication, the last count and the charts' states before the change."""

    def __init__(
        self,
        model: Process,
        scheme: Scheme,
        lam: float,
        limits: tuple[float, ...],
        tau: float,
        seed: int,
        ties: Ties,
    ) -> None:
        self.in_control = engine(model, scheme, lam, model).with_lattices(ties.lattices)
        self.stop = signal_bounds(scheme, model, limits)
        self.key = stream_key(seed, "before", model.label)
        pool_key = stream_key(seed, "pool", model.label)
        carrier = _Carrier(self.in_control, self.stop, pool_key)
        memory = max(model.rho, *(_memory(chart, lam) for chart in scheme))
        forgotten = FORGOTTEN_NEAR_A_JUMP if ties.long_memory else FORGOTTEN
        self.observations = _horizon(carrier, memory, forgotten, tau - 1)
        lowest = carrier.advance_to(self.observations).log_survival - math.log(_LEAST_SURVIVAL)
        fit = [time for time, log in carrier.log_survival.items() if log <= lowest]
        origin = min([*fit, self.observations - 1])
        self.pool = _Carrier(self.in_control, self.stop, pool_key).advance_to(origin)

    def survivors(self, replications: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pool, waiting = self.pool, np.arange(len(replications))
        counts = np.empty(len(waiting), np.int64)
        states = np.empty((len(waiting), *pool.states.shape[1:]))
        attempt = 0
        while len(waiting):
            streams = replications[waiting] + np.uint64(attempt << _ATTEMPT_BITS)
            # An odd stride visits every state of the pool once before any twice.
            origins = (replications[waiting].astype(np.int64) * 10_125 + attempt * 6_257) % len(
                pool.counts
            )
            starts = Starts(self.key, streams, pool.counts[origins], pool.states[origins])
            steps = self.observations - pool.time
            out = self.in_control.run(starts, self.stop, steps, keep_states=True)
            alive = out.signals == 0
            counts[waiting[alive]], states[waiting[alive]] = out.counts[alive], out.states[alive]
            waiting, attempt = waiting[~alive], attempt + 1
        return counts, states


change_point = lru_cache(maxsize=128)(ChangePoint)
