"""The kernel against the slow reference, run by run, and against outside values."""

import itertools
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.charts.stein_identity import stein_means, stein_terms
from steinsim.processes.markov import stationary_pmf
from steinsim.runlength.jit.config import Kernel
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.tallies import estimates, tally
from tests import reference
from tests.reference import first_beyond, path, process

CAP, RUNS = 1001, 40
PAIRS = [
    ("poi(mu=2)", "good(mu=2, index=3/4)"),
    ("poi(mu=2.1, rho=0.78)", "zip(mu=2.1, index=4/3, rho=0.78)"),
    ("nb(mu=5, index=5/3, rho=0.5)", "nb(mu=5.25, index=5/2, rho=0.5)"),
    ("bin(mu=2, n=10)", "bb(mu=2, n=10, index=4/3)"),
    ("bin(mu=5, n=10, rho=0.5)", "zib(mu=5, n=10, index=4/3, rho=0.5)"),
]
WEIGHTS = [
    "linear",
    "root",
    "inverse",
    "pmf_shift",
    "pmf_shift(-2)",
    "power(1.5)",
    "knots(f1=1, f3=1/4)",
]


def simulation(model, chart, limits, true, lam=0.1, cap=CAP, tau=1):
    return Simulation(Cell(model, parse_scheme(chart), lam, tuple(limits), true, tau), 1, cap)


def assert_same_runs(model, chart, limit, true, statistics, lower, upper, lam=0.1):
    expected = [first_beyond(statistics(path(true, run)), lower, upper, CAP) for run in range(RUNS)]
    found = simulation(model, chart, [limit], true, lam).runs(0, RUNS)
    assert [
        length if signal else None
        for length, signal in zip(found.lengths, found.signals, strict=True)
    ] == expected
    assert len(set(expected)) > 8, "the limit should let runs differ"


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("labels", PAIRS)
def test_stein_ewma_runs(labels, weight):
    model, true = map(process, labels)
    f = reference.weight(weight, model)
    sample = itertools.islice(reference.stein_ewma(model, f, 0.1, path(true, 99)), 500)
    limit = round(float(np.quantile(np.abs(np.array([*sample]) - 1), 0.9)), 4)
    assert_same_runs(
        model,
        f"stein({weight})",
        limit,
        true,
        lambda x: reference.stein_ewma(model, f, 0.1, x),
        1 - limit,
        1 + limit,
    )


@pytest.mark.parametrize("labels", PAIRS)
def test_ewma_shewhart_and_cusum_runs(labels):
    model, true = map(process, labels)
    mu = model.mu

    def smoothed(counts):
        return reference.ewma(model, 0.25, counts)

    assert_same_runs(model, "ewma", 1.2, true, smoothed, mu - 1.2, mu + 1.2, 0.25)
    assert_same_runs(model, "ewma(ratio=0.5)", 1.6, true, smoothed, mu - 0.8, mu + 1.6, 0.25)
    assert_same_runs(model, "ewma(side=lower)", 1, true, smoothed, mu - 1, math.inf, 0.25)
    assert_same_runs(model, "shewhart(side=upper)", 3, true, lambda x: x, -1, mu + 3)
    up, down = round(mu + 0.3, 1), round(mu - 0.3, 1)
    assert_same_runs(
        model,
        f"cusum(k={up}, head_start=2)",
        6,
        true,
        lambda xs: reference.cusum((x - up for x in xs), 2),
        0,
        6,
    )
    assert_same_runs(
        model,
        f"cusum(k={down}, side=lower)",
        6,
        true,
        lambda xs: reference.cusum(down - x for x in xs),
        0,
        6,
    )


@pytest.mark.parametrize("labels", PAIRS)
def test_stein_and_likelihood_ratio_cusum_runs(labels):
    model, true = map(process, labels)
    residual = reference.standardised_residual(model, reference.weight("pmf_shift", model))

    def two_sided(counts):
        one, other = itertools.tee(map(residual, counts))
        return map(
            max, reference.cusum(r - 0.2 for r in one), reference.cusum(-r - 0.2 for r in other)
        )

    assert_same_runs(model, "stein_cusum(pmf_shift, k=0.2)", 6, true, two_sided, 0, 6)
    drift = reference.mean_of(residual, stationary_pmf(true))

    def aimed(counts):
        return reference.cusum(np.sign(drift) * residual(x) - abs(drift) / 2 for x in counts)

    assert_same_runs(model, f"stein_cusum(pmf_shift, change={true.label})", 6, true, aimed, 0, 6)
    assert_same_runs(
        model,
        f"lr_cusum({true.label})",
        2,
        true,
        lambda x: reference.cusum(reference.log_ratios(model, true, x)),
        0,
        2,
    )


