"""The verdict on a series that is left running. It retells the alarms, and so agrees with them."""

from collections.abc import Sequence

import xarray as xr

from steinsim.data.series import Series
from steinsim.monitoring.verdict import Verdict, change_in
from steinsim.notation import counted
from steinsim.results import Change, Episode, LikeliestChange, NewLevel


def is_left_running(result: xr.Dataset) -> bool:
    """Return whether a result takes its verdict from its episodes."""
    return bool(result.attrs.get("outbreaks") or "latest_fit" in result.attrs)


def _change(series: Series, episode: Episode, changes: Sequence[LikeliestChange]) -> Change:
    """An episode's change begins where a mixture chart puts it, or else with its first alarm."""
    alarm = episode["start_row"]
    start = min(
        (change["row"] for change in changes if change["alarm_row"] == alarm), default=alarm
    )
    first, latest, last = series.rows.searchsorted([start, alarm, episode["end_row"]]).tolist()
    return change_in(series, slice(first, last + 1), first, latest)


def _place(series: Series, row: int) -> str:
    """Name a row, by its number alone if it came before the series."""
    return (
        series.place(int(series.rows.searchsorted(row))) if row >= series.rows[0] else f"row {row}"
    )


def _new_level(series: Series, level: NewLevel, last_row: int, is_bounded: bool) -> str:
    """The fit ends at `last_row`, and the counts may have changed again since."""
    factor = f"{level['factor']:,.0f}" if level["factor"] >= 10 else f"{level['factor']:.2g}"
    quantity = "odds" if is_bounded else "counts" if series.exposure is None else "rates"
    return (
        f"From about {_place(series, level['row'])} to {_place(series, last_row)}, where the latest"
        f" fit ends, the {quantity} averaged {factor} times their earlier level, and that is now"
        " the baseline."
    )


def verdict_from_episodes(series: Series, result: xr.Dataset, is_bounded: bool) -> Verdict:
    """Return the verdict on the monitored rows, from a result that has its episodes."""
    episodes, latest_row = result.attrs["episodes"], series.place(-1)
    change = None
    sentences = [f"No alarm in {counted(len(series.rows), 'row')}, up to {latest_row}."]
    if episodes:
        latest = episodes[0]
        change = _change(series, latest, result.attrs.get("likeliest_changes", ()))
        start, end = (_place(series, latest[name]) for name in ("start_row", "end_row"))
        if latest["ongoing"]:
            sentences = [f"In alarm at {latest_row}{'' if start == end else f', since {start}'}."]
        else:
            sentences = [f"Not in alarm at {latest_row}; the last alarm was at {end}."]
        if change["row"] < latest["start_row"]:
            sentences.append(f"That episode probably began at {_place(series, change['row'])}.")
    if (fit := result.attrs.get("latest_fit")) and fit["new_level"]:
        sentences.append(_new_level(series, fit["new_level"], fit["last_row"], is_bounded))
    kinds = filter(None, result.variables["suggests"].values.tolist())
    return Verdict(list(dict.fromkeys(kinds)), change, " ".join(sentences))
