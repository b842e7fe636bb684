"""Plug-in laws, charts and weights on measurements."""

import math

import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.charts.recursion import recursion
from steinsim.plugins.loading import load_plugins
from steinsim.processes.continuous import grid_values, stein_kernel
from steinsim.processes.labels import parse_process
from steinsim.runlength.kernels.updates import trace
from tests.support import ROOT, exported, study

EXAMPLES = ROOT / "examples" / "plugins"
NORMAL, EXPONENTIAL = "normal(mu=0, sd=1)", "exponential(mu=1)"


@pytest.fixture(autouse=True)
def _laws():
    load_plugins(EXAMPLES / "measurements.py")

    @steinsim.continuous
    def beta(mu, a, b):
        return stats.beta(a, b, mu - a / (a + b))

    @steinsim.continuous
    def my_normal(mu, sd):
        return stats.norm(mu, sd)

    @steinsim.continuous
    def my_gamma(mu, shape=2):
        return stats.gamma(shape, scale=mu / shape)


def lengths(*cell, **options):
    return steinsim.run_lengths(*cell, replications=500, **options)["run_length"].values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "closed_form"),
    [
        ("laplace(mu=1, sd=2)", lambda x: 2 + math.sqrt(2) * abs(x - 1)),
        ("beta(mu=0.4, a=2, b=3)", lambda x: x * (1 - x) / 5),
        ("my_normal(mu=3, sd=2)", lambda x: 4 + 0 * x),
        ("my_gamma(mu=3, shape=0.5)", lambda x: 6 * x),
        ("shifted_gamma(mu=0, sd=1, shape=4)", lambda x: 1 + x / 2),
    ],
)
def test_the_integrated_stein_kernel_agrees_with_its_closed_form(label, closed_form):
    model = parse_process(label).complete()
    values = grid_values(model)
    assert stein_kernel(model, values) == pytest.approx(closed_form(values), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "process", "chart", "limit"),
    [
        ("normal(mu=3, sd=2)", "normal(sd=3)", "stein(cube)", 0.8),
        ("normal(mu=3, sd=2)", "normal(mu=4)", "ewma", 1.2),
        ("gamma(mu=3, shape=2)", "gamma(shape=1)", "stein(log)", 0.7),
        ("gamma(mu=3, shape=2)", "gamma(shape=1)", "mixture", 100),
    ],
)
def test_a_built_in_law_as_a_plug_in_gives_the_same_runs(model, process, chart, limit):
    own = steinsim.arl(f"my_{model}", chart, limit, f"my_{process}", replications=20_000)
    built_in = steinsim.arl(model, chart, limit, process, replications=20_000)
    assert abs(own["arl"] - built_in["arl"]) < 4 * math.hypot(own["se"], built_in["se"])


def test_the_kernel_is_zero_at_the_ends_of_the_range():
    for label in ("beta(mu=0.5, a=0.5, b=0.5)", "beta(mu=0.5, a=2, b=2)"):
        assert not stein_kernel(parse_process(label).complete(), np.array([0, 1 - 1e-16, 1])).any()


def test_a_process_takes_from_the_model_what_it_has_a_parameter_for():
    model = parse_process("my_gamma(mu=3, shape=4)").complete()
    assert parse_process("laplace").under(model).label == "laplace(mu=3, sd=1.5)"
    assert parse_process("beta(a=1, b=2)").under(model).label == "beta(mu=3, a=1, b=2)"


@pytest.mark.parametrize(
    ("arguments", "returned", "line", "message"),
    [
        ("mu", "stats.poisson(mu)", 6, "must return a continuous"),
        ("mu", "stats.norm", 6, "must return a continuous"),
        ("mu", "stats.norm(mu + 0.001)", 6, "has the mean 1.001"),
        ("mu, sd", "stats.laplace(mu, sd)", 6, "has the standard deviation 1.414"),
        ("mu", "stats.t(2, mu)", 6, "no finite variance"),
        ("mu", "stats.cauchy(mu)", 6, "no finite variance"),
        ("mu", "stats.norm(mu, -1)", 6, "impossible parameters"),
        ("mu", "stats.norm([mu, mu])", 6, "gives a law that fails"),
        ("mu", "stats.norm(mu, 1 + np.random.random())", 6, "draws random numbers"),
        ("mu", "stats.norm(mu, 1 / 0)", 7, "ZeroDivisionError"),
        ("sd", "stats.norm(1, sd)", 6, "needs a parameter mu"),
        ("mu, sd=1", "stats.norm(mu, sd)", 6, "cannot have a default for sd"),
        ("mu, rho", "stats.norm(mu)", 6, "cannot have a parameter named rho"),
    ],
)
def test_a_faulty_law_is_refused_with_its_file_and_line(write, arguments, returned, line, message):
    head = "from scipy import stats\n@steinsim.continuous\n"
    file = write(f"{head}def bad({arguments}):\n    return {returned}")
    with pytest.raises(steinsim.InputError, match=rf"mine\.py, line {line}: .*{message}"):
        steinsim.arl(EXPONENTIAL, "ewma", 1, "bad", plugin=file)


