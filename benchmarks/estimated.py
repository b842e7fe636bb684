"""What a Phase-I sample costs, and a guaranteed design."""

from functools import partial

import steinsim
from benchmarks.measure import fastest, finish, note, target
from benchmarks.release import TODAY, first_release, printed

MODEL, CHART, ROWS, SAMPLES = "nb(mu=5, index=5/3)", "stein(linear)", 100, 100
HOSPITAL = "poi(mu=2.1, rho=0.78)"
BY_HAND = f"""
import time, numpy, steinsim
def sample(counts):
    model = steinsim.fit(counts)["model"]
    limits = steinsim.design(model, "{CHART}", replications=2000)["limits"]
    designed = time.perf_counter()
    steinsim.arl(model, "{CHART}", limits, "nb(mu=5, index=5/3, rho=0)", replications=2000)
    return time.perf_counter() - designed
first, *others = numpy.random.default_rng(1).negative_binomial(7.5, 0.6, ({SAMPLES} + 1, {ROWS}))
sample(first)
began = time.perf_counter()
runs = sum(map(sample, others))
print([(time.perf_counter() - began - runs) / {SAMPLES}, runs / {SAMPLES}])
"""
IN_A_STUDY = f"""
import time, numpy
from steinsim.calibration.limits import Target
from steinsim.phase1.samples import Baseline, Sample, SampledCell
from steinsim.api.arl import cell_of
from steinsim.runlength.scenario import DEFAULT_CAP
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.threads import one_thread
cell = cell_of("{MODEL}", "{CHART}", 1, None, 0.1, 1, 0, 0)
baseline = Baseline(cell.model, {ROWS}, True, 1)
aim = Target(cell.model, cell.scheme, 0.1, 370, False, 1, 2000)
sampled = SampledCell(cell, baseline, aim, 0, 2000, DEFAULT_CAP)
@one_thread()  # as on a worker
def sample(number):
    seeds = [baseline.seed_of(number, half) for half in range(2)]
    halves = [sampled.designed(Sample(baseline, number), seed) for seed in seeds]
    designed = time.perf_counter()
    for half, seed in zip(halves, seeds):
        Simulation(half, seed, DEFAULT_CAP).tally(0, 1000)
    return time.perf_counter() - designed
sample(0)
began = time.perf_counter()
runs = sum(map(sample, range(1, {SAMPLES} + 1)))
print([(time.perf_counter() - began - runs) / {SAMPLES}, runs / {SAMPLES}])
"""


def samples() -> None:
    rounds = [(printed(first_release(), BY_HAND), printed(TODAY, IN_A_STUDY)) for _ in range(3)]
    (old, old_runs), (new, new_runs) = (min(each) for each in zip(*rounds, strict=True))
    text = f"a fit and a design: {1e3 * new:.1f} ms, and {1e3 * old:.1f} ms with release 0.1.0"
    target(f"{text}, {old / new:.1f} times as long", old / new >= 4)
    note(f"with 2,000 runs on the true process: {(old + old_runs) / (new + new_runs):.1f} times")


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
        target(text, wide <= 30 * usual)


if __name__ == "__main__":
    samples()
    designs()
    finish()