def test_a_likelihood_ratio_on_pairs_with_independent_counts():
    model, change, true = (
        process("poi(mu=2, rho=0.5)"),
        process("poi(mu=3, rho=0.5)"),
        process("poi(mu=2.5)"),
    )
    assert_same_runs(
        model,
        "lr_cusum(poi, shift=1)",
        3,
        true,
        lambda x: reference.cusum(reference.log_ratios(model, change, x)),
        0,
        3,
    )


def test_a_scheme_stops_at_its_first_chart_and_counts_ties():
    model, true = map(process, PAIRS[1])
    charts, limits = ["ewma", "stein(linear)", "stein(root)"], [1.6, 0.7, 0.6]
    alone = np.array(
        [
            simulation(model, c, [at], true, cap=10**5).runs(0, 2000).lengths
            for c, at in zip(charts, limits, strict=True)
        ]
    )
    first = alone == alone.min(axis=0)
    found = steinsim.arl(model.label, charts, limits, true.label, replications=2000)
    assert found["arl"] == alone.min(axis=0).mean()
    assert found["first"] == first.mean(axis=1).tolist()
    assert found["alone"] == (first & (first.sum(axis=0) == 1)).mean(axis=1).tolist()
    assert sum(found["first"]) > 1.02


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("label", ["poi(mu=2)", "nb(mu=5, index=5/3)", "bin(mu=2, n=10)"])
def test_the_stein_identity_holds_for_the_model_only(label, weight):
    model, (chart,) = process(label), parse_scheme(f"stein({weight})")
    a, b, c, d = stein_means(chart, model)
    assert d * a / (b * c) == pytest.approx(1, abs=1e-10)
    other = stationary_pmf(
        process(f"bb(mu={model.mu}, n=10, index=3)" if model.n else f"zip(mu={model.mu}, index=3)")
    )
    a, b, c, d = other @ stein_terms(chart, model, np.arange(len(other)))
    assert abs(d * a / (b * c) - 1) > 0.005


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    st.lists(st.integers(0, 300), max_size=5),
    st.sampled_from([1, 2, 40, math.inf]),
    st.integers(50, 70),
)
def test_a_replication_does_not_depend_on_its_batch(cuts, tau, cap):
    cell = simulation(
        *(process(PAIRS[1][0]), "ewma+stein(root)", [1.5, 0.6], process(PAIRS[1][1])),
        cap=cap,
        tau=tau,
    )
    parts = [cell.tally(*ends) for ends in itertools.pairwise(sorted([0, *cuts, 300]))]
    assert (sum(parts) == cell.tally(0, 300)).all()


def test_estimates_against_the_runs_themselves():
    cell = simulation(process("poi(mu=2)"), "ewma", [0.877], process("poi(mu=2)"), cap=1500)
    runs = cell.runs(0, 20_000)
    found = {
        name: value[0]
        for name, value in estimates.summarise(cell.tally(0, 20_000)[None], 1500).items()
    }
    assert found["arl"] == runs.lengths.mean()
    assert found["sdrl"] == pytest.approx(runs.lengths.std(ddof=1), rel=1e-12)
    assert found["se"] == pytest.approx(found["sdrl"] / math.sqrt(20_000), rel=1e-12)
    assert found["censored"] == (runs.signals == 0).sum() > 0
    assert found["early"].tolist() == [(runs.lengths <= time).mean() for time in (10, 50, 100)]
    exact = np.quantile(runs.lengths, estimates.PROBABILITIES, method="inverted_cdf")
    assert found["quantiles"][:2].tolist() == exact[:2].tolist()
    np.testing.assert_allclose(found["quantiles"], exact, rtol=0.01)


def test_no_bin_is_wider_than_five_percent():
    edges = tally.bin_edges(10**9)
    assert (np.diff(edges) <= np.maximum(1, 0.05 * edges[:-1])).all()


def test_sums_do_not_overflow_at_the_limits():
    row, runs, length = np.zeros(tally.tally_width(10**9), np.int64), 10**9, 10**9
    for count, each in ((runs - 1, length), (1, 1)):
        row[[tally.REPLICATIONS, tally.TOTAL]] += count, count * each
        row[[tally.SQUARES_HIGH, tally.SQUARES_LOW]] += (
            count * (each**2 >> 32),
            count * (each**2 & 0xFFFFFFFF),
        )
    assert estimates.moments(row[None])["sdrl"][0] == math.sqrt(Fraction((length - 1) ** 2, runs))


HOSPITAL = "poi(mu=2.1, rho=0.78)"