@pytest.mark.slow
def test_a_store_keeps_a_law_and_refuses_an_edited_one(run):
    processes = ["laplace", "shifted_gamma(shape=[4, -1])"]
    fields = study(model="my_normal(sd=2)", process=processes)
    store = run(fields)
    alone = steinsim.arl("my_normal(mu=2, sd=2)", "ewma", 0.5, "laplace", replications=200)
    cells = exported(store).set_index("process")
    assert cells.loc["laplace", "arl"] == alone["arl"]
    assert cells["arl"].notna().sum() == 2
    assert "scipy.stats.laplace(mu" in str(steinsim.status(store)["plugins"])

    @steinsim.continuous
    def laplace(mu, sd):
        return stats.logistic(mu, sd * math.sqrt(3) / math.pi)

    with pytest.raises(steinsim.InputError, match="laplace is another function"):
        run(fields)


def traced(chart, model, values):
    rule = recursion(*parse_scheme(chart), parse_process(model).complete(), 0.1)
    return trace(rule, np.array(rule.start), np.array(values), np.full(len(values), -1))[0]


@pytest.mark.slow
def test_one_chart_serves_counts_and_measurements():
    @steinsim.chart(start=lambda model: [model.mu], centre=lambda model: model.mu)
    def smoothed(state, x, lam):
        state[0] = lam * x + (1 - lam) * state[0]
        return state[0]

    for model, tau in (("poi(mu=2)", 1), ("normal(mu=-1, sd=1.5)", 1), ("laplace(mu=0, sd=2)", 20)):
        own, built_in = (lengths(model, c, 0.777, shift=0.5, tau=tau) for c in ("smoothed", "ewma"))
        assert (own == built_in).all()
    watch = steinsim.Monitor(NORMAL, "smoothed", limit=1)
    statistics = [watch.update(x)["statistics"]["smoothed"] for x in (-0.5, 0.25)]
    assert statistics == pytest.approx([-0.05, -0.02])


@pytest.mark.slow
def test_a_chart_sees_the_law_and_its_fault_names_the_value():
    def start(model):
        return [model.distribution.median(), model.sd]

    @steinsim.chart(start=start, centre=lambda model: 0)
    def logged(state, x):
        return math.log(x / state[0]) / state[1]

    assert traced("logged", "exponential(mu=2)", [math.log(2)]) == pytest.approx(math.log(0.5) / 2)
    with pytest.raises(steinsim.InputError, match=r"line \d+: .* at the value -0\.25,"):
        traced("logged", EXPONENTIAL, [1.5, -0.25])
    with pytest.raises(steinsim.InputError, match=r"line \d+: .* at the value -\d\.\d+,"):
        steinsim.arl(EXPONENTIAL, "logged", 50, "normal")


@pytest.mark.slow
def test_a_timed_chart_that_draws_has_the_run_lengths_of_its_law():
    @steinsim.chart(start=lambda model: [0], centre=lambda model: 0, timed=True)
    def noisy(state, x, t):
        return x + np.random.normal() if t > 3 else 0.0  # noqa: NPY002

    result = steinsim.arl(NORMAL, "noisy", 2)
    assert abs(result["arl"] - 3 - 1 / (2 * stats.norm.sf(math.sqrt(2)))) < 4 * result["se"]
    assert steinsim.arl(NORMAL, "noisy", 2) == result
    noises = [traced("noisy", NORMAL, [0, 0, 0, x])[-1] - x for x in (-0.25, -0.5)]
    assert noises[0] != pytest.approx(noises[1])


