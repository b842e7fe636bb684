"""`between`: the days from each event of a list to the next."""

import datetime

import numpy as np

from steinsim._utils.textfile import at
from steinsim.data.observations import Observations, faultless
from steinsim.data.resample import dated_rows
from steinsim.data.time.date_column import Times
from steinsim.data.time.dates import parse_time
from steinsim.data.time.frequency import DAY
from steinsim.errors import InputError
from steinsim.results import Between

# What an interval of 0 counts as, as a share of the resolution. The mean of such intervals is a
# third, but it is the shortest ones that set off a chart of logs. This value keeps the false alarms
# of the default charts near their target; docs/measurements-monitor.md has the figures.
TIE = 0.1
_MILLISECONDS = {"week": 7 * DAY * 1000, "day": DAY * 1000, "hour": 3_600_000, "minute": 60_000}
_MILLISECONDS |= {"second": 1000, "millisecond": 1}
_SURELY_WEEKLY = 10  # intervals; fewer may all be whole weeks by chance


def check_event_times(times: Times | None) -> None:
    """Refuse times from which no intervals can be taken."""
    if times is None:
        raise InputError(
            "between needs the dates of several events, and none were found; name their column with"
            " --label, and write them like 2024-01-31"
        )
    if times.is_a_guess:
        raise InputError(f"between needs to be sure of the dates, but {times.note}")
    if times.unit in ("month", "quarter", "year"):
        raise InputError(f"between needs days or times, and the dates name only {times.unit}s")


def _resolution(times: Times, milliseconds: np.ndarray) -> str:
    """Return the longest unit of time of which every interval is a multiple."""
    may_be_weekly = times.unit == "week" or np.count_nonzero(milliseconds) >= _SURELY_WEEKLY
    units = [*_MILLISECONDS][0 if may_be_weekly else 1 :]
    return next(unit for unit in units if not (milliseconds % _MILLISECONDS[unit]).any())


def _open_days(times: Times, until: object) -> tuple[str, float]:
    """Return the end of the open interval, and its days. It is counted by the local clock."""
    with at("until"):
        end = parse_time(datetime.date.today() if until is None else until)
    if until is not None and end < times.starts[-1].astype("datetime64[D]"):
        raise InputError(f"until is {until}, which is before the last event, {times.dates[-1]}")
    days = (end - times.starts[-1]) / np.timedelta64(1, "D")
    return str(np.datetime_as_string(end, "auto")), max(float(days), 0.0)


def intervals(
    events: Observations, until: object, skip_missing: bool, notes: list[str]
) -> Observations:
    """Return a row for each interval, which has the date of the event that ends it."""
    assert events.times is not None
    events = events.part(dated_rows(events, events.times, skip_missing, notes))
    assert events.times is not None
    if len(events.positions) < 2:
        raise InputError(f"between needs two events or more, not {len(events.positions)}")
    milliseconds = np.round(1000 * np.diff(events.times.instants))
    resolution = _resolution(events.times, milliseconds)
    days = np.where(milliseconds, milliseconds, TIE * _MILLISECONDS[resolution]) / (1000 * DAY)
    end, open_days = _open_days(events.times, until)
    between: Between = {
        "resolution": resolution,
        "resolution_days": _MILLISECONDS[resolution] / (1000 * DAY),
        "ties": int((milliseconds == 0).sum()),
        "tie_days": TIE * _MILLISECONDS[resolution] / (1000 * DAY),
        "last_event": str(events.times.dates[-1]),
        "until": end,
        "until_is_today": until is None,
        "open_days": open_days,
    }
    return events.part(np.arange(1, len(events.positions)))._replace(
        counts=faultless("the interval", days),
        labels=events.times.dates[1:],
        rows=np.arange(1, len(days) + 1),
        column="days between events",
        between=between,
    )
