"""`fit`, `monitor` and `Monitor` for measurements, and for the days between events."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import steinsim
from steinsim import InputError
from steinsim.cli.main import app
from steinsim.monitoring.fixed import event_charts
from steinsim.monitoring.report.panels import counts_panel
from steinsim.processes.labels import model_and_process
from tests.support import ROOT, unwrapped

COAL, FIXTURES = ROOT / "examples/coal_dates.csv", ROOT / "tests/fixtures"
EVENTS = FIXTURES / "outbreaks/event_dates.csv"
NORMAL = {"model": "normal(mu=0, sd=1)", "chart": "shewhart", "limit": 3}
# With a model of its own and a fixed limit, nothing is fitted or designed.
INTERVALS = {"model": "exponential(mu=100)", "chart": "ewma", "limit": 70, "between": True}
SAMPLE = np.random.default_rng(1).normal(size=120)


def dates_after(gaps):
    return np.datetime64("1700-01-01") + np.cumsum(gaps).astype(int)


def text_of(result):
    return unwrapped(steinsim.monitor_summary(result))


def file_of(tmp_path, cells):
    file = tmp_path / "values.csv"
    file.write_text("part;width\n" + "".join(f"p{at};{cell}\n" for at, cell in enumerate(cells)))
    return file


def mean_of(tmp_path, cells):
    return steinsim.fit(file_of(tmp_path, cells * 5), family="normal")["summary"]["mean"]


@pytest.mark.parametrize(
    ("family", "name", "estimate", "se", "loglik"),
    [  # From R's MASS::fitdistr, with the tie as 0.1 days.
        ("gamma", "shape", 0.71473887, 0.062605188, -1200.9342),
        ("weibull", "shape", 0.78970371, 0.043097428, -1198.272),
        ("normal", "sd", 312.72190, 16.042295, -1361.208),
        ("lognormal", "mu", 100 * np.exp(-0.085026453 + 1.51133349**2 / 2), 46.181, -1206.8942),
        ("exponential", "mu", 213.41632, 213.41632 / 190**0.5, -1209.0165),
    ],
)
def test_fits_agree_with_r(family, name, estimate, se, loglik):
    fit = steinsim.fit(COAL, between=True, family=family)
    assert fit["estimates"][name] == pytest.approx(estimate, rel=1e-5)
    assert fit["se"][name] == pytest.approx(se, rel=1e-4)
    assert fit["loglik"] == pytest.approx(loglik, abs=1e-3)


def test_a_t_fit_agrees_with_scipy():
    values = np.random.default_rng(1).standard_t(4, 300)
    df, mu, scale = stats.t.fit(values)
    expected = {"mu": mu, "df": df, "sd": scale * (df / (df - 2)) ** 0.5}
    assert steinsim.fit(values, family="t")["estimates"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("offset", "unit"), [(1e6, 0.01), (0, 1e-7), (-5e9, 1e8)])
def test_a_fit_does_not_depend_on_the_unit(offset, unit):
    fit = steinsim.fit(offset + unit * SAMPLE, family="normal")
    assert (fit["estimates"]["mu"] - offset) / unit == pytest.approx(SAMPLE.mean(), abs=1e-3)
    assert fit["se"]["mu"] / unit == pytest.approx(SAMPLE.std() / 120**0.5, rel=1e-4)


def test_a_plug_in_with_a_kink_is_fitted():
    values = np.random.default_rng(1).laplace(size=401)
    fit = steinsim.fit(values, family="laplace", plugin=ROOT / "examples/plugins/measurements.py")
    assert fit["estimates"]["mu"] == pytest.approx(np.median(values), abs=1e-4)
    assert fit["se"]["mu"] == pytest.approx(401**-0.5, rel=0.25)


def test_a_fit_warns_of_the_wrong_law_and_of_dependence():
    assert steinsim.fit(SAMPLE, family="normal")["warnings"] == []
    assert "badly" in " ".join(steinsim.fit(np.exp(SAMPLE), family="normal")["warnings"])
    assert "autocorrelation" in " ".join(steinsim.fit(SAMPLE.cumsum(), family="normal")["warnings"])


@pytest.mark.parametrize(
    ("cells", "mean"),
    [
        (["-1,5", "2,5"], 0.5),
        (["−1,250", "2,25"], 0.5),
        (["74.030", "74.010"], 74.02),
        (["-1,200", "1,300.5"], 50.25),
        (["1.200", "1.300,5"], 1250.25),
        (["1e-3", "+3E-3"], 0.002),
    ],
)
def test_decimals_and_signs_are_read(tmp_path, cells, mean):
    assert mean_of(tmp_path, cells) == pytest.approx(mean)


@pytest.mark.parametrize("cells", [["1,200", "1,300"], ["-1,200", "950"], ["1.200", "950"]])
def test_what_may_be_thousands_is_refused(tmp_path, cells):
    with pytest.raises(InputError, match=r"row 1 .* either decimals or a thousands separator"):
        mean_of(tmp_path, cells)


def test_a_fractional_count_points_to_measurements(tmp_path):
    for values in (SAMPLE, file_of(tmp_path, ["2.5"] * 9), [2.5] * 9):
        with pytest.raises(InputError, match="--family normal"):
            steinsim.fit(values)


@pytest.mark.parametrize("value", [0, -2])
def test_an_impossible_value_is_named(value):
    values = [*np.exp(SAMPLE[:20]), value]
    with pytest.raises(InputError, match=f"row 21: the value {value} is impossible"):
        steinsim.fit(values, family="gamma")
    with pytest.raises(InputError, match=f"row 21: the value {value} is impossible"):
        steinsim.monitor(values, "exponential(mu=1)", chart="ewma", limit=1)


@pytest.mark.parametrize(
    "option",
    [
        *({name: True} for name in ("trend", "cumulative", "clean_baseline", "outbreaks")),
        *({name: 20} for name in ("n", "season", "rolling")),
        *({name: "x"} for name in ("exposure", "covariate")),
        {"guarantee": 0.9},
        {"per": "week"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_what_is_only_for_counts_is_refused_by_name(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} .*is only for counts"):
        steinsim.monitor(SAMPLE, family="normal", phase1=50, **option)


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (COAL, {"family": "poi"}, "needs a law of measurements"),
        (COAL, {"keep_order": True}, "keep_order does not go with between"),
        (COAL, {"until": "1950-01-01"}, "before the last event, 1962-03-22"),
        (COAL, {"until": "1970-01-01", "between": False}, "until goes only with between"),
        (ROOT / "examples/coal.csv", {}, "name only years"),
        (SAMPLE, {}, "needs the dates"),
        (["2024-01-01", "2024-01-05", "soon"], {}, "row 3: 'soon' is not a date"),
    ],
)
def test_bad_lists_of_events_are_refused(events, options, message):
    with pytest.raises(InputError, match=message):
        steinsim.fit(events, **{"between": True} | options)


def test_a_line_list_is_offered_between():
    for events in (EVENTS, pd.read_csv(EVENTS, parse_dates=[0])):
        with pytest.raises(InputError, match=r"--per .* --between"):
            steinsim.fit(events)


def test_the_spaces_in_a_list_of_dates_are_no_delimiters(tmp_path):
    dates = pd.read_csv(EVENTS, parse_dates=[0])
    dates.to_csv(tmp_path / "events.csv", index=False, date_format="%d %b %Y")
    fit = steinsim.fit(tmp_path / "events.csv", between=True)
    assert fit["summary"]["mean"] == pytest.approx((1002 + 0.1) / 29)


def test_too_few_events_are_counted_in_full():
    with pytest.raises(InputError, match=r"at least 9 in all, not 8; .* or a model"):
        steinsim.monitor(dates_after(range(1, 10)), between=True)


@pytest.mark.parametrize(
    ("model", "outbreaks", "labels"),
    [
        ("exponential(mu=7)", False, ["ewma(side=equal)", "stein(log, side=upper)"]),
        ("normal(mu=7, sd=1)", False, ["ewma(side=equal)", "stein(linear, side=upper)"]),
        ("exponential(mu=7)", True, ["reflected_ewma(side=lower)"]),
    ],
)
def test_the_charts_of_events_suit_the_law_and_the_purpose(model, outbreaks, labels):
    charts = event_charts(model_and_process(model, None)[0], outbreaks)
    assert [chart.label for chart in charts] == labels


@pytest.mark.slow
def test_normal_intervals_have_default_charts():
    dates = dates_after(np.r_[30 + 3 * SAMPLE[:60], 24 + 3 * SAMPLE[60:]])
    result = steinsim.monitor(dates, between=True, family="normal", phase1=60, arl0=100)
    assert result.diagnosis[0] == "a higher rate"
    assert result.joint_arl0 == pytest.approx(100, rel=0.02)


@pytest.mark.slow
def test_negative_intervals_of_the_model_are_not_blamed_on_whole_days():
    (warning,) = steinsim.monitor(EVENTS, **INTERVALS | {"model": "normal(mu=99, sd=99)"}).warnings
    assert "makes 15.9% of the intervals negative" in warning


@pytest.mark.slow
def test_rarer_events_are_no_outbreak():
    watch = {"model": "exponential(mu=30)", "between": True, "outbreaks": True, "arl0": 100}
    assert not steinsim.monitor(dates_after([90] * 30), **watch).alarm.any()
    assert steinsim.monitor(dates_after([5] * 30), **watch).diagnosis == ["a higher rate"]


def test_phase1_is_a_number_of_intervals_or_a_date():
    by_date = steinsim.fit(COAL, between=True, phase1="1853-12-31")
    assert by_date["summary"]["measurements"] == 12
    by_number = steinsim.fit(COAL, between=True, phase1=10)
    assert by_number["model"] == "exponential(mu=74)"  # the mean of Jarrett's first ten


@pytest.mark.slow
def test_the_report_reads_as_one_of_measurements():
    values = [0.5, 9.0, -0.25, -3.5, -4.5, 0.75]
    result = steinsim.monitor(values, **NORMAL, exclude=2, hold_back=1)
    text, fields = text_of(result), json.loads(steinsim.monitor_summary(result, format="json"))
    assert "Down in rows 4–5, ongoing: a mean of -4.00 against 0.00 expected" in text
    assert "so far 0.75" in text and "take the model as true" in text and "count" not in text
    assert fields["counts"] == [0.5, -0.25, -3.5, -4.5]
    assert fields["charts"][0]["lcl_by_row"] == [-3] * 4
    assert fields["diagnosis"] == ["mean shift (down)"]
    assert not counts_panel(result, "").y_ticks


@pytest.mark.slow
def test_groups_of_signed_values_are_ranked_by_their_lower_limits_too():
    table = pd.DataFrame({"line": [*"aabb"], "width": [0.5, 1.5, 0.5, -2.7]})
    result = steinsim.monitor(table, **NORMAL, by="line")
    assert result["evidence"] == pytest.approx({"b": 0.9, "a": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "kind"),
    [(SAMPLE[:40] - 1.5, "mean shift (down)"), (2 * SAMPLE[:40], "a wider spread")],
)
def test_the_default_charts_name_the_change(later, kind):
    assert steinsim.monitor(later, "normal(mu=0, sd=1)").diagnosis[0] == kind


@pytest.mark.slow
def test_a_saved_monitor_goes_on_as_one_run_does(tmp_path):
    values = [*SAMPLE[:10], *(SAMPLE[10:30] - 2)]
    design = {"chart": ["ewma", "stein(cube)"], "limit": [0.617, 0.856], "restart": True}
    whole = steinsim.monitor(values, "normal(mu=0, sd=1)", **design)
    watch = steinsim.Monitor("normal(mu=0, sd=1)", **design)
    for value in values[:12]:
        watch.update(value)
    with pytest.raises(InputError, match="exposure is only for counts"):
        watch.update(1.5, exposure=2)
    watch.save(tmp_path / "watch.json")
    for file in (tmp_path / "watch.json", FIXTURES / "monitor-format-3-measurements.json"):
        watch = steinsim.Monitor.load(file)
        statistics = [[*watch.update(value)["statistics"].values()] for value in values[12:]]
        assert np.transpose(statistics) == pytest.approx(whole.statistic.values[:, 12:])
    steinsim.Monitor(**NORMAL).save(tmp_path / "plain.json")
    assert json.loads((tmp_path / "plain.json").read_text())["format_version"] == 3


@pytest.mark.slow
def test_the_coal_dates_give_the_published_intervals():
    result = steinsim.monitor(COAL, **INTERVALS, until="1962-06-30")
    days = result["count"].values
    assert days[:10].tolist() == [157, 123, 2, 124, 12, 4, 10, 216, 80, 12]
    assert (len(days), days[79], days.astype(int).sum()) == (190, 0.1, 40_549)
    assert result.between["open_chance"] == pytest.approx(np.exp(-1))
    assert "counts as 0.1 days (1 tie)" in text_of(result)
    assert "100 days from the last event, 1962-03-22, to 1962-06-30" in text_of(result)


def test_alarms_of_the_rate_and_of_clustering_may_be_one_change():
    def verdict(*limits):
        charts = {"chart": ["ewma", "stein(log, side=upper)"], "limit": limits}
        return steinsim.monitor(COAL, "exponential(mu=111)", between=True, **charts).verdict

    remark = "A sudden change of the rate alone can give both kinds of alarm."
    assert remark in verdict(96, 0.88)
    assert remark not in verdict(96, 5)


@pytest.mark.slow
def test_times_are_sorted_and_tie_within_their_resolution():
    times = ["2024-03-01 18:00", "2024-03-01 06:00", "2024-03-01 18:00", "2024-03-02 18:36"]
    result = steinsim.monitor(times, **INTERVALS)
    assert result["count"].values == pytest.approx([0.5, 0.1 / 1440, 1.025])
    assert (result.between["resolution"], result.between["until_is_today"]) == ("minute", True)
    assert result.between["until"] <= str(datetime.date.today())


@pytest.mark.slow
def test_a_list_of_dates_needs_only_between(tmp_path):
    arguments = ["monitor", str(EVENTS), "--between", "--plot", str(tmp_path / "page.svg")]
    outcome = CliRunner().invoke(app, arguments)
    assert outcome.exit_code == 0
    for words in ("days between events", "exponential(mu=41.4)", "fitted model as true"):
        assert words in unwrapped(outcome.stdout)
    assert "Open interval" in (tmp_path / "page.svg").read_text("utf-8")


@pytest.mark.slow
def test_the_default_charts_tell_a_higher_rate_from_clustering():
    rng = np.random.default_rng(1)
    gaps = {"a higher rate": rng.exponential(10, 100), "clustering": 15 * rng.weibull(0.5, 100)}
    for kind, own in gaps.items():
        result = steinsim.monitor(dates_after(own), "exponential(mu=30)", between=True)
        assert result.diagnosis[0] == kind
        assert result.verdict.startswith(f"The charts point to {kind}")
        assert result.joint_arl0 == pytest.approx(370, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [3, 30])
def test_whole_days_keep_the_false_alarms_near_their_target(mean):
    dates = dates_after(np.random.default_rng(1).exponential(mean, 60_000))
    result = steinsim.monitor(dates, f"exponential(mu={mean})", between=True, restart=True)
    # About 160 alarms are due, so a quarter is three standard errors.
    assert result.alarm.any("chart").sum().item() == pytest.approx(60_000 / 370, rel=0.25)
    assert not [warning for warning in result.warnings if "too coarse" in warning]


@pytest.mark.slow
def test_days_that_are_too_coarse_get_a_warning():
    dates = dates_after(np.random.default_rng(1).exponential(0.6, 50))
    result = steinsim.monitor(dates, "exponential(mu=0.6)", between=True, chart="ewma", limit=0.4)
    assert [warning for warning in result.warnings if "too coarse" in warning]


@pytest.mark.slow
def test_a_chart_that_ties_would_set_off_gets_a_warning():
    """One interval in 60 is a tie, and lies below this lower limit of 0.15 days."""
    design = {"chart": "shewhart(side=lower)", "limit": 29.85}
    result = steinsim.monitor(EVENTS, "exponential(mu=30)", between=True, **design)
    (warning,) = result.warnings
    assert float(re.search(r"ARL₀ is then about (\d+)", warning)[1]) == pytest.approx(
        60.7, rel=0.15
    )