@pytest.mark.slow
@pytest.mark.parametrize("chart", ["aewma", "dewma", "hwma", "runs_rules"])
def test_the_example_charts_agree_with_a_plain_simulator(chart):
    load_plugins(EXAMPLES / "charts.py")
    z = np.random.default_rng(1).normal(1, 1, (200, 4000))  # [time, run], standardised
    limit = {"aewma": 0.6, "dewma": 0.4, "hwma": 2.8, "runs_rules": 3}[chart]
    first, second, signals = np.zeros(4000), np.zeros(4000), []
    for t, x in enumerate(z):
        if chart == "aewma":
            error = x - first
            first += np.where(abs(error) <= 3, 0.1 * error, error - 2.7 * np.sign(error))
            signals.append(abs(first) > limit)
        elif chart == "dewma":
            first = 0.1 * x + 0.9 * first
            second = 0.1 * first + 0.9 * second
            signals.append(abs(second) > limit)
        elif chart == "hwma":
            earlier, variance = (z[:t].mean(axis=0), 0.01 + 0.81 / t) if t else (0, 0.01)
            signals.append(abs(0.1 * x + 0.9 * earlier) > limit * math.sqrt(variance))
        else:
            rules = [
                (sign * z[: t + 1][-among:] > beyond).sum(axis=0) >= needed
                for needed, among, beyond in ((1, 1, 3), (2, 3, 2), (4, 5, 1))
                for sign in (-1, 1)
            ]
            signals.append(np.any(rules, axis=0))
    assert np.any(signals, axis=0).all()
    plain, unit = np.argmax(signals, axis=0) + 1, 2 if chart.endswith("ewma") else 1
    result = steinsim.arl("normal(mu=-5, sd=2)", chart, limit * unit, shift=2)
    assert abs(result["arl"] - plain.mean()) < 4 * math.hypot(result["se"], stats.sem(plain))


@pytest.mark.slow
def test_a_users_log_and_cube_give_the_runs_of_the_built_in_ones():
    @steinsim.weight
    def third(x):
        return x**3

    for model, process, own, name in (
        (EXPONENTIAL, "weibull(shape=0.7)", steinsim.stein(math.log), "log"),
        ("normal(mu=3, sd=2)", "laplace", "stein(third)", "cube"),
    ):
        built_in = lengths(model, f"stein({name})", 0.8, process)
        assert (lengths(model, own, 0.8, process) == built_in).all()


def test_a_weight_that_is_undefined_somewhere_is_refused(write):
    file = write("@steinsim.weight\ndef bad(x):\n    return math.sqrt(x)")
    for chart, message in (
        ("stein(bad)", r"mine\.py, line 6: the weight bad fails at x = -7\.\d+ with ValueError"),
        (steinsim.stein(math.log, "own"), r"the weight own fails at x = -7\.\d+"),
        (steinsim.stein(np.log, "own"), r"stein\(own\) .* is undefined at the value -7\.\d+"),
    ):
        with pytest.raises(steinsim.InputError, match=message):
            steinsim.arl(NORMAL, chart, 1, plugin=file)


def twins():
    """Return two charts whose weights agree at all counts from 1."""
    return steinsim.stein(lambda x: x, "f"), steinsim.stein(lambda x: x if x > 0 else x**3, "f")


@pytest.mark.slow
def test_weights_that_agree_only_at_counts_do_not_share_results(run):
    line, bent = twins()
    assert (lengths(NORMAL, line, 0.5) == lengths(NORMAL, "stein(linear)", 0.5)).all()
    assert (lengths(NORMAL, line, 0.5) != lengths(NORMAL, bent, 0.5)).any()
    with pytest.raises(steinsim.InputError, match="two different weights"):
        run(study(model="normal(sd=1)", chart=[line, bent]))
    for chart in (line, bent):
        run(study(chart=chart))
    measured = {"model": "normal(sd=1)", "mu0": 0, "limit": 0.5}
    for chart in (line, twins()[0]):
        run({"replications": 200, "grids": {"m": measured | {"chart": chart}}})
    with pytest.raises(steinsim.InputError, match="f on measurements is another function"):
        run({"replications": 200, "grids": {"m": measured | {"chart": bent}}})


def test_a_weight_for_counts_is_given_nothing_but_counts():
    seen = set()
    chart = steinsim.stein(lambda x: seen.add(x) or x)
    recursion(chart, parse_process("poi(mu=2)").complete(), 0.1)
    assert min(seen) == 1
    assert all(isinstance(x, int) for x in seen)


@pytest.mark.slow
def test_a_saved_monitor_knows_its_law_and_its_weight(tmp_path):
    line, bent = twins()
    watch = steinsim.Monitor("laplace(mu=0, sd=1)", line, limit=0.5)
    watch.update(-0.25)
    watch.save(tmp_path / "m.json")
    loaded = steinsim.Monitor.load(tmp_path / "m.json", charts=twins()[0])
    assert loaded.update(1.5) == watch.update(1.5)
    with pytest.raises(steinsim.InputError, match="pass the same functions"):
        steinsim.Monitor.load(tmp_path / "m.json", charts=bent)
