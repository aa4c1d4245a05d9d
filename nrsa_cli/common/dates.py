"""Reads a column of dates and times as seconds: since 1970 for dates, and since midnight for times alone."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
_YEAR_FIRST = "year-first"  # as 24-06-01 may be
DAY = 86_400
_LEAP_YEAR, _USUAL_YEAR = 1972, 1970  # for dates without a year
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_YEAR = r"(?:\d{4}|\d\d)"
_DATE = (
    r"\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d{4}\.\d\d?\.\d\d?"
    rf"|\d\d?/\d\d?/{_YEAR}|\d\d?-\d\d?-{_YEAR}|\d\d?\.\d\d?\.\d{{4}}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?[-/]{_MONTH}[-/]{_YEAR}|\d\d?\.? {_MONTH} \d{{4}}|{_MONTH}[-/ ]\d\d?(?:[-/ ]|, )\d{{4}}"
)
_GAP = "[ \xa0\u2009\u202f]"
_TIME = rf"\d+:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?|\.\d+)?(?:{_GAP}?[ap]m)?"
_OFFSET = r"[-+]\d\d(?::?\d\d)?"
_ZONE = rf"z| ?utc| ?gmt|{_OFFSET}"
_DURATION = r"[-+]\d+:[0-5]\d:[0-5]\d(?:\.\d+)?"  # its sign says that it is no time of day


def _pattern(zone_after_a_space: str) -> str:
    return (
        rf"(?i:(?P<date>{_DATE}|\d\d?/\d\d?(?= +\d+:))"
        rf"(?:(?:,?{_GAP}+|[t_])(?P<time>{_TIME})(?P<zone>{_ZONE}| (?:{zone_after_a_space}))?)?"
        rf"|(?P<clock>{_TIME}|{_DURATION}))"
    )


# Within a line, -1200 after a time may be the next column's number, while +0200 and -12:00 are zones.
MOMENT = _pattern(r"[-+]0\d(?:00|30|45)|[-+]\d\d:\d\d")
_MOMENT = re.compile(_pattern(r"[-+]\d\d:?\d\d"))
_EPOCH = date(1970, 1, 1).toordinal()
_LEAP_DAYS = ("02/29", "2/29", "29/02", "29/2")
_SINCE_EPOCH = 1e8  # seconds; a value above this is taken for a date when it is shown


class Calendar(NamedTuple):
    """The user's settings for dates whose order or year is ambiguous."""

    order: str | None = None
    year: int | None = None


class BadDate(Exception):
    """A date that cannot be read. `row` is its index in the column."""

    def __init__(self, row: int, what: str) -> None:
        super().__init__(what)
        self.row = row


class _Moment(NamedTuple):
    day: str | None  # as it is written
    seconds: float  # since midnight, in UTC if it has a zone
    has_zone: bool


def is_moment(text: str) -> bool:
    """Whether the text has the form of a date, a time of day, or a date followed by a time."""
    return _MOMENT.fullmatch(text) is not None


def is_date_and_time(first: str, second: str) -> bool:
    """Whether two fields are the two halves of one moment."""
    match = _MOMENT.fullmatch(f"{first} {second}")
    return bool(match and match["date"] == first and match["time"])


def column_seconds(texts: Sequence[str], calendar: Calendar) -> list[float]:
    """Returns a column of dates or times as seconds. Raises BadDate."""
    moments = [_moment(row, text) for row, text in enumerate(texts)]
    for row, moment in enumerate(moments):
        if (moment.day is None, moment.has_zone) != (moments[0].day is None, moments[0].has_zone):
            raise BadDate(row, f"'{texts[row]}' is not on the same clock as '{texts[0]}'; write them alike")
    if moments and moments[0].day is not None:
        return _of_dates(moments, calendar)
    times = [moment.seconds for moment in moments]
    if any(text[0] in "+-" for text in texts) or any(time > DAY for time in times):
        return times  # they are durations
    days = _periods_passed(times, DAY, "day; write durations as numbers, and times with their dates")
    return [time + DAY * day for time, day in zip(times, days, strict=True)]


