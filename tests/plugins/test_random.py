"""Plug-ins that draw random numbers follow the seed, or are refused."""

import json
import math
import re

import numba
import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.plugins.loading import load_plugins
from steinsim.runlength.scenario import DEFAULT_SEED
from tests.support import ROOT, cli, exported, study, write_study

TEWMA = ROOT / "tests" / "fixtures" / "faults" / "random_chart.py"
CELL = "poi(mu=5)", "tewma", 23.5
COUNTS = [5, 7, 3, 4, 9, 5, 0, 6, 5, 8, 2, 5]
CHART = "@steinsim.chart(start=lambda m: [0], centre=lambda m: 0)\ndef mine(state, x):"
POISSON = "math.exp(x * math.log(mu) - mu - math.lgamma(x + 1))"
GEOMETRIC = "(mu / (1 + mu)) ** x / (1 + mu)"
IMPORTS = """import random
from numpy.random import rand
from scipy import stats
RNG = np.random.default_rng(1)
def rare(): return RNG.random() < 1e-9
"""


@pytest.fixture
def tewma():
    load_plugins(TEWMA)


def lengths(*cell, **options):
    return steinsim.run_lengths(*cell, **options).run_length.values.tolist()


@pytest.mark.slow
def test_the_in_control_arl_is_that_of_spc(tewma):
    found = steinsim.arl(*CELL, replications=4000)
    assert abs(found["arl"] - 501.97) < 4 * found["se"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [{}, {"tau": 20}, {"drift": 0.05}, {"tau": "inf"}])
def test_a_run_depends_on_its_seed_and_number_alone(tewma, scenario):
    options = {"shift": 2, **scenario}
    many, chosen = lengths(*CELL, replications=500, **options), [499, 3, 77]
    alone = steinsim.paths(*CELL, replication=chosen, **options).run_length
    assert alone.values.tolist() == [many[each] for each in chosen]
    assert steinsim.arl(*CELL, replications=500, **options)["arl"] == np.mean(many)


@pytest.mark.slow
def test_a_chart_draws_the_same_in_a_scheme(tewma):
    options = {"shift": 2, "replications": 200}
    both = lengths("poi(mu=5)", "ewma + tewma", [99, 23.5], **options)
    assert both == lengths(*CELL, **options)


@pytest.mark.slow
def test_a_design_repeats_itself(tewma):
    first, second = (steinsim.design(*CELL[:2], 30, replications=1000) for _ in range(2))
    assert (first["limits"], first["arl0"]) == (second["limits"], second["arl0"])


@pytest.mark.slow
def test_a_study_that_is_topped_up_has_the_runs_of_arl(tewma, run):
    grid = {"mu0": 5, "chart": "tewma", "limit": [15.5, 23.5], "shift": 2}
    run(study({"replications": 70}, **grid))
    cells = exported(run(study({"replications": 200}, **grid)))
    alone = [steinsim.arl(*CELL[:2], at, shift=2, replications=200)["arl"] for at in grid["limit"]]
    assert cells.arl.tolist() == alone


@pytest.mark.slow
def test_workers_draw_the_same(tewma, tmp_path):
    fields = study({"plugins": [str(TEWMA)]}, mu0=5, chart="tewma", limit=23.5, shift=1)
    file, store = write_study(tmp_path / "s.toml", fields), tmp_path / "s"
    assert cli("run", file, "--store", store, "--workers", 2, timeout=300).returncode == 0
    assert exported(store).arl.tolist() == [steinsim.arl(*CELL, shift=1, replications=200)["arl"]]


def statistics(watch, counts, **row):
    return [watch.update(count, **row)["statistics"]["tewma"] for count in counts]


@pytest.mark.parametrize("row", [{}, {"exposure": 1.0}])
@pytest.mark.slow
def test_a_monitor_goes_on_after_a_load(tewma, tmp_path, row):
    exposure = {"exposure": [1.0] * len(COUNTS)} if row else {}
    whole = steinsim.monitor(COUNTS, CELL[0], chart="tewma", limit=23.5, **exposure)
    watch = steinsim.Monitor(*CELL)
    early = statistics(watch, COUNTS[:5], **row)
    watch.save(file := tmp_path / "watch.json")
    late = statistics(steinsim.Monitor.load(file), COUNTS[5:], **row)
    assert early + late == whole.statistic.values.ravel().tolist()
    other = steinsim.Monitor(*CELL, seed=DEFAULT_SEED + 1)
    assert statistics(other, COUNTS, **row) != early + late