@pytest.mark.parametrize(
    ("arguments", "options", "value", "error"),
    [
        ((HOSPITAL, "shewhart", 3.9), {}, 326.2024, 0),
        (("poi(mu=2)", "ewma", 0.877), {}, 368.3, 0),
        (("poi(mu=5)", "ewma", 1.388, "poi(mu=5.25)"), {}, 184.94, 0),
        (("poi(mu=20)", "ewma", 5.863826, "poi(mu=18)"), {"lam": 0.27}, 198.73, 0),
        (("poi(mu=20)", "ewma", 5.863826, "poi(mu=18)"), {"lam": 0.27, "tau": "inf"}, 198.25, 0),
        (("poi(mu=0.25)", "cusum(k=0.25)", 9.75), {}, 438.125, 0),
        (("poi(mu=0.25)", "cusum(k=0.25, side=lower)", 9.75), {}, 436.764, 0),
        ((HOSPITAL, "ewma", 1.851), {}, 369.9, 1.2),
        ((HOSPITAL, "stein(linear)", 0.848), {}, 375.4, 1.2),
        ((HOSPITAL, "stein(root)", 0.829), {}, 366.0, 1.2),
        ((HOSPITAL, "stein(inverse)", 0.2994), {}, 377.4, 1.2),
        ((HOSPITAL, "stein(pmf_shift)", 0.9594), {}, 364.0, 1.2),
    ],
)
def test_outside_values(arguments, options, value, error):
    """From the paper, R's spc, Lucas (1985) and an independent simulator."""
    found = steinsim.arl(*arguments, **options, replications=300_000)
    assert abs(found["arl"] - value) < 4 * math.hypot(found["se"], error)


def test_any_function_is_a_weight():
    own = steinsim.arl("nb(mu=2, index=2)", steinsim.stein(lambda x: 3 * abs(x - 1)), 0.4)
    assert own["arl"] == steinsim.arl("nb(mu=2, index=2)", "stein(linear)", 0.4)["arl"]


@pytest.mark.parametrize(
    ("model", "chart", "options", "cause"),
    [
        ("poi(mu=2)", steinsim.stein(lambda x: 2), {}, "trivial"),
        ("poi(mu=2)", steinsim.stein(lambda x: x > 0), {}, "trivial"),
        ("bin(mu=0.5, n=1)", "stein(inverse)", {}, "trivial"),
        ("poi(mu=2)", steinsim.stein(lambda x: 1 / (x - 3)), {}, "fails at x = 3"),
        ("poi(mu=2)", steinsim.stein(lambda x: math.nan), {}, "must be finite"),
        ("poi(mu=2)", abs, {}, "wrap a weight function"),
        ("poi(mu=2)", "stein(root)", {"lam": 1}, "undefined at a zero count"),
        ("bin(mu=2, n=10)", "stein(root)", {"process": "poi"}, "can exceed n=10"),
        ("poi(mu=2)", "lr_cusum(poi)", {}, "names no change"),
        ("poi(mu=2)", "ewma(side=unbiased)", {}, "until it is designed"),
    ],
)
def test_charts_without_a_run_length_are_refused(model, chart, options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.arl(model, chart, 0.5, **options)


def test_long_runs_of_zeros_do_not_underflow():
    """A and C shrink alike, so the statistic tends to a constant well inside these limits."""
    found = steinsim.arl(
        "poi(mu=0.001)", "stein(inverse, side=upper)", 5, lam=0.9, replications=50, cap=20_000
    )
    assert found["censored"] == 50
    series = steinsim.monitor(
        [0] * 20_000, "poi(mu=0.001)", chart="stein(inverse)", limit=1e-4, lam=0.9
    )
    np.testing.assert_allclose(series.statistic[0, 30:], series.statistic[0, 30].item(), rtol=1e-9)


def test_memory_does_not_grow_with_replications(monkeypatch):
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 2)  # each has a batch at a time
    peaks = []
    for replications in (10, 500_000, 3_000_000):
        tracemalloc.start()
        steinsim.arl("poi(mu=2)", "ewma", 0.2, replications=replications, tau=3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_broken_cache_is_bypassed():
    def double(x):
        return 2 * x

    def torn(_):
        raise EOFError

    kernel = Kernel(double)
    kernel._dispatcher = torn
    assert kernel(4) == 8


def test_moments_have_the_same_bits_beside_a_cell_whose_sums_are_huge():
    chance = np.random.default_rng(0)
    lengths = [chance.geometric(1 / mean, 3000).tolist() for mean in np.geomspace(2, 10**6, 60)]
    rows = np.zeros((len(lengths), tally.FIRST), np.int64)
    for row, own in zip(rows, lengths, strict=True):
        halves = np.sum([divmod(each**2, 2**32) for each in own], axis=0)
        row[[tally.REPLICATIONS, tally.TOTAL]] = len(own), sum(own)
        row[[tally.SQUARES_HIGH, tally.SQUARES_LOW]] = halves
    together = estimates.moments(rows)
    for at in range(len(rows)):
        alone = estimates.moments(rows[[at]])
        assert all(alone[name][0] == together[name][at] for name in together)
