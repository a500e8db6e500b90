"""Labels of time other than a plain year: periods such as 2001-2003, and the days on which lives are counted."""

import re

from projmort.data import labels

# When in the year a population is counted. The mean of a year is treated as its middle.
START, MID, END = "start", "mid", "end"

_PERIOD = re.compile(r"(\d{4}) ?(?:[-/\u2010-\u2014_]|to) ?(\d{2}|\d{4})", re.ASCII)
_DATE = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?: 00:00(?::00)?)?|(\d\d?)[-/.](\d\d?)[-/.](\d{4})", re.ASCII
)
# Day and month, in either order. 1 July is left out, since it may as well be 7 January.
_DAYS = {(1, 1): START, (12, 31): END, (6, 30): MID}
_PHRASES = {
    START: r"(?<![\d.])0?1 ?(?:st|er)?\.? ?(?:of |de )?(?:jan(?:uary|uari?|vier)?|enero|gennaio)\b|"
    r"\bjan(?:uary|\.)? ?0?1(?: ?st)?\b|\b(?:start|beginning) of (?:the |each )?year|\bpjan",
    END: r"\b31 ?(?:st)?\.? ?(?:of |de )?(?:d[e\u00e9][czs](?:ember|embre)?|dici?embre)\b|"
    r"\bdec(?:ember|\.)? ?31(?: ?st)?\b|\b31[./]12\b|\bend[- ]of[- ](?:the |each )?year|\byear[- ]end\b",
    MID: r"\bmid(?:dle)?\b|\bmidyear|\b(?:mean|average|person[- ]years)\b|\b30 ?(?:th)?\.? ?jun|\b1 ?(?:st)?\.? ?jul|"
    r"\bjuly 1\b|\bjune 30\b|durchschnitt|medelfolk|middelfolk|me\u00f0almann|keskiv\u00e4ki",
}
# Dates of publication, of the reckoning of ages and of accounting years are not those of a count.
_OTHER_DATES = re.compile(
    r"\b(?:published|released|updated|modified|extracted|downloaded|accessed|created|revised|stand:|"
    r"years? end(?:ed|ing)|boundaries)[^;]{0,22}|(?<!by )(?<!and )(?<!, )\bage \(?(?:at|on)\b[^,;]{0,22}"
)
_JOINING = r"\b(?:as )?(?:at|on|of|per|am|au|op|the)\b"


def period_of(text: str) -> tuple[int, int] | None:
    """The first and last year that '2001-2003', '2001 to 03' or '2019/20' names."""
    if not (match := _PERIOD.fullmatch(text)) or (first := labels.year_of(match[1])) is None:
        return None
    last = int(match[2]) if len(match[2]) == 4 else first + (int(match[2]) - first) % 100
    return (first, last) if first <= last <= first + 25 else None


def date_of(text: str) -> tuple[int, str] | None:
    """The year of a date such as 31.12.2019, and whether it is the start, middle or end of that year."""
    if not (match := _DATE.fullmatch(text)):
        return None
    year, *parts = (match[1], match[2], match[3]) if match[1] else (match[6], match[4], match[5])
    low, high = sorted(map(int, parts))
    day = MID if match[1] and (int(match[2]), int(match[3])) == (7, 1) else _DAYS.get((low, high))
    return (int(year), day) if day and labels.year_of(year) else None


def is_time(text: str) -> bool:
    return bool(labels.year_of(text) or period_of(text) or date_of(text))


def _spaced(text: str) -> str:
    """pop_1jan as 'pop 1 jan'."""
    return re.sub(r"_|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " ", text.casefold())


def day_in(text: str) -> str | None:
    """The one time of year that a title or the name of a column or file speaks of."""
    text = _OTHER_DATES.sub(" ", _spaced(text))
    named = [day for day, phrase in _PHRASES.items() if re.search(phrase, text)]
    return MID if MID in named else named[0] if len(named) == 1 else None


def without_day(name: str) -> str:
    """'Population on 1 January' as 'population'."""
    text, found = re.subn(f"{_PHRASES[START]}|{_PHRASES[END]}", " ", _spaced(name))
    return re.sub(_JOINING, " ", text) if found else name
