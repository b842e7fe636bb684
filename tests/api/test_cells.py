import pytest

import steinsim

MODEL = "poi(mu=2)"


@pytest.mark.parametrize("chart", ["ewma(side=unbiased)", ["stein(linear)", "ewma"]])
def test_arl0_gives_the_arl_at_the_limits_of_design(chart):
    design = steinsim.design(MODEL, chart, 20, lam=0.3, joint=True, seed=5)
    scenario = {"process": "nb(index=2)", "lam": 0.3, "seed": 5, "replications": 500}
    assert steinsim.arl(MODEL, chart, arl0=20, **scenario) == {
        **steinsim.arl(MODEL, design["charts"], design["limits"], **scenario),
        **{key: design[key] for key in ("target", "arl0", "on_target")},
        "arl0_se": design["se"],
    }


@pytest.mark.parametrize("given", [{}, {"limit": 1, "arl0": 370}])
def test_arl_takes_either_a_limit_or_a_target(given):
    with pytest.raises(steinsim.InputError, match="either limit, or arl0"):
        steinsim.arl(MODEL, "ewma", **given)
