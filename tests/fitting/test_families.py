"""Fitting any family that is named."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import steinsim
from steinsim.fitting.likelihood import Likelihood
from steinsim.plugins.loading import load_plugins
from tests.data.support import as_series
from tests.reference import process, simulated
from tests.support import PLUGINS, cli

CASES = [
    ("zip(mu=3, index=2)", "zip"),
    ("zip(mu=3, index=2, rho=0.4)", "zip"),
    ("good(mu=3, index=0.6)", "good"),
    ("good(mu=3, index=0.7, rho=0.3)", "good"),
    ("cmp(mu=3, index=1.8)", "cmp"),
    ("cmp(mu=3, index=0.7, rho=0.3)", "cmp"),
    ("bb(mu=3, index=2, n=10)", "bb(n=10)"),
    ("bb(mu=3, index=2, n=10, rho=0.4)", "bb(n=10)"),
    ("zib(mu=3, index=2, n=10)", "zib(n=10)"),
    ("zib(mu=3, index=1.5, n=10, rho=0.3)", "zib(n=10)"),
    ("zinb(mu=4, index=4, zeros=0.25)", "zinb"),
    ("zinb(mu=4, index=3, zeros=0.25, rho=0.3)", "zinb"),
    ("poi(mu=3, rho=0.5, serial=inarch)", "poi(serial=inarch)"),
    ("geometric(mu=2)", "geometric"),
    ("geometric(mu=2, rho=0.4)", "geometric"),
]
TOO_SLOW_TO_REPEAT = [
    ("nb(mu=3, index=2, rho=0.4, serial=inarch)", "nb(serial=inarch)"),
    ("repeating(mu=2, rho=0.4)", "repeating"),
]


def scores(label, family, replication):
    """Each estimate's distance from the truth, in its standard errors."""
    load_plugins(PLUGINS[0])
    true = process(label)
    found = steinsim.fit(simulated(label, 1000, replication), family=family)
    (same,) = (each for each in found["candidates"] if each["autoregressive"] == true.is_dependent)
    assert set(same["estimates"]) >= {"mu", *(each.name for each in true.family.parameters)}
    assert process(same["model"]).serial == true.serial
    assert found["autoregressive"] or not true.is_dependent
    return [
        (value - true.values[key]) / same["se"][key] for key, value in same["estimates"].items()
    ]


@pytest.mark.parametrize(("label", "family"), CASES + TOO_SLOW_TO_REPEAT)
def test_the_parameters_are_recovered(label, family):
    assert np.abs(scores(label, family, 0)).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(("label", "family"), CASES)
def test_the_standard_errors_are_the_right_size(label, family):
    found = np.array([scores(label, family, replication) for replication in range(1, 21)])
    assert (np.abs(np.sqrt(np.mean(found**2, axis=0)) - 1) < 0.5).all()


def test_zip_against_its_likelihood_equation():
    counts = np.array(simulated("zip(mu=3, index=2)", 300))
    rate = optimize.brentq(lambda r: r / -np.expm1(-r) - counts[counts > 0].mean(), 0.1, 20)
    expected = {"mu": counts.mean(), "index": 1 + rate - counts.mean()}
    assert steinsim.fit(counts, family="zip(rho=0)")["estimates"] == pytest.approx(expected, 1e-4)


def test_a_label_holds_parameters_fixed():
    counts = simulated("zinb(mu=4, index=4, zeros=0.25)", 300)
    found = steinsim.fit(counts, family="zinb(zeros=1/4, rho=0)")
    assert list(found["estimates"]) == ["mu", "index"]
    assert process(found["model"]).values["zeros"] == 0.25
    assert found["bic"] == pytest.approx(2 * np.log(300) - 2 * found["loglik"])
    whole = steinsim.fit(counts, family="poi(mu=4, rho=0)")
    assert (whole["model"], whole["estimates"]) == ("poi(mu=4)", {})
    assert whole["loglik"] == pytest.approx(stats.poisson.logpmf(counts, 4).sum())


def test_a_plugins_further_parameter_is_estimated_or_given():
    @steinsim.family
    def polya(x, mu, size):
        return stats.nbinom.pmf(x, size, size / (size + mu))  # NaN unless size > 0

    counts = simulated("nb(mu=3, index=4)", 500)
    ours, theirs = (steinsim.fit(counts, family=f"{name}(rho=0)") for name in ("polya", "nb"))
    assert ours["loglik"] == pytest.approx(theirs["loglik"], abs=1e-3)
    assert list(steinsim.fit(counts, family="polya(size=1, rho=0)")["estimates"]) == ["mu"]