def duration_text(seconds: float) -> str:
    """Writes a duration, to the nanosecond, in a form that cannot be taken for a time of day."""
    whole, nanoseconds = divmod(round(abs(seconds) * 1e9), 10**9)
    clock = f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}"
    return ("-" if seconds < 0 else "+") + clock + f".{nanoseconds:09}".rstrip("0").rstrip(".")


def rough_seconds(text: str) -> float | None:
    """Returns one moment as seconds. Day and month may be swapped, so it serves only to put rows in order."""
    for order in (MONTH_FIRST, DAY_FIRST):
        try:
            return column_seconds([text], Calendar(order))[0]
        except BadDate:
            continue
    return None


def shown(seconds: float) -> str:
    """Formats a number for a message, as a date if it is large enough to be one."""
    if not _SINCE_EPOCH < seconds < 100 * _SINCE_EPOCH:
        return f"{seconds:g}"
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")


def _moment(row: int, text: str) -> _Moment:
    match = _MOMENT.fullmatch(text)
    if match is None:
        raise BadDate(row, f"'{text:.40}' stands among dates or times, and is none; write them alike")
    zone = (match["zone"] or "").replace(":", "").strip()
    ahead = int(zone[:3]) * 3600 + int(zone[0] + "0" + zone[3:]) * 60 if zone[-1:].isdigit() else 0
    return _Moment(
        match["date"], _clock_seconds(match["time"] or match["clock"] or "0:00") - ahead, bool(zone)
    )


def _clock_seconds(text: str) -> float:
    if text[0] == "-":
        return -_clock_seconds(text[1:])
    digits = text.lower().rstrip("apm ").replace(",", ".")
    parts = [float(part) for part in digits.split(":")]
    if len(parts) == 2:
        parts = [0, *parts] if "." in digits else [*parts, 0]  # 1:30.5 is a stopwatch's
    hours, minutes, seconds = parts
    if text.lower().endswith("m"):
        hours = hours % 12 + (12 if text.lower().endswith("pm") else 0)
    return 3600 * hours + 60 * minutes + seconds


def _periods_passed(places: list[float], period: float, doubt: str) -> list[int]:
    """Returns how often a clock or a calendar has begun anew before each row.

    It has if it falls back by more than half its period. But replicates under each other fall back too. So a
    column that comes round to where it began must step over the period's end as it steps elsewhere.
    """
    counts = [0] * len(places)
    for row, (earlier, later) in enumerate(pairwise(places), 1):
        returns = later - earlier > period / 2 and counts[row - 1] > 0
        counts[row] = counts[row - 1] + (earlier - later > period / 2) - returns
    unwrapped = [place + period * count for place, count in zip(places, counts, strict=True)]
    if not any(counts) or max(unwrapped) - min(unwrapped) < period:
        return counts
    steps = {row: later - earlier for row, (earlier, later) in enumerate(pairwise(unwrapped), 1)}
    usual = median([step for row, step in steps.items() if step and counts[row] == counts[row - 1]] or [0])
    for row, step in steps.items():
        if counts[row] > counts[row - 1] and step > max(1.5 * usual, period / 24):
            raise BadDate(row, f"the time falls back, which may begin a replicate or the next {doubt}")
    return counts


def _of_dates(moments: list[_Moment], calendar: Calendar) -> list[float]:
    is_stated, count = bool(calendar.order), len(moments)
    order = calendar.order or _inferred_order(moments)
    places = _in_order(moments, order, [_LEAP_YEAR] * count, is_stated)
    if not all(re.fullmatch(r"\d+/\d+", moment.day or "") for moment in moments):
        passed = [0] * count
    else:
        passed = _periods_passed(places, 366 * DAY, "year; write the dates with their years")
    leap_days = (n for moment, n in zip(moments, passed, strict=True) if moment.day in _LEAP_DAYS)
    first = calendar.year or next((_LEAP_YEAR - n for n in leap_days), _USUAL_YEAR)
    return _in_order(moments, order, [first + n for n in passed], is_stated)


