"""Every setting of a study reaches the limits, and the runs, of the cells that it is meant for."""

import pytest

import steinsim
from tests.support import exported, study

PATHS = 4000


def calibrated(top=None, **keys):
    return study(top, limit=None, arl0=40, design_replications=PATHS, **keys)


def test_each_lam_and_rho_is_calibrated_to_the_target(run):
    rows = exported(run(calibrated({"replications": 4000}, lam=[0.05, 0.3], rho=[0, 0.5])))
    assert len(rows) == 4
    for row in rows.itertuples():
        model = f"poi(mu=2, rho={row.rho})"
        truth = steinsim.arl(model, "ewma", row.limit, lam=row.lam, exact=True)
        error = truth["sdrl"] / PATHS**0.5
        assert abs(truth["arl"] - 40) < 4 * error
        assert abs(row.arl - truth["arl"]) < 4 * row.se
        assert abs(row.arl0_attained - truth["arl"]) < 4 * error
        assert row.arl0_se == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("joint", [True, False])
def test_joint_says_whether_the_scheme_or_each_chart_has_the_target(run, joint):
    charts = ["ewma", "stein(linear)"]
    (row,) = exported(run(calibrated(chart="+".join(charts), joint=joint))).itertuples()
    limits = row.limit.split("+")
    together = steinsim.arl("poi(mu=2)", charts, limits)["arl"]
    alone = [steinsim.arl("poi(mu=2)", *pair)["arl"] for pair in zip(charts, limits, strict=True)]
    if joint:
        assert together == pytest.approx(40, rel=0.1)
        assert min(alone) > 55
    else:
        assert alone == pytest.approx([40, 40], rel=0.1)
        assert together < 30


def test_designs_follow_the_seed_of_the_study(run):
    (limit,) = exported(run(calibrated({"seed": 7}))).limit
    seeded, default = (
        steinsim.design("poi(mu=2)", "ewma", 40, replications=PATHS, seed=seed)["limits"]
        for seed in (7, 1)
    )
    assert [limit] == seeded != default


def test_an_entry_of_limits_applies_only_where_its_keys_agree(run):
    limits = [
        {"model": "poi(rho=0)", "lam": 0.1, "limit": 0.4},
        {"model": "poi(rho=0)", "lam": 0.3, "limit": 0.5},
        {"model": "poi(mu=2, rho=0.5)", "limit": 0.6},
    ]
    rows = exported(run(study(rho=[0, 0.5], lam=[0.1, 0.3], limit=None, limits=limits)))
    assert rows[["rho", "lam", "limit"]].to_numpy().tolist() == [
        [0, 0.1, 0.4],
        [0, 0.3, 0.5],
        [0.5, 0.1, 0.6],
        [0.5, 0.3, 0.6],
    ]


def test_given_limits_keep_the_ratio_of_their_chart(run):
    rows = exported(run(study(chart="ewma(ratio=0.8)", limit=None, limits=[{"limit": 0.5}])))
    assert rows[["limit", "ratio"]].to_numpy().tolist() == [[0.5, 0.8]]
