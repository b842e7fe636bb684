"""One date, in its usual spellings."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.data.cells import DAY_ZERO, cell_text, normalised
from steinsim.errors import InputError

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)(s|rs?)?"
    r"(day|sday|nesday|urday|ntag|enstag|ttwoch|nnerstag|eitag|mstag|nntag|tag)?\b[.,]* *"
)
_LEAD = re.compile(r"^(w/[ce]|week (of|ending|beginning|commencing|starting)) ")
_CLOCK = re.compile(
    r"(?:t|,? |, ?| at )(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_WEEK_WORD = r"(?:w|wk|kw|cw|week|woche|semaine|semana)"
DAY_AND_MONTH = re.compile(r"(?<![\d./-])(\d\d?) ?([-/.]) ?(\d\d?) ?\2 ?(\d{4}|\d\d)(?!\d)")
_LAST_SHORT_YEAR = 44  # 44 is 2044, and 45 is 1945
_YEARS = range(1500, 2300)
_SPREADSHEET_DAYS = range(25_569, 60_000)  # from 1970; 20241 may be a week
GROUPED_DAY_NUMBER = re.compile(r"'?(\d\d)[\s',.](\d{3})(?:[.,]0+)?")  # such as 45,292
_LENGTHS = {
    "second": (1, "s"),
    "day": (1, "D"),
    "week": (7, "D"),
    "month": (1, "M"),
    "quarter": (3, "M"),
    "year": (12, "M"),
}


class DateStyle(NamedTuple):
    """How dates are written, which one date cannot tell but its column may."""

    order: str = "dmy"
    unit: str = ""  # what the heading names: under "week", 2024-05 and 202405 are weeks
    sunday_weeks: bool = False  # the weeks of the US CDC, not those of ISO 8601
    day_zero: datetime.datetime = DAY_ZERO


class ParsedDate(NamedTuple):
    """The second, day, week, month, quarter or year that a date names."""

    start: datetime.datetime  # by the local clock
    unit: str
    to_instant: float = 0.0  # seconds to add for the true order: the zone, and parts of a second

    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """Return its first second, and the first one after it."""
        length, code = _LENGTHS[self.unit]
        start = np.datetime64(self.start, "s")
        return start, (start.astype(f"datetime64[{code}]") + length).astype("datetime64[s]")


@lru_cache(maxsize=2**10)
def _month_named(word: str) -> int:
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    if len(word) < 3 or len(months) != 1:
        raise ValueError(word)
    return months[0]


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
    if year not in _YEARS:
        raise ValueError(digits)
    return year


def _day(year: str, month: str | int, day: str | int = 1, unit: str = "day") -> ParsedDate:
    return ParsedDate(datetime.datetime(_year(year), int(month), int(day)), unit)


def _week(year: str, week: str, style: DateStyle) -> ParsedDate:
    if not style.sunday_weeks:
        return ParsedDate(datetime.datetime.fromisocalendar(_year(year), int(week), 1), "week")
    fourth = datetime.datetime(_year(year), 1, 4)
    start = fourth + datetime.timedelta(7 * (int(week) - 1) - fourth.isoweekday() % 7)
    if (start + datetime.timedelta(3)).year != fourth.year:
        raise ValueError(week)
    return ParsedDate(start, "week")


def _part_of_year(year: str, part: str, style: DateStyle) -> ParsedDate:
    if style.unit == "week":
        return _week(year, part, style)
    if style.unit == "quarter":
        return _day(year, 3 * int(part) - 2, unit="quarter")
    return _day(year, part, unit="month")


def _from_digits(digits: str, style: DateStyle) -> ParsedDate | None:
    if len(digits) == 8:
        return _day(digits[:4], digits[4:6], digits[6:])
    if len(digits) == 6 and style.unit:
        return _part_of_year(digits[:4], digits[4:], style)
    if len(digits) == 4 and style.unit in ("year", "day"):
        return _day(digits, 1, unit="year")
    if style.unit and len(digits) == 5 and int(digits) in _SPREADSHEET_DAYS:
        return ParsedDate(style.day_zero + datetime.timedelta(int(digits)), "day")
    return None


def _from_numbers(text: str, style: DateStyle) -> ParsedDate | None:
    if match := re.fullmatch(r"(\d+)(\.0)?", text):
        return _from_digits(match[1], style)
    if match := GROUPED_DAY_NUMBER.fullmatch(text):
        return _from_digits(match[1] + match[2], style)
    if match := re.fullmatch(r"(\d{4}) ?([-/. ]) ?(\d\d?) ?\2 ?(\d\d?)\.?(/\d{4}-.{5})?", text):
        return _day(match[1], match[3], match[4])
    if match := DAY_AND_MONTH.fullmatch(text.removesuffix(".")):
        parts = dict(zip(style.order, match.group(1, 3, 4), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    if "." in text and not (style.unit and re.fullmatch(r"\d{4}\.\d\d|\d\d\.\d{4}", text)):
        return None  # a decimal number
    if match := re.fullmatch(r"(\d{4})[-/._ ](\d\d?)", text):
        return _part_of_year(match[1], match[2], style)
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return _part_of_year(match[2], match[1], style)
    return None


def _from_words(text: str, style: DateStyle) -> ParsedDate | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", text)
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text))
    if match := re.fullmatch(rf"(\d{{4}}) {_WEEK_WORD} (\d\d?)( [1-7])?", words):
        week = _week(match[1], match[2], style)
        if match[3]:
            return ParsedDate(week.start + datetime.timedelta(int(match[3]) - 1), "day")
        return week
    if match := re.fullmatch(rf"{_WEEK_WORD} (\d\d?) (\d{{4}})", words):
        return _week(match[2], match[1], style)
    if match := re.fullmatch(r"(\d{4}) ([qm]) (\d\d?)", words):
        unit = "quarter" if match[2] == "q" else "month"
        return _part_of_year(match[1], match[3], DateStyle(unit=unit))
    if match := re.fullmatch(r"q (\d) (\d{4})", words):
        return _part_of_year(match[2], match[1], DateStyle(unit="quarter"))
    if match := re.fullmatch(r"(\d{4}) 年 (\d\d?) 月(?: (\d\d?) 日)?", words):
        return _day(match[1], match[2], match[3] or 1, "day" if match[3] else "month")
    if match := re.fullmatch(r"(\d{4}) ([a-z]+)(?: (\d\d?))?", words):
        return _day(match[1], _month_named(match[2]), match[3] or 1, "day" if match[3] else "month")
    if match := re.fullmatch(r"(\d\d?) ([a-z]+) (\d{4}|\d\d)", words):
        return _day(match[3], _month_named(match[2]), match[1])
    if match := re.fullmatch(r"([a-z]+)(?: (\d\d?))? (\d{4}|\d\d)", words):
        return _day(match[3], _month_named(match[1]), match[2] or 1, "day" if match[2] else "month")
    return None


@lru_cache(maxsize=2**14)
def _calendar_date(text: str, style: DateStyle) -> ParsedDate | None:
    text = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    text = _WEEKDAY.sub("", _LEAD.sub("", text.removeprefix("'")))
    text = re.sub("[‐‑–]", "-", text)
    return _from_words(text, style) if re.search(r"[^\W\d_]", text) else _from_numbers(text, style)


def _at_clock(day: ParsedDate, clock: re.Match[str]) -> ParsedDate:
    hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + (12 if half == "p" else 0) if half else int(hour)
    if hours > 24 or int(minute) > 59:
        raise ValueError(clock[0])
    start = day.start + datetime.timedelta(0, 3600 * hours + 60 * int(minute) + int(second or 0))
    zone = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
    part = float(fraction.replace(",", ".")) if fraction else 0.0
    return ParsedDate(start, "second", part + (zone if sign == "-" else -zone))


def read_date(cell: str, style: DateStyle) -> ParsedDate | None:
    """Return the date in a cell, or None if the cell is no date in that style."""
    try:
        if (iso := _ISO.fullmatch(cell)) and " 24:" not in cell:
            return ParsedDate(datetime.datetime.fromisoformat(cell), "second" if iso[1] else "day")
        text = normalised(cell)
        clock = _CLOCK.search(text)
        day = _calendar_date(text[: clock.start()] if clock else text, style)
        return _at_clock(day, clock) if day and clock else day
    except ValueError:
        return None


def user_date(value: object, style: DateStyle | None = None) -> ParsedDate | None:
    """Read a date in an option. Unless the style has an order, it must not be ambiguous."""
    text = cell_text(value)
    style = style or DateStyle(order="")
    if len(text) == 4:
        style = style._replace(unit="year")
    if style.order and (moment := read_date(text, style)):
        return moment
    readings = {read_date(text, style._replace(order=order)) for order in ("dmy", "mdy")} - {None}
    if len(readings) > 1:
        raise InputError(
            f"day and month cannot be told apart in {text!r}; write it as year-month-day"
        )
    return readings.pop() if readings else None


def parse_time(value: object) -> np.datetime64:
    """Return when a date, week, month or year begins, given text or a Python or numpy date."""
    if (moment := user_date(value)) is None:
        raise InputError(f"{value!r} is not a date; write it like 2024-01-31")
    return moment.span()[0]