def _inferred_order(moments: list[_Moment]) -> str:
    """Returns the one order in which the dates exist, or in which time runs evenly or steadily."""
    readings, faults = dict[str, list[float]](), list[BadDate]()
    for order in (MONTH_FIRST, DAY_FIRST, _YEAR_FIRST):
        try:
            seconds = _in_order(moments, order, [_LEAP_YEAR] * len(moments), is_stated=False)
        except BadDate as fault:
            faults += [fault] if order != _YEAR_FIRST else []
            continue
        if seconds not in readings.values() and (order != _YEAR_FIRST or _is_shortest(seconds, readings)):
            readings[order] = seconds
    if not readings:
        raise max(faults, key=lambda fault: fault.row)
    return next(iter(readings)) if len(readings) == 1 else _settled(moments, readings)


def _is_shortest(seconds: list[float], readings: dict[str, list[float]]) -> bool:
    """A short year seldom comes first. That is considered only where it would make days of years."""
    spans = [max(other) - min(other) for other in readings.values()]
    return max(seconds) - min(seconds) < min(spans, default=0)


def _in_order(moments: list[_Moment], order: str, years: list[int], is_stated: bool) -> list[float]:
    """Reads the dates in one order. `years` has a year for each, in case it has none."""
    seconds = []
    for row, (moment, year) in enumerate(zip(moments, years, strict=True)):
        try:
            seconds.append(DAY * _day_number(moment.day or "", order, year, is_stated) + moment.seconds)
        except ValueError:
            raise BadDate(
                row, f"'{moment.day}' is no date if the column is read {order}; correct it"
            ) from None
    return seconds


@lru_cache(maxsize=4096)
def _day_number(text: str, order: str, usual_year: int, is_stated: bool) -> int:
    """Returns the days since 1970. Raises ValueError."""
    first, second, third = [*re.findall(r"\d+|[a-z]+", text.lower()), str(usual_year)][:3]
    has_short_ends = len(first) == len(third) == 2
    if order == _YEAR_FIRST and not has_short_ends:
        raise ValueError(text)
    if order == _YEAR_FIRST or (first.isdigit() and len(first) == 4):
        year, month, day = first, second, third
    elif first.isalpha():
        month, day, year = first, second, third
    elif second.isalpha() or order == DAY_FIRST or ("." in text and not is_stated):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return date(century + int(year), month_number, int(day)).toordinal() - _EPOCH


def _settled(moments: list[_Moment], readings: dict[str, list[float]]) -> str:
    for runs_on in (_crosses_midnight, _rises):
        fitting = [order for order, seconds in readings.items() if runs_on(moments, seconds)]
        if len(fitting) == 1:
            return fitting[0]
    row = next(row for row, each in enumerate(zip(*readings.values(), strict=True)) if len(set(each)) > 1)
    day, remedy = moments[row].day, f"add 'dates: {DAY_FIRST}' or 'dates: {MONTH_FIRST}'"
    if _YEAR_FIRST in readings:
        raise BadDate(
            row, f"'{day}' may begin with its year; if so, write that in full, and if not, {remedy}"
        )
    raise BadDate(row, f"the day and the month of '{day}' could be swapped; {remedy}")


def _crosses_midnight(moments: list[_Moment], seconds: list[float]) -> bool:
    """Whether the step to each new date is like the steps within a day."""
    within, between = list[float](), list[float]()
    for (earlier, later), (start, end) in zip(pairwise(moments), pairwise(seconds), strict=True):
        (within if earlier.day == later.day else between).append(abs(end - start))
    return bool(within and between) and max(between) <= 2 * max(within)


def _rises(moments: list[_Moment], seconds: list[float]) -> bool:
    """Whether the dates are sorted, up or down. That takes four, since fewer may be sorted by chance."""
    is_sorted = seconds in (sorted(seconds), sorted(seconds, reverse=True))
    return len({moment.day for moment in moments}) >= 4 and is_sorted
