"""What the heading of a column suggests that it holds."""

import re

from steinsim.data.cells import plain

COUNT_NAMES = ("count", "counts")
TIME_NAMES = re.compile(
    r"\b(date|datum|fecha|time|timestamp|day|week|month|quarter|year|jahr|period|hour|t|id|no|nr|index|row|sample|label)\b"
)
_UNITS = {
    "week": r"\w*weeks?|wk|kw|\w*woche|semaine|semana|yearwk",
    "month": r"\w*month|mon|monat|mois|mes|yyyymm",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "day": r"date|datum|fecha|day|tag|jour|d[ií]a",
    "year": r"(iso|epi|mmwr)?year|yr|(melde)?jahr|ann[eé]e|a[nñ]o|anno|jaar",
}
_KINDS = {
    "date": r"date|datum|fecha",
    "events": r"counts?|cases|deaths|events|infections|defects|defectives|failures|errors|falls"
    r"|incidents|accidents|visits|admissions|attendances|calls|anzahl|f[aä]lle|cas|casos|freq"
    r"|frequency|total|n",
    "trait": r"id|age|alter|[aâ]ge|edad|weight|height|bmi|los|stay|duration|score|sex|code|zip",
    "items": r"n|size|tested|tests|inspected|examined|trials|denominator|denom|sampled|items"
    r"|operations|procedures|births|total",
    "exposure": r"exposure|offset|population|pop|einwohner|\w*days|\w*tage|hours|years|at risk"
    r"|beds|census|volume|area|miles|km|units|admissions|discharges|opportunities",
    "group": r"ward|unit|site|hospital|trust|region|state|county|country|district|area|group"
    r"|department|line|machine|plant|shift|station|location|org|disease|series",
}


def words_of(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))))


def suggests(heading: str, kind: str) -> bool:
    return bool(re.search(rf"\b({_KINDS[kind]})\b", words_of(heading)))


def unit_in(heading: str) -> str:
    """The unit of time that a heading mentions, if any."""
    words = words_of(heading)
    return next((unit for unit, name in _UNITS.items() if re.search(rf"\b({name})\b", words)), "")


def unit_named(heading: str) -> str:
    """The unit of time that a heading is the name of: "ISO week" is one, "cases per week" not."""
    extras = r"\b(iso|epi|mmwr|calendar|report|reporting|number|num|no|nr|name|of (year|month))\b"
    words = " ".join(re.sub(extras, " ", words_of(heading)).split())
    return next((unit for unit, name in _UNITS.items() if re.fullmatch(name, words)), "")
