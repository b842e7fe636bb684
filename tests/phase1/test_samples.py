"""Studies with Phase-I samples."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.fitting.candidates import candidates_of, widest
from steinsim.phase1.samples import Baseline, Sample, fitted_candidates
from steinsim.runlength.exact.solver import exact_run_length
from steinsim.runlength.scenario import Cell
from steinsim.runlength.tallies import sample_tally, tally
from steinsim.sweep.tasks import functions
from tests.reference import process
from tests.support import assert_plain_arrays_match, exported, study


def sampled(samples=6, top=None, **keys):
    grid = {"limit": None, "arl0": 50, "design_replications": 2000, "phase1": 30}
    return study(
        {"samples": samples, "cap": 1000} | (top or {}), **grid | {"sample_runs": 400} | keys
    )


def cell(store, **place):
    return steinsim.select(steinsim.open_store(store), **place).squeeze(drop=True).compute()


def exact_ewma(fitted, limit, true, **options):
    return steinsim.arl(f"poi(mu={fitted})", "ewma", limit, true, exact=True, **options)["arl"]


def exact_limit(mean):
    def excess(limit):
        return math.log(exact_ewma(mean, limit, None) / 370)

    return optimize.brentq(excess, 0.59 * mean**0.5, 0.65 * mean**0.5, xtol=2e-4)


@pytest.mark.slow
def test_the_conditional_arl_has_the_law_that_the_exact_chain_enumerates(run):
    sums = np.arange(108, 197)
    chances = stats.poisson.pmf(sums, 150) / stats.poisson.pmf(sums, 150).sum()
    limits = np.interp(sums, sums[::11], [exact_limit(each / 50) for each in sums[::11]])
    arls = np.array(
        [exact_ewma(s / 50, at, "poi(mu=3)") for s, at in zip(sums, limits, strict=True)]
    )
    fields = sampled(1000, {"cap": 10**5}, mu0=3, arl0=370, phase1=50, sample_runs=2000)
    found = cell(run(fields))
    mean = chances @ arls
    order = np.argsort(arls)
    middles = np.cumsum(chances[order]) - chances[order] / 2
    for value, error, expected in (
        (found.arl, found.se, mean),
        (found.sdarl, found.sdarl_se, math.sqrt(chances @ (arls - mean) ** 2)),
        (found.below_target, found.below_target_se, chances[arls < 370].sum()),
        (
            found.arl_quantiles,
            found.arl_quantiles_se,
            np.interp(found.probability, middles, arls[order]),
        ),
    ):
        assert (abs(value - expected) < 3.5 * error).all() and (error < 0.08 * expected).all()


def test_fixed_limits_at_a_change_point_agree_with_exact_delays_of_the_same_samples(run):
    """The chart is centred on the estimate, and the counts before the change are the true ones."""
    found = cell(
        run(
            sampled(
                5, limit=0.5, arl0=None, design_replications=None, shift=1, tau=9, sample_runs=4000
            )
        )
    )

    true, changed = process("poi(mu=2)"), process("poi(mu=3)")
    means = [Baseline(true, 30, False, 1).counts(at).mean() for at in range(5)]
    delays = [
        exact_run_length(
            Cell(
                process(f"poi(mu={mean:.6g})"),
                parse_scheme("ewma"),
                0.1,
                (0.5,),
                changed,
                9,
                0,
                true,
            )
        ).arl
        for mean in means
    ]
    assert np.ptp(delays) > 0.1 * np.mean(delays)
    assert abs(found.arl - np.mean(delays)) < 4 * found.sdrl / math.sqrt(20_000)
    assert found.sdarl == pytest.approx(np.std(delays, ddof=1), rel=0.1)
    assert np.isnan(found.below_target)


def test_errors_allow_for_both_levels():
    """Normal ARLs of spread 20, seen with an error of 15: the truth is known."""
    random, cap, trials = np.random.default_rng(1), 1000, 60
    rows = np.zeros((trials, sample_tally.full_width(cap)), np.int64)
    for row in rows:
        for arl in random.normal(400, 20, 150):
            halves = np.zeros((2, tally.tally_width(cap)), np.int64)
            halves[:, tally.REPLICATIONS] = 100
            halves[:, tally.TOTAL] = 100 * random.normal(arl, 15 * math.sqrt(2), 2)
            sample_tally.add_sample(row, halves, [[1], [2]], 375, cap)
    found = sample_tally.conditional(rows, cap)
    mean = sample_tally._variances(rows, cap)[0] / 150
    assert np.sqrt(mean).mean() == pytest.approx(25 / math.sqrt(150), rel=0.03)
    assert found["sdarl"].mean() == pytest.approx(20, rel=0.04)
    assert (found["sample_limits"][:, 0] == 1.5).all()
    for value, error, truth in (
        (found["sdarl"], found["sdarl_se"], 20),
        (found["below_target"], found["below_target_se"], stats.norm.cdf(-1.25)),
        (
            found["arl_quantiles"][:, 1],
            found["arl_quantiles_se"][:, 1],
            stats.norm.ppf(0.1, 400, 20),
        ),
    ):
        assert 0.5 < np.sqrt(np.mean((value - truth) ** 2)) / error.mean() < 1.5


@pytest.mark.parametrize(
    "model", ["nb(mu=5, index=5/3)", "poi(mu=2.1, rho=0.78)", "bin(mu=2, n=10, rho=0.3)"]
)
def test_a_sample_gets_the_model_that_fit_gives_it(model):
    baseline = Baseline(process(model), 60, True, 1)
    for sample in (Sample(baseline, number) for number in range(6)):
        careful = candidates_of(steinsim.fit(sample.series.counts, n=baseline.model.n))
        for quick, expected in (
            (fitted_candidates(sample, False)[0], careful[0]),
            (widest(fitted_candidates(sample, True)), widest(careful)),
        ):
            assert (quick.model.family, quick.names) == (expected.model.family, expected.names)
            assert quick.loglik == pytest.approx(expected.loglik, abs=0.002)


@pytest.mark.slow
def test_topping_up_merging_and_other_tasks_give_the_same_bits(run, tmp_path, monkeypatch):
    keys = {"chart": ["ewma", "ewma + stein(linear)"], "family": "chosen", "shift": [0, 1]}
    whole = steinsim.export(run(sampled(5, phase1=[30, "inf"], **keys), "whole"))
    for samples in (2, 5):
        topped = run(sampled(samples, phase1=30, **keys), "topped")
    known = run(sampled(phase1=None, sample_runs=None, **keys | {"family": None}), "known")
    steinsim.merge([known, topped], tmp_path / "merged")
    assert steinsim.export(tmp_path / "merged") == whole
    monkeypatch.setattr(functions, "_TIMING_SECONDS", 0)
    monkeypatch.setattr("steinsim.sweep.cluster.pool._LEAST_BUDGET", 1e-4)
    monkeypatch.setattr("steinsim.sweep.cluster.pool.TASKS_PER_SECOND", 10**6)
    before = steinsim.open_store(known)
    assert steinsim.export(run(sampled(5, phase1=["inf", 30], **keys), "known")) == whole
    assert run.last["tasks"] >= 5 and run.last["plan"]["g"]["complete"] == 4
    assert before.arl.notnull().all()  # a reader follows the tallies as they are widened
    assert_plain_arrays_match(known)


@pytest.mark.parametrize("change", [{"family": "chosen"}, {"sample_runs": 600}])
def test_samples_of_another_procedure_are_not_mixed_in(run, change):
    run(sampled(2))
    with pytest.raises(steinsim.InputError, match=f"{next(iter(change))} is .* in the store"):
        run(sampled(2, **change))


def test_tables_and_the_export_give_the_limits_that_were_used(run):
    store = run(sampled(phase1=[30, "inf"], guarantee=0.9))
    fitted, known = (row for _, row in exported(store).iterrows())
    assert fitted[["limit", "arl0_attained", "arl0_se"]].isna().all()
    assert known.arl0_attained > 0 and fitted.sample_limit > known.limit
    (spec,) = json.loads(steinsim.tables(store, format="json"))["tables"][0]["blocks"]
    limits = [row[spec["columns"].index("L")] for row in spec["rows"]]
    assert limits == [f"≈{fitted.sample_limit:#.3g}", f"{known.limit}"]


def test_a_sample_that_cannot_be_fitted_is_counted_and_shown(run):
    store = run(
        sampled(12, mu0=[0.001, 0.1], phase1=8, limit=0.2, arl0=None, design_replications=None)
    )
    found, baseline = cell(store, mu0=0.1), Baseline(process("poi(mu=0.1)"), 8, False, 1)
    empty = sum(not baseline.counts(number).any() for number in range(12))
    assert 0 < empty < 12
    assert (found.samples, found.unfitted, found.replications) == (12, empty, 400 * (12 - empty))
    rows = exported(store)
    assert rows.unfitted.tolist() == [12, empty] and rows.arl.isna().tolist() == [True, False]
    blocks = json.loads(steinsim.tables(store, format="json"))["tables"][0]["blocks"]
    assert rows.limit.tolist() == [0.2, 0.2]
    assert [spec["rows"][0][-1] for spec in blocks] == ["12", str(empty)]
    assert steinsim.status(store)["complete"]


def test_a_dry_run_prices_the_samples(tmp_path):
    few, many = (steinsim.run(sampled(n), tmp_path / "s", dry_run=True) for n in (2, 10**5))
    assert [each["plan"]["g"]["replications_to_do"] for each in (few, many)] == [2, 10**5]
    assert many["estimated_core_seconds"] > 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"phase1": 4}, "phase1 must be a whole number of rows from 5"),
        ({"phase1": 20.5}, "phase1 must be a whole number"),
        ({"guarantee": 90}, "from 0.5 to 0.99"),
        (
            {"phase1": None, "sample_runs": None, "guarantee": 0.9},
            "guarantee applies only with phase1",
        ),
        ({"guarantee": 0.9, "limit": 1, "arl0": None, "design_replications": None}, "needs arl0"),
        ({"family": "nb"}, "'known' or 'chosen'"),
        ({"sample_runs": 401}, "must be even"),
        ({"samples": 1}, "samples must be"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.grids(sampled(**keys))
