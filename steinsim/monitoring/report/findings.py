"""What the text and the figures both say about a result of `monitor`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from steinsim.charts.labels import stored_scheme
from steinsim.data.cells import listed
from steinsim.display.tables.model import TableBlock, printable
from steinsim.display.tables.rounding import rounded_down, with_error
from steinsim.display.text.designs import (
    attained_text,
    early_medians,
    price_table,
    promise,
    real_range,
)
from steinsim.display.text.fits import days_text, ties_text, to_scale
from steinsim.monitoring.result import baseline_of, each_chart, held_back_of, name_of
from steinsim.notation import counted, lam_prefix, limit_text, number_label
from steinsim.results import Between, Episode

MOST_STRETCHES = 200  # a longer list gives only the latest
MOST_EPISODES = 10
EPISODES_TITLE = "Episodes, the latest first"


def _span(first: int, last: int, labels: Sequence[str | None]) -> str:
    """Name the rows from `first` to `last`, with the labels of those two if they say more."""
    rows = [str(row) for row in dict.fromkeys((first, last))]
    text = f"row {first}" if len(rows) == 1 else f"rows {first}–{last}"
    names = [str(label) for label in labels[: len(rows)] if label is not None]
    return text if names in ([], rows) else printable(f"{text} ({' to '.join(names)})")


def stretch(result: xr.Dataset, first: int, last: int) -> str:
    """The rows between two positions, with their labels."""
    numbers, labels = result.row.values, result.get("label", result.row).values
    return _span(numbers[first], numbers[last], labels[[first, last]].tolist())


def _stretches(result: xr.Dataset, flags: np.ndarray) -> str:
    at = np.flatnonzero(flags)
    if not len(at):
        return "none"
    breaks = np.flatnonzero(np.diff(result.row.values[at]) > 1)
    ends = np.column_stack([at[np.append(0, breaks + 1)], at[np.append(breaks, -1)]])
    named = [stretch(result, first, last) for first, last in ends[-MOST_STRETCHES:]]
    if len(named) == 1:
        return named[0]
    text = "rows " + ", ".join(each.partition(" ")[2] for each in named)
    if len(ends) <= MOST_STRETCHES:
        return text
    earlier = counted(len(ends) - MOST_STRETCHES, "run")
    return f"{earlier} from {stretch(result, at[0], at[0])} on (see --json), then {text}"


def subject(result: xr.Dataset) -> str:
    """What was counted, and where."""
    column = result.column or ("measurements" if "measurements" in result.attrs else "counts")
    return printable(f"{column} in {result.source}" if result.source else column)


def _against_expected(episode: Episode, result: xr.Dataset) -> str:
    observed, expected, excess = episode["observed"], episode["expected"], episode["excess"]
    if measurements := result.attrs.get("measurements"):
        mean, usual = (to_scale(value, measurements["sd"]) for value in (observed, expected))
        several = "a mean of " * (episode["end_row"] > episode["start_row"])
        return f"{several}{mean}{' days' * ('between' in result.attrs)} against {usual} expected"
    # With two digits of the smaller number, rounding cannot hide the direction.
    decimals = max(1 - math.floor(math.log10(min(abs(excess), expected))), 0) if excess else 0
    expected = round(expected, decimals)  # so that the printed numbers add up
    return (
        f"{observed:,} counted against {expected:,.{decimals}f} expected"
        f" ({observed - expected:+,.{decimals}f})"
    )


def _episode_text(episode: Episode, result: xr.Dataset, names: dict[str, str]) -> str:
    labels = episode["start_label"], episode["end_label"]
    rows = _span(episode["start_row"], episode["end_row"], labels)
    direction = episode["direction"].capitalize()
    if "between" in result.attrs:  # "Down" could be taken for fewer events.
        direction = {"Up": "Longer intervals", "Down": "Shorter intervals"}.get(
            direction, direction
        )
    ongoing = ", ongoing" * episode["ongoing"]
    text = f"{direction} in {rows}{ongoing}: {_against_expected(episode, result)}."
    if len(names) == 1:
        return text
    charts = ", ".join(names.get(chart, chart) for chart in episode["charts"])
    return printable(f"{text} Charts: {charts}.")


def episodes(result: xr.Dataset, most: int = MOST_EPISODES) -> list[str]:
    """A sentence or two for each of the `most` latest episodes, and one for all the others."""
    names = {chart.chart.item(): name_of(chart) for chart in each_chart(result)}
    texts = [_episode_text(episode, result, names) for episode in result.episodes[:most]]
    if earlier := result.episodes[most:]:
        row = earlier[-1]["start_row"]
        first = _span(row, row, [earlier[-1]["start_label"]])
        count = counted(len(earlier), "earlier episode")
        texts.append(f"And {count}, from {first} on; --episodes FILE writes them all.")
    return texts


def special_causes(result: xr.Dataset) -> str:
    """Empty if there are none, or there is no baseline."""
    baseline = baseline_of(result)
    if baseline is None or not baseline.is_special.any():
        return ""
    return _stretches(baseline, baseline.is_special.values)


def _outbreaks_left_out(result: xr.Dataset, rows: Sequence[int]) -> str:
    """Name rows of the baseline or later ones that a fit has left out."""
    if not rows:
        return "no outbreak left out"
    parts = [part for part in (baseline_of(result), result) if part is not None]
    numbers = np.union1d(rows, np.concatenate([part.row.values for part in parts]))
    known = {row: label for part in parts for row, label in _labelled_rows(part)}
    labels = np.array([known.get(row) for row in numbers.tolist()], object)
    axis = xr.Dataset(coords={"row": numbers, "label": ("row", labels)})
    return f"left out as outbreaks: {_stretches(axis, np.isin(numbers, rows))}"


def _labelled_rows(part: xr.Dataset) -> Iterator[tuple[int, object]]:
    return zip(part.row.values.tolist(), part.get("label", part.row).values.tolist(), strict=True)


def _baseline_facts(result: xr.Dataset) -> Iterator[tuple[str, str]]:
    if (baseline := baseline_of(result)) is None:
        return
    latest, left_out = result.attrs.get("latest_fit"), result.baseline.get("left_out")
    remarks = [] if left_out is None else [_outbreaks_left_out(result, left_out)]
    if not latest:
        causes = special_causes(result)
        remarks.append(f"special causes at {causes}" if causes else "no special cause")
    yield "Baseline", "; ".join([stretch(baseline, 0, -1), *remarks])
    if latest and latest["last_row"] > baseline.row[-1]:
        remarks = [] if left_out is None else [_outbreaks_left_out(result, latest["left_out"])]
        rows = _span(latest["first_row"], latest["last_row"], ())
        yield "Latest fit", "; ".join([rows, *remarks])


def _open_interval(between: Between) -> str:
    today = " (today; --until sets another date)" * between["until_is_today"]
    share = "under 0.1%" if between["open_chance"] < 0.001 else f"{between['open_chance']:.1%}"
    return printable(
        f"{days_text(between['open_days'])} from the last event, {between['last_event']}, to"
        f" {between['until']}{today}, not judged. The model expects"
        f" {days_text(between['expected_days'])}, and {share} of intervals to last this long"
    )


def facts(result: xr.Dataset) -> list[tuple[str, str]]:
    known = [("Charted", subject(result)), *_baseline_facts(result)]
    model = f"{result.model}, for each unit of exposure" if "exposure" in result else result.model
    known.append(("Monitored", stretch(result, 0, -1)))
    if (held_back := held_back_of(result)) is not None:
        counts = ["missing" if np.isnan(x) else f"{x:.10g}" for x in held_back["count"].values]
        so_far = f"not judged; so far {listed(counts)}"
        known.append(("Incomplete", f"{stretch(held_back, 0, -1)}, {so_far}"))
    if between := result.attrs.get("between"):
        known += [("Timed", ties_text(between)), ("Open interval", _open_interval(between))]
    return [*known, ("Model", printable(model))]


def _rounded(limit: float) -> str:
    """At large means a Stein chart's limits are close to 1, and need more digits."""
    if abs(limit) >= 1000:
        return f"{limit:,.0f}"
    zeros = -math.floor(math.log10(abs(limit - 1) or 1))
    return f"{limit:.{max(4, zeros + 2)}g}"


