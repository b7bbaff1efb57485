from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from edgectl.monitoring.moments import read_moment, shown
from edgectl.system.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")
NOW = datetime.fromisoformat("2026-10-28T10:15+01:00").timestamp()  # a Wednesday


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("now", "2026-10-28 10:15 CET"),
        ("9:30", "2026-10-28 09:30 CET"),
        ("14:30", "2026-10-27 14:30 CET"),
        ("9", "2026-10-28 09:00 CET"),
        ("2 PM", "2026-10-27 14:00 CET"),
        ("midnight", "2026-10-28 00:00 CET"),
        ("Yesterday at noon", "2026-10-27 12:00 CET"),
        ("8am yesterday", "2026-10-27 08:00 CET"),
        ("today", "2026-10-28 00:00 CET"),
        ("today 23:00", "2026-10-28 23:00 CET"),
        ("sat 18:00", "2026-10-24 18:00 CEST"),
        ("wednesday 18:00", "2026-10-21 18:00 CEST"),
        ("3 hours ago", "2026-10-28 07:15 CET"),
        ("an hour ago", "2026-10-28 09:15 CET"),
        ("90m", "2026-10-28 08:45 CET"),
        ("2026-06-15", "2026-06-15 00:00 CEST"),
        ("2026-06-15 14:30:05", "2026-06-15 14:30:05 CEST"),
        ("2026-06-15T12:00:00Z", "2026-06-15 14:00 CEST"),
        ("15.06.2026 14:30", "2026-06-15 14:30 CEST"),
        ("6/15/2026 2:30 pm", "2026-06-15 14:30 CEST"),
        ("15 June 2026 14:30", "2026-06-15 14:30 CEST"),
        ("15 June 14:30", "2026-06-15 14:30 CEST"),
        ("Dec 24 6pm", "2025-12-24 18:00 CET"),
        ("8:00 UTC", "2026-10-28 09:00 CET"),
        ("2026-10-25 02:30 CEST", "2026-10-25 02:30 CEST"),
        ("2026-10-25 02:30 CET", "2026-10-25 02:30 CET"),
        ("1781515800", "2026-06-15 11:30 CEST"),
    ],
)
def test_a_time_is_read_in_the_sites_zone(typed, meant):
    assert shown(read_moment(typed, BERLIN, NOW), BERLIN) == meant


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("2026-10-25 02:30", r"02:30:00\+02:00 or 2026-10-25T02:30:00\+01:00"),
        ("2026-03-29 02:30", "does not exist"),
        ("2026-06-15 14:00 PST", "not a time of Europe/Berlin"),
        *(
            (typed, "Write one like")
            for typed in ("01/02/2026", "25:00", "45000", "soon", " ", "²")
        ),
        ("9999 weeks ago", "Write one like"),
    ],
)
def test_a_doubtful_time_is_refused_with_the_cure(typed, words):
    with pytest.raises(InputError, match=words):
        read_moment(typed, BERLIN, NOW)
