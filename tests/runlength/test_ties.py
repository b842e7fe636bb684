"""Limits on values that a statistic approaches after a long stretch of equal counts."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.monitoring.report.findings import alarm_table
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.ties import differs_from_first_release
from tests import reference
from tests.reference import path, process
from tests.support import study

RARE, FULL = "poi(mu=0.005)", "bin(mu=9.995, n=10)"
ONE_COUNT = 1 / -math.expm1(-0.005)  # the wait for a count above 0


def cell(model, chart, limit, lam=0.1, true=None, tau=1):
    limits = (float(Fraction(str(limit))),)
    return Cell(process(model), parse_scheme(chart), lam, limits, process(true or model), tau)


def rational_signals(mu, lam, limit, counts):
    z = mu = Fraction(str(mu))
    lam, limit = Fraction(str(lam)), Fraction(str(limit))
    for x in counts:
        z = lam * x + (1 - lam) * z
        yield abs(z - mu) > limit


def assert_near(found, truth):
    assert abs(found["arl"] - truth) <= (found.get("error") or 4 * found["se"])


@pytest.mark.parametrize(
    ("model", "lam", "limit"),
    [
        (RARE, 0.1, 0.095),  # a 1 after the zeros
        ("poi(mu=0.01)", 0.5, 0.49),
        ("poi(mu=0.02, rho=0.5)", 0.25, 0.4175),  # two of them
        ("poi(mu=0.1)", 0.9, 0.809),  # 1, 0, 1
        ("poi(mu=0.05)", 2 / 3, "37/60"),
        (FULL, 0.1, 0.095),  # the lower side, after counts of n
        ("bin(mu=999.98, n=1000)", 0.5, 0.48),
        ("poi(mu=1, rho=0.98)", 0.5, 0.5),  # after 1s: true ties, and remainders of either sign
        ("poi(mu=2, rho=0.9)", 0.9, 1.9),
        ("poi(mu=2)", 0.99999, 1.99998),
    ],
)
@pytest.mark.slow
def test_runs_and_alarms_against_rational_arithmetic(model, lam, limit):
    each, cap, runs = cell(model, "ewma", limit, lam), 400, 60
    assert differs_from_first_release(each)
    found = Simulation(each, 1, cap).runs(0, runs)
    exact_lam = Fraction(lam).limit_denominator(10**6)
    for run in range(runs):
        counts = [*itertools.islice(path(each.model, run), cap)]
        signals = [*rational_signals(each.model.mu, exact_lam, limit, counts)]
        assert bool(found.signals[run]) == any(signals)
        assert found.lengths[run] == (signals.index(True) + 1 if any(signals) else cap)
        if run < 3:
            watch = steinsim.Monitor(model, "ewma", limit, lam=lam)
            assert [bool(watch.update(x)["alarms"]) for x in counts] == signals


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("tau", [1, 400, "inf"])
@pytest.mark.parametrize(
    ("model", "limit", "lam", "truth"),
    [
        (RARE, 0.095, 0.1, ONE_COUNT),
        ("poi(mu=0.01)", 0.49, 0.5, 1 / -math.expm1(-0.01)),
        (FULL, 0.095, 0.1, 1 / (1 - 0.9995**10)),
    ],
)
def test_a_limit_that_every_unusual_count_passes(model, limit, lam, truth, tau, exact):
    assert_near(steinsim.arl(model, "ewma", limit, lam=lam, tau=tau, exact=exact), truth)


def test_a_scheme_keeps_the_exact_chart_beside_another():
    alone = steinsim.arl(RARE, "ewma", 0.095)["arl"]
    assert steinsim.arl(RARE, "shewhart+ewma", [5, 0.095])["arl"] == alone


def arl_by_gaps(limit):
    """Of RARE just above the limit 0.095, where a 1 signals unless enough zeros came before."""
    none, one = math.exp(-0.005), 0.005 * math.exp(-0.005)
    margin = Fraction(limit) - Fraction("0.095")

    def chance_to_go_on(z):
        zeros = next(k for k in itertools.count() if z * Fraction(9, 10) ** (k + 1) <= margin)
        return none**zeros * one / (1 - none)

    later = ONE_COUNT / (1 - chance_to_go_on(Fraction(1, 10)))
    return ONE_COUNT + chance_to_go_on(Fraction("0.005")) * later


@pytest.mark.parametrize("limit", ["0.095000000001", "0.09500000144", "0.095001", "0.0951"])
def test_exact_near_a_jump_has_the_error_that_it_claims(limit):
    found = steinsim.arl(RARE, "ewma", limit, exact=True)
    assert_near(found, arl_by_gaps(limit))
    assert found["error"] < 1e-3 * found["arl"]
    assert_near(steinsim.arl(RARE, "ewma", limit, replications=40_000), arl_by_gaps(limit))


def test_a_steady_state_that_hangs_on_the_distant_past():
    def delay(model, **options):
        return steinsim.arl(model, "ewma", 0.09500000144, tau="inf", **options)

    mirrored = delay("bin(mu=0.005, n=10)", exact=True)["arl"]
    assert delay(FULL, exact=True)["arl"] == pytest.approx(mirrored, rel=1e-5)
    assert_near(delay(FULL, replications=40_000), mirrored)


def test_exact_names_a_jump_that_it_cannot_resolve(monkeypatch):
    monkeypatch.setattr("steinsim.runlength.exact.solver._MAX_PREIMAGE_MOVES", 256)
    with pytest.raises(steinsim.InputError, match="the ARL jumps near this limit"):
        steinsim.arl(RARE, "ewma", 0.09500000144, exact=True)


def test_printed_limits_have_the_stated_arl0():
    found = steinsim.monitor([0, 1], RARE, chart="ewma")
    (row,) = alarm_table(found).rows
    assert row[1] == "0.09500000144"
    assert abs(arl_by_gaps(row[1]) - found.joint_arl0) < 4 * found.joint_arl0_se


@pytest.mark.parametrize("model", ["poi(mu=0.0035)", "bin(mu=999.995, n=1000)"])
@pytest.mark.slow
def test_a_design_at_the_last_digit_states_only_what_its_limits_give(model):
    found = steinsim.design(model, "ewma", replications=20_000)
    stated = [(found["limits"], found["arl0"]), (found["limits"], found["individual_arl0"][0])]
    for limit, arl0 in stated + [(each["limit"], each["arl0"]) for each in found["nearest"][0]]:
        truth = steinsim.arl(model, "ewma", limit, exact=True)["arl"]
        assert arl0 == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(
    ("model", "lam", "limit", "before", "after"),
    [
        (RARE, 0.1, 0.185, [0] * 9000 + [1], [1]),
        ("bin(mu=9, n=10)", 0.5, 0.5, [8] + [9] * 80, [8]),
        ("poi(mu=2)", 0.5, 1, [3] + [2] * 80, [4]),
        ("poi(mu=2)", 0.5, 1, [1] + [2] * 80, [4]),
        ("poi(mu=2)", 0.5, 1, [2] * 80, [4, 3, 3]),  # true ties
    ],
)
def test_a_monitor_keeps_the_remainder_when_saved(model, lam, limit, before, after, tmp_path):
    expected = [*rational_signals(process(model).mu, lam, limit, before + after)]
    watch = steinsim.Monitor(model, "ewma", limit, lam=lam)
    alarms = [bool(watch.update(x)["alarms"]) for x in before]
    watch.save(tmp_path / "watch.json")
    watch = steinsim.Monitor.load(tmp_path / "watch.json")
    assert alarms + [bool(watch.update(x)["alarms"]) for x in after] == expected


def test_a_monitor_of_the_first_release_keeps_what_its_zeros_left(tmp_path):
    watch, file = steinsim.Monitor(RARE, "ewma", 0.095), tmp_path / "watch.json"
    for _ in range(400):
        watch.update(0)
    watch.save(file)
    fields = json.loads(file.read_text())
    del fields["lattice_states"]
    file.write_text(json.dumps(fields))
    assert steinsim.Monitor.load(file).update(1)["alarms"] == ["ewma"]


def test_a_stein_limit_that_rounding_would_decide_is_refused():
    model = process(RARE)
    f = reference.weight("inverse", model)
    after = [[*reference.stein_ewma(model, f, 0.1, [0] * zeros + [1])][-1] for zeros in (100, 400)]
    assert after[0] > 30 / 29 + 1e-9
    assert after[1] == pytest.approx(30 / 29, abs=1e-14)
    with pytest.raises(steinsim.InputError, match="long run of counts of 0"):
        steinsim.arl(RARE, "stein(inverse)", "1/29")
    assert "rounding" in steinsim.Monitor(RARE, "stein(inverse)", "1/29").warnings[0]
    assert differs_from_first_release(cell(RARE, "stein(inverse)", "1/29"))


def test_a_sweep_has_the_right_runs_and_marks_the_refused_cell(run):
    store = run(study(mu0=0.005, chart=["ewma", "stein(inverse)"], limit=[0.095, "1/29"]))
    grid = steinsim.open_store(store)
    alone = steinsim.arl(RARE, "ewma", 0.095, replications=200)["arl"]
    assert grid.arl.sel(chart="ewma", limit=0.095).values.item() == alone
    assert np.count_nonzero(grid.impossible.values) == 1


@pytest.mark.parametrize(
    "ordinary",
    [
        cell("poi(mu=2)", "ewma", 0.877, tau=math.inf),
        cell("poi(mu=2)", "ewma", 2, lam=0.5),
        cell("poi(mu=2)", "stein(linear)", 0.5),
        cell("poi(mu=2.1, rho=0.78)", "ewma", 1.851),
        cell(RARE, "ewma", 0.0951),
        cell(RARE, "ewma", 0.09500000144, tau=math.inf),
        cell(RARE, "ewma", 0.005),  # a lower limit of 0
        cell(RARE, "stein(linear)", 4),  # approached from inside
        cell("poi(mu=2.1, rho=0.78)", "stein(inverse)", 0.25, lam=0.9),  # too seldom to matter
        cell(RARE, "shewhart", 0.995),
        cell(RARE, "cusum(k=0.1)", 0.9),
        cell("bin(mu=2, n=10)", "stein(root)", 0.5, true="poi(mu=2)"),  # impossible
    ],
)
def test_other_cells_are_as_in_the_first_release(ordinary):
    assert not differs_from_first_release(ordinary)
