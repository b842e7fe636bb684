"""What is said of several candidates or charts at once."""

import pytest

import steinsim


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
