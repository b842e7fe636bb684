"""Plug-ins on one core: a family against the built-in one, and a chart against the plain loop."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import poisson

import steinsim
from benchmarks.plain_loop import CASES, observations

RUNS = 100_000
PLAIN_RUNS = 20_000
ROUNDS = 7
ROOTS = abs(np.arange(256) - 1) ** 0.25


@steinsim.family
def own_poisson(x: np.ndarray, mu: float) -> Any:
    return poisson.pmf(x, mu)


def _means(model: Any, exponent: float) -> list[float]:
    x = np.arange(len(model.pmf))
    return [model.pmf @ (x * abs(x - 1) ** exponent), model.pmf @ x**exponent, model.mu]


def _stein_step(state: np.ndarray, x: int, lam: float, here: float, above: float) -> Any:
    state[0] = (1 - lam) * state[0] + lam * x * here
    state[1] = (1 - lam) * state[1] + lam * above
    state[2] = (1 - lam) * state[2] + lam * x
    return state[0] / (state[1] * state[2])


@steinsim.chart(start=lambda model: _means(model, 1), centre=lambda model: 1)
def own_linear(state: np.ndarray, x: int, lam: float) -> Any:
    return _stein_step(state, x, lam, abs(x - 1), x)


@steinsim.chart(start=lambda model: _means(model, 0.25), centre=lambda model: 1)
def own_root(state: np.ndarray, x: int, lam: float) -> Any:
    """Looks its weights up, as the built-in chart does."""
    return _stein_step(state, x, lam, ROOTS[x], ROOTS[x + 1])


@steinsim.chart(start=lambda model: _means(model, 0.25), centre=lambda model: 1)
def own_powers(state: np.ndarray, x: int, lam: float) -> Any:
    return _stein_step(state, x, lam, abs(x - 1) ** 0.25, x**0.25)


def _simulated(model: str, chart: str, limit: float) -> float:
    return float(steinsim.arl(model, chart, limit, replications=RUNS)["arl"] * RUNS)


def _nanoseconds(simulate: Callable[[], float]) -> float:
    began = time.process_time()
    count = simulate()
    return 1e9 * (time.process_time() - began) / count


def _best(*simulations: Callable[[], float]) -> list[float]:
    """Processor time for an observation. They take turns, and the first round compiles."""
    rounds = [[_nanoseconds(each) for each in simulations] for _ in range(ROUNDS)]
    return [min(each) for each in zip(*rounds, strict=True)]


def speed() -> None:
    for name, (mu, rho, weight, limit) in CASES.items():
        model, chart = f"poi(mu={mu}, rho={rho})", f"stein({weight})"
        built_in, family, own_chart, plain = _best(
            partial(_simulated, model, chart, limit),
            partial(_simulated, model.replace("poi", "own_poisson"), chart, limit),
            partial(_simulated, model, f"own_{weight}", limit),
            partial(observations, name, PLAIN_RUNS),
        )
        print(
            f"{name}: a plug-in family takes {family:.2f} ns an observation, the built-in one"
            f" {built_in:.2f}"
        )
        print(
            f"{name}: a plug-in chart takes {own_chart:.2f} ns, the plain loop {plain:.1f}:"
            f" {plain / own_chart:.1f} times"
        )


def powers() -> None:
    mu, rho, _, limit = CASES["inar-root"]
    ours, plain = _best(
        partial(_simulated, f"poi(mu={mu}, rho={rho})", "own_powers", limit),
        partial(observations, "inar-root", PLAIN_RUNS),
    )
    print(f"inar-root, with two powers in each step: {ours:.1f} ns, or {plain / ours:.1f} times")


if __name__ == "__main__":
    speed()
    powers()
