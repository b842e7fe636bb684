"""What a Phase-I sample costs, and a guaranteed design."""

import time
from functools import partial

import numpy as np

import steinsim
from benchmarks.measure import fastest
from benchmarks.studies import core_seconds
from steinsim.runlength.threads import one_thread

MODEL, CHART, ROWS, SAMPLES, RUNS = "nb(mu=5, index=5/3)", "stein(linear)", 100, 200, 2000
HOSPITAL = "poi(mu=2.1, rho=0.78)"


@one_thread()
def _by_hand(counts: np.ndarray) -> None:
    model = steinsim.fit(counts)["model"]
    limits = steinsim.design(model, CHART, replications=RUNS)["limits"]
    steinsim.arl(model, CHART, limits, "nb(mu=5, index=5/3, rho=0)", replications=RUNS)


def samples() -> None:
    """In a study, against a script that calls `fit`, `design` and `arl` for each sample."""
    grid = {"model": MODEL, "chart": CHART, "arl0": 370, "phase1": ROWS, "family": "chosen"}
    grid |= {"design_replications": RUNS, "sample_runs": RUNS}
    (in_a_study,) = core_seconds({"samples": SAMPLES, "grids": {"g": grid}})
    first, *others = np.random.default_rng(1).negative_binomial(7.5, 0.6, (SAMPLES + 1, ROWS))
    _by_hand(first)
    began = time.process_time()
    for counts in others:
        _by_hand(counts)
    by_hand = time.process_time() - began
    print(
        f"a sample takes {1e3 * in_a_study / SAMPLES:.1f} ms in a study, and"
        f" {by_hand / in_a_study:.1f} times as long in a script"
    )


def designs() -> None:
    for model, chart, rows in (
        ("poi(mu=3)", "ewma", 50),
        (HOSPITAL, "stein(root)", 200),
        (MODEL, CHART, 50),
        (HOSPITAL, "ewma+stein(linear)", 200),
    ):
        plain = partial(steinsim.design, model, chart)
        usual, wide = fastest(plain, partial(plain, phase1=rows, guarantee=0.9), rounds=2)
        text = f"{chart} on {model}, m = {rows}: {wide:.1f} s, {wide / usual:.0f} plain designs"
        print(text)


if __name__ == "__main__":
    samples()
    designs()
