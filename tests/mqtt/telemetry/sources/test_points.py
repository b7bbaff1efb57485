import pytest

from edgectl.mqtt.telemetry.sources.influx import Point, line_points
from tests.support.telemetry import TEN, WHOLE_SITE, Bench

ROOM = "crac.a.temperature_c"


def picking(**keys):
    source = {"topic": "t", "signal": ROOM, "format": "influx", "field": "c"}
    return Bench(**WHOLE_SITE, source=[source | keys])


def test_escapes_quotes_and_suffixes_are_read():
    line = rb'my\ crac,room=hall\ A,k\=1=a\,b c=18.4,n=-6i,u=7u,s="a, b=\"c\" 1",f\ x=t 15'
    fields = {"c": "18.4", "n": "-6", "u": "7", "s": r"a, b=\"c\" 1", "f x": "t"}
    tags = {"room": "hall A", "k=1": "a,b"}
    assert list(line_points(line)) == [Point("my crac", tags, fields, "15")]


def test_a_bad_line_spoils_only_itself():
    bench = picking(tags={"unit": "2"})
    bench.publish("t", "# note\r\nm,unit=1 c=20\r\nbroken line\r\nm,unit=2 c=25i\r\n")
    assert (bench.signal(ROOM).value, bench.refusals) == (25, {"malformed": 1})


@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_a_points_time_counts_in_any_precision(digits):
    bench = picking()
    bench.publish("t", f"m c=25 {int(TEN - 400) * 10**digits}")
    assert (bench.signal(ROOM).age_seconds, bench.signal(ROOM).fresh) == (pytest.approx(400), False)


@pytest.mark.parametrize("value", ["true", '"off"', "NaN", '""'])
def test_a_field_that_is_no_number_is_refused(value):
    bench = picking()
    bench.publish("t", f"m c={value}")
    assert (bench.signal(ROOM).value, sum(bench.refusals.values())) == (None, 1)


def test_without_tags_the_rooms_of_two_units_are_not_mixed_up():
    bench = picking()
    for _ in range(2):
        bench.publish("t", "m,unit=1 c=20\nm,unit=2 c=30")
    assert not bench.signal(ROOM).fresh
    assert "several devices" in bench.signal(ROOM).problem


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("m,unit=crac-2 c=20", "unread are 'm,unit=crac-2'"),
        ("m,unit=2 temp=20", "field c is not in an object with 'temp'"),
        ('{"name": "m", "fields": {}}', 'format = "telegraf"'),
    ],
)
def test_a_source_that_finds_nothing_says_what_there_is(payload, cause):
    bench = picking(tags={"unit": "2"})
    bench.publish("t", payload)
    assert cause in bench.signal(ROOM).problem


def test_long_and_broken_lines_are_refused_without_backtracking():
    bench = picking()
    for unit in ("a=", ",a=b", "\\", 'a="', " "):
        bench.publish("t", "m" + unit * 100_000 + " x")
        bench.wait(1)
    assert bench.refusals == {"malformed": 5}
