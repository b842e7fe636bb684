"""The panels of a monitored series: its counts, and each chart."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from steinsim.charts.labels import stored_scheme
from steinsim.display.figures.spec import Band, HoverData, Line, Panel, Points, TextLabel
from steinsim.display.figures.style import GREY, Dash, Shape
from steinsim.display.tables.model import printable
from steinsim.monitoring.report.findings import limit_words
from steinsim.monitoring.result import baseline_of, each_chart, held_back_of, name_of
from steinsim.results import Between

MAX_POINTS = 4000  # of one line
_MOST_DOTS = 400
_REACH = 6  # how many limits from the centre line a chart's axis extends at most
_LEAST_RATIO, _LOG_REACH = 0.1, 1000  # a log axis begins here, and ends at so many limits at most
_INK, _BLUE, _RED, _ORANGE, _PURPLE = "#333333", "#0072B2", "#C1121F", "#E69F00", "#882255"
_PALE, _BASELINE_SHADE, _CHANGE_SHADE = "#AAAAAA", "#F0F0F0", "#FCF1DC"
_Kind = tuple[str, np.ndarray, str, Shape, float]  # a name, which rows, and their markers' look


def _shortened(text: str, most: int) -> str:
    """Return the text as printable, and cut to `most` characters with an ellipsis."""
    return printable(text if len(text) <= most else text[: most - 1] + "…")


def _extremes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return about `MAX_POINTS` positions that keep the outline of a series.

    A short one keeps all, and a long one its ends and the extremes of each stretch.
    """
    if len(x) <= MAX_POINTS:
        return np.arange(len(x))
    edges = np.linspace(x[0], x[-1], MAX_POINTS // 2, endpoint=False)
    starts = np.unique(np.searchsorted(x, edges))
    stretches = zip(starts, np.split(y, starts[1:]), strict=True)
    picked = [start + at for start, part in stretches for at in (part.argmin(), part.argmax())]
    return np.unique([0, len(x) - 1, *picked])


class _Rows:
    """The baseline's rows or the monitored ones, and marks on them."""

    def __init__(self, result: xr.Dataset, is_measured: bool) -> None:
        self.is_measured, self.noun = is_measured, "value" if is_measured else "count"
        self.rows = result.row.values
        self.counts = result["count"].values
        self.expected = result.expected.values
        names = [name for name in ("label", "time", "exposure", "n") if name in result]
        self.known = {name: result[name].values for name in names}

    def line(self, name: str, values: np.ndarray) -> Line:
        """Broken where rows are missing, unless the series is too long to show each row."""
        at = _extremes(self.rows, values)
        x, y = self.rows[at].astype(float), values[at].astype(float)
        if len(at) == len(values):
            gaps = np.flatnonzero(np.diff(x) > 1) + 1
            x, y = np.insert(x, gaps, x[gaps] - 1), np.insert(y, gaps, np.nan)
        return Line(name, x, y, _INK if len(values) <= _MOST_DOTS else _PALE)

    def level(self, name: str, values: np.ndarray, colour: str, dash: Dash) -> list[Line]:
        """A step for each row; nothing for a side that has no limit."""
        if not np.isfinite(values).any():
            return []
        at = _extremes(self.rows, values)
        if (values == values[0]).all():
            at = at[[0, -1]]
        x, y = (self.rows[at, None] + [-0.5, 0.5]).ravel(), values[at].repeat(2).astype(float)
        return [Line(name, x, np.where(np.isfinite(y), y, np.nan), colour, dash, 1.5)]

    def points(
        self, values: np.ndarray, kinds: Sequence[_Kind], **more: np.ndarray
    ) -> list[Points]:
        """Return markers for the rows of each kind. The pointer shows the row, and `more`."""
        known = {key: x for key, x in self.known.items() if key != "time"}
        details = {"row": self.rows, **known, self.noun: self.counts, **more}
        points = []
        for name, which, colour, shape, size in (kind for kind in kinds if kind[1].any()):
            at = np.flatnonzero(which)[_extremes(self.rows[which], values[which])]
            if len(self.rows) > _MOST_DOTS:  # or ordinary rows would hide the lines and the alarms
                colour, size = (colour, 0.6 * size) if name else (_PALE, 1.5)
            table = {f"detail_{column}": x[at] for column, x in enumerate(details.values())}
            hover = HoverData(table, [*table], [*zip(details, table, strict=True)], is_dense=True)
            points.append(Points(name, self.rows[at], values[at], colour, shape, size, hover))
        return points


def _whole_ticks(low: float, high: float, most: int = 6) -> list[tuple[float, str]]:
    """An axis of counts or rows has no fractions, and nothing below 0."""
    least_step = (high - low) / most
    power = 10 ** max(math.floor(math.log10(least_step)), 0)
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= least_step)
    ticks = range(math.ceil(max(low, 0) / step) * step, int(high) + 1, step)
    return [(float(tick), f"{tick:,}") for tick in ticks]


