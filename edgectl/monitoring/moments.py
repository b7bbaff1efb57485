"""A past time as people type it, and as they read it, in the site's zone."""

import re
from datetime import date, datetime, timedelta, tzinfo
from pathlib import Path

from edgectl.importers.dates import Written, read_dates
from edgectl.importers.spelling import Spelling
from edgectl.importers.table import Table
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_AGO = re.compile(
    r"(\d{1,3}(?:\.\d+)?|an?) ?(s|sec|second|m|min|minute|h|hr|hour|d|day|w|week)s?(?: ago)?"
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WORDS = {"noon": "12:00", "midnight": "00:00"}
_YEARLESS = re.compile(r"(\d\d?\.? [a-z]{3,9}|[a-z]{3,9} \d\d?),?( \d\d?(?::\d\d| ?[ap]\.?m).*)?")
_CLOCK = re.compile(r"\d\d?(?::\d\d| ?[ap]\.?m).*")


def shown(moment: float, zone: tzinfo) -> str:
    local = datetime.fromtimestamp(moment, zone)
    return f"{local:%Y-%m-%d %H:%M}{f':{local:%S}' if local.second else ''} {local:%Z}"


def read_moment(text: str, zone: tzinfo, now: float) -> float:
    """Where the day or the year is left out, it is the latest one that has passed."""
    words = [_WORDS.get(word, word) for word in text[:100].lower().split() if word != "at"]
    if words == ["now"]:
        return now
    if ago := _AGO.fullmatch(" ".join(words)):
        return now - (1 if ago[1].isalpha() else float(ago[1])) * _UNITS[ago[2][0]]
    today = datetime.fromtimestamp(now, zone).date()
    for spelling in _spellings(words, today):
        readings = _readings(_written(spelling, text), zone, text)
        if min(readings) <= now:
            break
    if len(readings) > 1:
        first, second = (datetime.fromtimestamp(at, zone).isoformat() for at in sorted(readings))
        raise InputError(
            f"{quoted(text)} came twice, when the clocks went back. Give {first} or {second}"
        )
    return readings.pop()


def _spellings(words: list[str], today: date) -> list[str]:
    """The text with a whole date in it; where that date is implied, the newest choices first."""
    for place, word in enumerate(words):
        rest = " ".join(words[:place] + words[place + 1 :])
        backs = _days_back(word, today)
        if backs and (not rest or _is_clock(rest)):
            return [f"{today - timedelta(back)} {_clock(rest or '0')}" for back in backs]
    text = " ".join(words)
    if _is_clock(text):
        return [f"{today - timedelta(back)} {_clock(text)}" for back in (0, 1)]
    if yearless := _YEARLESS.fullmatch(text):
        day, clock = yearless.groups(default="")
        return [f"{day} {today.year - back}{clock}" for back in (0, 1)]
    return [text.upper()]


def _days_back(word: str, today: date) -> list[int]:
    for number, name in enumerate(_WEEKDAYS):
        if word in (name, name[:3]):
            back = (today.weekday() - number) % 7
            return [back, back + 7]
    return {"today": [0], "yesterday": [1]}.get(word, [])


def _is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(_clock(text)))


def _clock(text: str) -> str:
    return f"{text}:00" if text.isdecimal() and len(text) <= 2 else text


def _written(spelling: str, text: str) -> Written:
    """Reads it as a file's cell would be read. A small number is no date here."""
    table = Table(Path(), ",", ("time",), [[spelling]], [1], Spelling())
    try:
        if not re.fullmatch(r"\d{5}(?:[.,]\d+)?", spelling):
            return next(iter(read_dates(table.column(0)).values()))
    except InputError:
        pass
    raise InputError(
        f"{quoted(text)} is not a time that can be read in only one way. Write one like 14:30, "
        '"yesterday 2pm", "3 hours ago" or "2026-06-15 14:30"'
    )


def _readings(written: Written, zone: tzinfo, text: str) -> set[float]:
    if written.moment.tzinfo:
        return {written.moment.timestamp()}
    both = [written.moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    if both[0].timestamp() > both[1].timestamp():
        raise InputError(f"{quoted(text)} does not exist in {zone}, where the clocks went forward")
    readings = {at.timestamp() for at in both if written.zone_name in ("", at.tzname())}
    if not readings:
        raise InputError(f"{quoted(text)} is not a time of {zone}. Give an offset, such as +02:00")
    return readings
