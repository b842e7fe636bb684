"""What is said of capped runs, and of several candidates or charts at once."""

import math

import pytest

import steinsim


def test_the_tail_is_estimated_from_ten_late_signals_on():
    seen = set()
    for runs in range(10, 200, 3):
        found = steinsim.arl("poi(mu=2)", "shewhart", 3.5, cap=100, replications=runs)
        assert found["early"]["100"] == pytest.approx(1 - found["censored"] / runs)
        late = round(runs * (found["early"]["100"] - found["early"]["50"]))
        assert (found["arl_tail"] is not None) == (late >= 10)
        seen.add(late)
    assert seen >= {9, 10}


def test_the_bound_without_late_signals_allows_for_the_share_of_early_ones():
    # From this head start a run signals almost at once, or else practically never.
    runs = 400
    found = steinsim.arl("poi(mu=2)", "cusum(k=3, head_start=30)", 30, cap=100, replications=runs)
    assert found["early"]["50"] == found["early"]["100"] > 0.1
    share = found["censored"] / runs
    # The mean wait at which no signal in the last 50 observations of any run has a chance of 2.5%.
    wait = 50 * found["censored"] / -math.log(0.025)
    lowest_share = share - 1.96 * math.sqrt(share * (1 - share) / runs)
    assert found["arl_low"] == pytest.approx(lowest_share * (100 + wait), rel=0.005)


def test_choose_lam_compares_joint_designs_at_the_change_point():
    model, scheme, change = "poi(mu=2)", "ewma+stein(linear)", "poi(mu=3)"
    found = steinsim.choose_lam(model, scheme, change, 50, lam=[0.05], tau=30, replications=4000)
    in_control = steinsim.arl(model, scheme, found["limits"], lam=0.05)
    assert in_control["arl"] == pytest.approx(50, rel=0.1)
    delay = steinsim.arl(
        model, scheme, found["limits"], change, lam=0.05, tau=30, replications=4000
    )
    assert (found["arl"], found["se"]) == (delay["arl"], delay["se"])


def test_choose_lam_says_which_candidates_are_too_close_to_call():
    found = steinsim.choose_lam(
        "poi(mu=5)", "ewma", "poi(mu=6)", 100, lam=[0.1, 0.1001, 0.8], replications=4000
    )
    close = {each["lam"] for each in found["candidates"] if each["too_close"]}
    assert close == {0.1, 0.1001} - {found["lam"]}
    assert len(close) == 1


def test_a_joint_design_states_the_arl0_of_each_chart_alone():
    found = steinsim.design("poi(mu=2)", "ewma+stein(linear)", 50, replications=4000)
    alone = [
        steinsim.arl("poi(mu=2)", *pair)["arl"]
        for pair in zip(found["charts"], found["limits"], strict=True)
    ]
    assert found["individual_arl0"] == pytest.approx(alone, rel=0.1)