def _ticks(parts: Sequence[_Rows], is_large: bool) -> list[tuple[float, str]]:
    """At the starts of years, if there are several."""
    rows = np.concatenate([part.rows for part in parts])
    if "label" not in parts[0].known:
        return _whole_ticks(rows[0], rows[-1] + 0.5, 8 if is_large else 4)
    labels = np.concatenate([part.known["label"] for part in parts])
    at = np.arange(len(rows))
    if "time" in parts[0].known and not parts[0].is_measured:  # Events come at any pace.
        times = [part.known["time"] for part in parts if "time" in part.known]
        years = np.concatenate(times).astype("datetime64[Y]")
        starts = np.flatnonzero(years[1:] > years[:-1]) + 1
        at = starts if len(starts) > 2 else at
    longest = min(max(len(str(labels[each])) for each in at[[0, len(at) // 2, -1]]), 20)
    most = max((90 if is_large else 42) // (longest + 4), 2)
    at = at[::-1][:: math.ceil(len(at) / most)][::-1]  # so that the latest is among them
    return [(float(rows[each]), _shortened(str(labels[each]), 20)) for each in at]


def _framed(panel: Panel, parts: Sequence[_Rows], ends: Sequence[tuple[str, Line]]) -> Panel:
    """With ranges that hold all marks, and at the right the last values of some lines."""
    heights = np.concatenate([mark.y for mark in panel.marks()])
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    first, last = float(parts[0].rows[0]) - 0.5, float(parts[-1].rows[-1]) + 0.5
    height, width = (high - low) or 1.0, last - first
    scale = height if parts[0].is_measured and not panel.is_log_y else 0
    tags: list[TextLabel] = []
    gap = height * (0.06 if panel.is_large else 0.13)
    ends = [(name, line) for name, line in ends if np.isfinite(line.y[-1])]
    for name, line in sorted(ends, key=lambda end: end[1].y[-1]):
        y = max(line.y[-1], tags[-1].y + gap) if tags else line.y[-1]  # clear of the one below
        text = f"{name} {limit_words(line.y[-1:], scale)}"
        tags.append(TextLabel(last + 0.01 * width, y, text, line.colour))
    high = max([high, *(tag.y for tag in tags)])
    letters = max((len(tag.text) for tag in tags), default=0)
    share = 0.02 + letters * (0.0075 if panel.is_large else 0.019)
    return panel._replace(
        x_label="" if "label" in parts[0].known else "row",
        x_range=(first - 0.01 * width, last + width * share / (1 - share)),
        y_range=(low - 0.07 * height, high + 0.12 * height),
        x_ticks=_ticks(parts, panel.is_large),
        tags=tags,
    )


def _log_framed(panel: Panel, part: _Rows, ends: Sequence[tuple[str, Line]]) -> Panel:
    """As `_framed`, on a log scale, for a panel whose only limit is an upper one."""
    heights = np.concatenate([mark.y for mark in panel.marks()])
    low, high = float(np.nanmin(heights)) / 2, float(np.nanmax(heights)) * 3
    powers = range(math.ceil(math.log10(low)), math.floor(math.log10(high)) + 1)
    ticks = [(10.0**power, f"{10.0**power:,.10g}") for power in powers]
    return _framed(panel._replace(is_log_y=True), [part], ends)._replace(
        y_range=(low, high), y_ticks=ticks
    )


def _blank(title: str, y_label: str, is_large: bool) -> Panel:
    title = _shortened(title, 100 if is_large else 52)
    y_label = _shortened(y_label, 40 if is_large else 20)
    return Panel("", y_label, (0, 1), (0, 1), title=title, is_large=is_large)


def _is_shewhart(chart: xr.Dataset) -> bool:
    """Whether its statistic is the count itself."""
    (parsed,) = stored_scheme(chart.chart.item())
    return bool(chart.is_on_counts) and not parsed.uses_lam


def _baseline_marks(charted: xr.Dataset, baseline: _Rows) -> tuple[list[Line], list[Points]]:
    lcl, ucl = charted.lcl_by_row.values, charted.ucl_by_row.values
    is_special, is_left_out = charted.is_special.values, charted.is_left_out.values
    lines = [
        baseline.line(baseline.noun, baseline.counts),
        *baseline.level("expected", baseline.expected, _BLUE, "solid"),
        *baseline.level("baseline limits", lcl, GREY, "dotted"),
        *baseline.level("baseline limits", ucl, GREY, "dotted"),
    ]
    kinds: list[_Kind] = [
        ("", ~is_special & ~is_left_out, _INK, "circle", 4),
        ("left out", is_left_out, _PURPLE, "x", 9),
        ("special cause", is_special, _PURPLE, "square", 9),
    ]
    return lines, baseline.points(baseline.counts, kinds, expected=baseline.expected)


def _open_row(between: Between, row: int) -> xr.Dataset:
    """Return the open interval as one more row."""
    by_row = {"count": between["open_days"], "expected": np.nan, "label": between["until"]}
    return xr.Dataset({name: ("row", [value]) for name, value in by_row.items()}, {"row": [row]})


def counts_panel(result: xr.Dataset, title: str, is_large: bool = True) -> Panel:
    """Its limits after the baseline are those of the Shewhart chart, if there is one."""
    is_measured = "measurements" in result.attrs
    watched = _Rows(result, is_measured)
    parts, lines, points, bands = [watched], list[Line](), list[Points](), list[Band]()
    if (baseline := baseline_of(result)) is not None:
        parts.insert(0, _Rows(baseline, is_measured))
        lines, points = _baseline_marks(baseline, parts[0])
        bands.append(Band(parts[0].rows[0] - 0.5, parts[0].rows[-1] + 0.5, _BASELINE_SHADE))
    ends = [("expected", x) for x in watched.level("expected", watched.expected, _BLUE, "solid")]
    is_beyond = np.zeros(len(watched.rows), bool)
    for chart in each_chart(result):
        if _is_shewhart(chart):
            is_beyond |= chart.alarm.values
            for name, limits in (("LCL", chart.lcl_by_row), ("UCL", chart.ucl_by_row)):
                ends += [(name, x) for x in watched.level("limits", limits.values, _RED, "dashed")]
    lines += [watched.line(watched.noun, watched.counts), *(line for _, line in ends)]
    in_alarm = np.asarray(result.alarm.values.any(axis=0))
    kinds: list[_Kind] = [
        ("", ~in_alarm, _INK, "circle", 4),
        ("chart alarm", in_alarm & ~is_beyond, _ORANGE, "triangle", 9),
        ("beyond a limit", is_beyond, _RED, "diamond", 9),
    ]
    points += watched.points(watched.counts, kinds, expected=watched.expected)
    if (held_back := held_back_of(result)) is not None:
        parts.append(late := _Rows(held_back, is_measured))
        points += late.points(late.counts, [("incomplete", ~np.isnan(late.counts), GREY, "x", 8)])
    between = result.attrs.get("between")
    # The facts state an open interval that would dwarf the others, as that of an old list does.
    if between and 0 < between["open_days"] <= 3 * max(part.counts.max() for part in parts):
        parts.append(still_open := _Rows(_open_row(between, parts[-1].rows[-1] + 1), is_measured))
        points += still_open.points(
            still_open.counts, [("open interval", np.ones(1, bool), _BLUE, "triangle", 9)]
        )
    panel = _blank(title, result.column or watched.noun, is_large)._replace(
        lines=lines, points=points
    )
    panel = _framed(panel, parts, ends)
    low, high = panel.y_range
    captions = [TextLabel(band.left, high - 0.04 * (high - low), " baseline") for band in bands]
    if change := result.attrs["change"]:
        bands.append(Band(change["interval"][0] - 0.5, change["interval"][1] + 0.5, _CHANGE_SHADE))
        x = np.full(2, change["row"] - 0.5)
        name = "first alarm" if is_measured else "start of change"
        lines.append(Line(name, x, np.array([low, high]), _ORANGE, width=2))
    panel = panel._replace(lines=lines, bands=bands, tags=[*panel.tags, *captions])
    return panel if is_measured else panel._replace(y_ticks=_whole_ticks(low, high))


def chart_panel(chart: xr.Dataset) -> Panel:
    watched = _Rows(chart, "measurements" in chart.attrs)
    statistic, alarms = chart.statistic.values, chart.alarm.values
    centre = chart.centre_by_row.values
    limits = {"LCL": chart.lcl_by_row.values, "UCL": chart.ucl_by_row.values}
    distances = np.abs(np.array([*limits.values()]) - centre)
    reach = _REACH * distances[np.isfinite(distances)].max(initial=0) or np.inf
    drawn = statistic.clip(centre - reach, centre + reach)
    if is_log := bool(chart.get("is_ratio", False)):
        # In control such a statistic stays far below its limit, and after a change it multiplies.
        drawn = statistic.clip(
            min(_LEAST_RATIO, limits["UCL"].min()), _LOG_REACH * limits["UCL"].max()
        )
        centre = np.full(len(centre), np.nan)
    ends = [(name, x) for name in limits for x in watched.level(name, limits[name], _RED, "dashed")]
    kinds: list[_Kind] = [
        ("", ~alarms & (drawn == statistic), _INK, "circle", 3),
        ("alarm", alarms & (drawn == statistic), _RED, "diamond", 6),
    ]
    for colour, which in ((_RED, alarms), (_INK, ~alarms)):
        kinds.append(("above the axis", which & (drawn < statistic), colour, "triangle", 7))
        below = which & (drawn > statistic)
        kinds.append(("below the axis", below, colour, "inverted_triangle", 7))
    first = int(alarms.argmax())
    place = watched.known["label"][first] if "label" in chart else f"row {watched.rows[first]}"
    state = f"first alarm {place}" if alarms.any() else "no alarm"
    is_count = _is_shewhart(chart) and not watched.is_measured
    y_label = watched.noun if _is_shewhart(chart) else "statistic"
    panel = _blank(f"{name_of(chart)}: {state}", y_label, is_large=False)._replace(
        lines=[
            watched.line("statistic", drawn),
            *watched.level("centre", centre, _BLUE, "solid"),
            *(line for _, line in ends),
        ],
        points=watched.points(drawn, kinds, statistic=statistic),
    )
    if is_log:
        return _log_framed(panel, watched, ends)
    panel = _framed(panel, [watched], ends)
    return panel._replace(y_ticks=_whole_ticks(*panel.y_range)) if is_count else panel