def limit_words(values: np.ndarray, scale: float = 0) -> str:
    """A limit, or the range in which it moves. For measurements, `scale` sets the decimals."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return "none"
    ends = finite.min(), finite.max()
    return " to ".join(dict.fromkeys(to_scale(x, scale) if scale else _rounded(x) for x in ends))


def _limits_scale(chart: xr.Dataset) -> float:
    return float(chart.limit) if "measurements" in chart.attrs else 0


def alarm_table(result: xr.Dataset) -> TableBlock:
    has_limits = bool(np.isfinite(result.limit).any())
    rows = [
        [
            name_of(chart),
            *([limit_text(chart.limit.item())] if has_limits else []),
            limit_words(chart.lcl_by_row.values, _limits_scale(chart)),
            limit_words(chart.ucl_by_row.values, _limits_scale(chart)),
            f"{chart.alarm.values.sum():,}",
            "in alarm" if chart.alarm.values[-1] else "",
        ]
        for chart in each_chart(result)
    ]
    limit = ["limit"] if has_limits else []
    columns = ["chart", *limit, "LCL", "UCL", "alarms", "now"]
    lam = f"{lam_prefix(result.chart.values.tolist())}λ = {number_label(result.lam)}"
    restarts = ", restarted after each alarm" if result.attrs.get("restart") else ""
    charts = (stored_scheme(label)[0] for label in result.chart.values.tolist())
    if result.attrs.get("outbreaks") and not any(chart.uses_lam for chart in charts):
        return TableBlock(f"Charts{restarts}", columns, rows)
    return TableBlock(f"Charts, with {lam}{restarts}", columns, rows)


def percent(chance: float, se: float) -> str:
    """A chance too near 0 or 1 for the simulation to measure is given as a bound."""
    margin = max(4 * se, 0.001)
    if chance < margin:
        return f"less than {max(chance + 3 * se, margin):.1%}"
    if chance > 1 - margin:
        return f"more than {min(chance - 3 * se, 1 - margin):.1%}"
    return f"roughly {chance:.1%}"


def _by_chance(result: xr.Dataset) -> str:
    """Compare the alarms on a rolling baseline with those that its limits allow for."""
    rows, alarms = result.sizes["row"], int(result.alarm.values.any(axis=0).sum())
    if not result.restart or result.joint_arl0_is_lower_bound:
        return ""
    expected = rows / result.joint_arl0
    return (
        f"The limits are set for one false alarm in {result.joint_arl0:,.0f} rows, which makes"
        f" about {expected:,.{max(-math.floor(math.log10(expected)), 1)}f} in"
        f" {counted(rows, 'row')}. Rows in alarm here: {alarms:,}."
    )


def lead_to_outbreaks(result: xr.Dataset) -> list[str]:
    """Point out `--outbreaks` where charts that never restart have gone into alarm."""
    if result.attrs.get("restart") or not result.episodes:
        return []
    remedy = "To watch a running series for rises, use --outbreaks."
    if "measurements" in result.attrs:
        remedy = "With --restart they begin again after each alarm."
    return [f"These charts do not restart, so an alarm can outlast its cause. {remedy}"]


def takes_model_as_true(result: xr.Dataset) -> str:
    """For measurements, nothing allows for the error of a fit."""
    return f"The limits take the {'fitted ' * bool(result.baseline)}model as true."


def false_alarms(result: xr.Dataset) -> str:
    if "latest_fit" in result.attrs and (by_chance := _by_chance(result)):
        return by_chance
    arl0 = result.joint_arl0
    stated = (
        f"above {rounded_down(arl0, result.joint_arl0_se)}"
        if result.joint_arl0_is_lower_bound
        else with_error(arl0, result.joint_arl0_se)
    )
    if "false_alarm_chance" not in result.attrs:  # a result kept from release 0.1.0
        return f"Joint ARL₀: {stated}."
    chance = percent(result.false_alarm_chance, result.false_alarm_chance_se)
    rows = counted(result.false_alarm_rows, "row")
    alarm = f"In control, {rows} would give a false alarm with a chance of {chance}"
    early, guarantee = result.attrs.get("early_alarms"), result.attrs.get("guarantee")
    real = None
    if (as_fitted := result.attrs.get("false_alarm_chance_as_fitted")) is not None:
        stated += ", if the fitted model is exactly true"
        alarm += f", the estimates' error included ({as_fitted:.1%} without it)"
        real = result.attrs["real_arl0"]
    elif result.attrs.get("baseline") and "measurements" not in result.attrs:
        alarm += ", if the fitted model is true"
    sentences = [
        f"Joint ARL₀: {stated}.",
        *(f"{own['chart']}: {attained_text(own)}." for own in result.attrs.get("attained", ())),
        early_medians(early) if early else "",
        real_range(real, result.sizes["chart"] > 1) if real else "",
        f"{alarm}.",
        takes_model_as_true(result) if "measurements" in result.attrs else "",
        promise(guarantee) if guarantee else "",
    ]
    return " ".join(filter(None, sentences))


def price_tables(result: xr.Dataset) -> list[TableBlock]:
    """None without a guarantee."""
    guarantee = result.attrs.get("guarantee")
    return [price_table(guarantee, result.chart.values.tolist())] if guarantee else []