@pytest.mark.slow
def test_a_monitor_that_was_saved_without_its_stream_opens(tewma, tmp_path):
    steinsim.Monitor(*CELL).save(file := tmp_path / "watch.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"states": [[5000.0]]}))
    first, second = (statistics(steinsim.Monitor.load(file), [0]) for _ in range(2))
    assert first == second
    assert abs(first[0] - 4500) < 4 * math.sqrt(450)


@pytest.mark.slow
def test_limits_by_row_repeat_themselves_and_hold(write):
    file = write(f"{CHART}\n    return np.random.normal()")
    options = {"chart": "mine", "arl0": 20, "exposure": [1.0, 2.0, 1.5], "plugin": file}
    first, second = (steinsim.monitor([1, 2, 3], "poi(mu=2)", **options) for _ in range(2))
    assert first.ucl_by_row.equals(second.ucl_by_row)
    np.testing.assert_allclose(first.ucl_by_row, stats.norm.isf(1 / 40), atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "uniform",
    [
        "random.random()",
        "rand()",
        "helper()",
        "0.5 + math.erf(np.random.normal() / math.sqrt(2)) / 2",
        "0.5 + math.erf(random.gauss(0, 1) / math.sqrt(2)) / 2",
        "(random.random() - np.random.random()) % 1",
        "np.random.random(20)[-1]",
        "np.random.random(313)[-1]",  # the twister turns, and ends at its second word
        "np.random.random(2000)[-1]",
    ],
)
def test_each_way_to_draw_gives_independent_numbers(write, uniform):
    """The state counts the steps, so a step that is taken twice must leave no trace."""
    body = f"state[0] += 1\n    return state[0] * ({uniform} < 0.2)"
    file = write(f"{IMPORTS}def helper(): return np.random.uniform(0, 1)\n{CHART}\n    {body}")
    cell = "poi(mu=0.001)", "mine", 2.5
    found = lengths(*cell, replications=4000, plugin=file)
    assert lengths(*cell, replications=30) == found[:30] != lengths(*cell, replications=30, seed=2)
    seen = np.bincount(np.minimum(found, 15))[3:]
    chances = np.append(stats.geom.pmf(range(1, 13), 0.2), 0.8**12)
    assert stats.chisquare(seen, 4000 * chances).pvalue > 1e-4


@pytest.mark.slow
def test_the_callers_own_compiled_stream_is_left_alone(tewma):
    seed, uniform = (
        numba.njit(lambda: np.random.seed(7)),  # noqa: NPY002
        numba.njit(lambda: np.random.random()),  # noqa: NPY002
    )
    seed()
    statistics(steinsim.Monitor(*CELL), COUNTS)
    assert uniform() == np.random.RandomState(7).random()


HIDDEN = f"""
def switch(state, last):
    state[0] = np.random.random() < 0.5
@steinsim.process(start=lambda m: [0], update=switch)
def hidden(x, state, mu):
    mu *= 0.5 + state[0]
    return {POISSON}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tau"), [("hidden(mu=2)", 1), ("hidden(mu=2)", 9), ("poi(mu=2)", 9)]
)
def test_an_update_may_draw(write, model, tau):
    cell, options = (model, "shewhart", 2.5, "hidden(mu=2)"), {"tau": tau, "plugin": write(HIDDEN)}
    found = lengths(*cell, replications=4000, **options)
    assert lengths(*cell, replications=30, **options) == found[:30]
    chance = stats.poisson.sf(4, [1, 3]).mean()
    assert abs(np.mean(found) - 1 / chance) < 4 * stats.sem(found)


def refused(file, model, chart, cause):
    with pytest.raises(steinsim.InputError, match=f"{re.escape(str(file))}, line .*{cause}"):
        steinsim.arl(model, chart, 1, replications=10, plugin=file)


@pytest.mark.parametrize(
    "draw",
    [
        "np.random.random()",
        "(np.random.random() < 1e-9)",
        "(random.random() < 1e-9)",
        "rand()",
        "rare()",
        "np.random.default_rng().poisson(2)",
        "stats.poisson.rvs(2)",
    ],
)
def test_what_serves_every_run_may_not_draw(write, draw):
    chart = "@steinsim.chart(start=lambda m: [{}], centre=lambda m: {})\ndef mine(s, x): return x"
    pmf = f"return {GEOMETRIC} * (1 + 1e-12 * {draw})"
    for text, model, label in [
        (f"@steinsim.weight\ndef mine(x): return x + {draw}", "poi(mu=2)", "stein(mine)"),
        (f"@steinsim.family\ndef mine(x, mu): {pmf}", "mine(mu=2)", "ewma"),
        (f"@steinsim.markov\ndef mine(x, last, mu): {pmf}", "mine(mu=2)", "ewma"),
        (chart.format(draw, 0), "poi(mu=2)", "mine"),
    ]:
        refused(write(IMPORTS + text), model, label, "draws random numbers")


def test_a_function_given_as_a_weight_may_not_draw():
    random = np.random.default_rng(1)
    with pytest.raises(steinsim.InputError, match="the same value"):
        steinsim.stein(lambda x: x + random.random())


def test_a_function_that_seeds_itself_passes(write):
    file = write(
        "@steinsim.weight\ndef mine(x): return x - np.random.default_rng(1).integers(1, 2)"
    )
    assert lengths("poi(mu=2)", "stein(mine)", 0.5, replications=50, plugin=file) == lengths(
        "poi(mu=2)", "stein(linear)", 0.5, replications=50
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return RNG.random()", "a Generator or scipy.stats cannot be used"),
        ("return np.random.default_rng().random()", "a Generator or scipy.stats cannot be used"),
        ("return stats.norm.rvs()", "a Generator or scipy.stats cannot be used"),
        ("np.random.seed(1)\n    return rand()", "sets a seed"),
        ("random.seed(1)\n    return random.random()", "sets a seed"),
        ("return state[int(rand() < 0.01)]", "IndexError"),
    ],
)
def test_a_step_that_cannot_have_the_stream_or_fails_is_named(write, body, cause):
    refused(write(f"{IMPORTS}{CHART}\n    {body}"), "poi(mu=2)", "mine", cause)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("+ state[0]", "+ np.random.random()", "draws random numbers"),
        ("lambda m: [0]", "lambda m: [np.random.random()]", "draws random numbers"),
        ("< 0.5", "< 0.5 + state[int(np.random.random() < 1e-4)] * 0", "some of its random"),
    ],
)
def test_a_process_that_draws_elsewhere_or_fails_is_named(write, old, new, cause):
    refused(write(HIDDEN.replace(old, new)), "hidden(mu=2)", "ewma", cause)
