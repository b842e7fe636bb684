"""Charts on measurements against plain numba loops with NumPy's generator, in CPU time."""

import math
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import steinsim
from steinsim.runlength.threads import one_thread

PLAIN_RUNS, RUNS = 20_000, 100_000


@numba.njit
def _normal_ewma(limit: float, runs: int, random: np.random.Generator) -> int:
    observations = 0
    for _ in range(runs):
        level = 0.0
        while abs(level) <= limit:
            observations += 1
            level = 0.9 * level + 0.1 * random.standard_normal()
    return observations


@numba.njit
def _exponential_stein(limit: float, runs: int, random: np.random.Generator) -> int:
    """With τ(x) = x and f = log, the EWMA of τ·f′ is always 1."""
    observations = 0
    for _ in range(runs):
        product, level, weight = 1 - np.euler_gamma, 1.0, -np.euler_gamma
        while abs((product - level * weight) / level - 1) <= limit:
            observations += 1
            x = random.standard_exponential()
            log = math.log(x)
            product = 0.9 * product + 0.1 * x * log
            level = 0.9 * level + 0.1 * x
            weight = 0.9 * weight + 0.1 * log
    return observations


CASES = (
    ("normal(mu=0, sd=1)", "ewma", 0.62, _normal_ewma, 3),
    ("exponential(mu=1)", "stein(log)", 0.763, _exponential_stein, 5),
)


def _observations(model: str, chart: str, limit: float) -> float:
    """Through the public function, so that tables and tallies count too."""
    return steinsim.arl(model, chart, limit, replications=RUNS)["arl"] * RUNS


def nanoseconds(simulate: Callable[[], float]) -> float:
    began = time.process_time()
    observations = simulate()
    return 1e9 * (time.process_time() - began) / observations


def speed() -> None:
    for model, chart, limit, loop, target in CASES:
        plain = partial(loop, limit, PLAIN_RUNS, np.random.default_rng(1))
        kernel = partial(_observations, model, chart, limit)
        arls = plain() / PLAIN_RUNS, kernel() / RUNS
        pairs = [(nanoseconds(plain), nanoseconds(kernel)) for _ in range(25)]
        theirs, ours = map(min, zip(*pairs, strict=True))
        print(
            f"{chart} on {model}: {ours:.2f} ns an observation against {theirs:.2f}:"
            f" {theirs / ours:.1f} times (target {target}); ARL {arls[1]:.0f} against {arls[0]:.0f}"
        )


def set_up() -> None:
    """Time a cell whose process is new, once its chart's code is compiled."""
    for model in ("exponential(mu=1)", "weibull(mu=1, shape=2)"):
        steinsim.arl(model, "stein(log)", 0.1, replications=2)
        began = time.process_time()
        steinsim.arl(model, "stein(log)", 0.1, "gamma(shape=0.7)", replications=2)
        print(f"a new process for {model}: {1e3 * (time.process_time() - began):.0f} ms")


if __name__ == "__main__":
    with one_thread():
        speed()
        set_up()