def test_an_estimate_at_a_plugins_own_edge():
    @steinsim.family
    def polya(x, mu, size):
        if not 0 < size <= 3:
            raise steinsim.InputError("size is too large")
        return stats.nbinom.pmf(x, size, size / (size + mu))

    counts = simulated("poi(mu=3)", 300)
    found = steinsim.fit(counts, family="polya(rho=0)")
    assert found["at_edge"] == ["size"]
    assert found["estimates"] == pytest.approx({"mu": np.mean(counts), "size": 3}, rel=2e-3)


@pytest.mark.parametrize(
    ("label", "family", "on_the_edge"),
    [
        ("nb(mu=2, index=8)", "cmp(rho=0)", "geometric"),
        ("good(mu=3, index=0.5)", "zip(rho=0)", "poi"),
    ],
)
def test_an_estimate_at_an_edge_is_the_best_there_and_said_to_be(label, family, on_the_edge):
    counts = simulated(label, 400)
    found = steinsim.fit(counts, family=family, plugin=PLUGINS[0])
    assert (found["at_edge"], found["se"]["index"]) == (["index"], None)
    assert "index is at the edge" in " ".join(found["warnings"])
    limit = steinsim.fit(counts, family=f"{on_the_edge}(rho=0)")
    assert found["loglik"] == pytest.approx(limit["loglik"], abs=0.05)
    assert found["se"]["mu"] == pytest.approx(limit["se"]["mu"], rel=0.02)
    assert Likelihood.of(as_series(counts, False))(process(found["model"])) == pytest.approx(
        found["loglik"]
    )


def test_the_search_follows_an_edge_that_moves_with_two_parameters():
    counts = [0, 12, 0, 0, 12] * 8
    found, limit = (steinsim.fit(counts, family=f"{name}(rho=0)") for name in ("zinb", "zip"))
    assert found["at_edge"] == ["index"]
    assert found["estimates"] == pytest.approx(limit["estimates"] | {"zeros": 0.6}, rel=1e-3)


@pytest.mark.parametrize(
    ("label", "advice", "family"),
    [
        ("good(mu=3, index=0.5)", "try the family good or cmp", "good"),
        ("zip(mu=8, index=2)", "try the family zip or zinb", "zip"),
        ("bb(mu=5, n=20, index=2)", "try the family bb", "bb"),
    ],
)
def test_a_warning_names_the_family_that_silences_it(label, advice, family):
    counts, n = simulated(label, 400), process(label).n
    assert advice in " ".join(steinsim.fit(counts, n=n)["warnings"])
    assert steinsim.fit(counts, n=n, family=family)["warnings"] == []


@pytest.mark.parametrize(
    ("family", "n", "cause"),
    [
        ("ingarch(a=0.3, b=0.3)", None, "longer memory"),
        ("inar2", None, "longer memory"),
        ("bb", None, "needs n"),
        ("zip", 5, "bounded family"),
        ("bb(n=6)", 5, "give it once"),
        ("zipp", None, "did you mean 'zip'"),
        ("zinb(zero=0.2)", None, r"^zinb\(zero=0.2\): unknown parameter"),
        ("cmp(mu=1, index=5)", None, "is impossible"),
        (3, None, "written like"),
    ],
)
def test_fit_refuses_a_family(family, n, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.fit([2, 1, 3, 0, 2, 4], n=n, family=family, plugin=PLUGINS)


def test_a_faulty_plugin_is_reported_with_its_line():
    @steinsim.family
    def halved(x, mu):
        return stats.poisson.pmf(x, mu) / 2

    with pytest.raises(steinsim.InputError, match=r"test_families.py, line \d+.*sum to 0.5"):
        steinsim.fit([2, 1, 3, 0, 2, 4], family="halved")


@pytest.mark.slow
def test_the_commands_fit_a_plugin(tmp_path):
    (file := tmp_path / "counts.txt").write_text("\n".join(map(str, [0, 5, 1, 0, 2, 4] * 5)))
    options = "--family", "geometric", "--plugin", PLUGINS[0], "--phase1", 24
    assert cli("fit", file, *options).stdout.endswith("model: geometric(mu=2)\n")
    watched = cli("monitor", file, *options, "--chart", "ewma", "--limit", 1, "--json")
    assert json.loads(watched.stdout)["model"] == "geometric(mu=2)"
