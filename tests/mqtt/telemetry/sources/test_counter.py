from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.mqtt.telemetry.sources.counter import Counter
from tests.support.telemetry import Bench


def run(readings):
    """One reading a minute."""
    counter, powers = Counter(100_000, 60, 600), []
    for minute, kwh in enumerate(readings):
        with suppress(Refusal):
            powers.append(counter.power_kw(kwh, 60.0 * minute))
    return counter.counted_kwh, [power for power in powers if power is not None]


@pytest.mark.parametrize(
    ("readings", "kwh", "powers"),
    [
        ([5000, 0, 5002], 2, [60]),
        ([5000, 0, 1, 2], 2, [60]),
        ([5000, 0, 0, 0, 0, 5005], 5, [60]),
        ([5000, 0, 1, 5003], 3, [60]),
        ([5000, 4999.9, 5002], 2, [60]),
        ([5000, 4e9, 5002], 2, [60]),
        ([5000, 90_000, 90_001, 90_002], 2, [60]),
        ([65534, 65535, 0, 1, 2], 3, [60, 60]),
        ([500, 0, 1, 2, 504, 505, 506], 4, [60, 60]),
        ([7, 7, 0, 0, 0], 0, [0, 0]),
    ],
)
def test_a_glitch_or_a_reset_neither_adds_nor_takes_energy(readings, kwh, powers):
    assert run(readings) == (kwh, powers)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 2, 3, 5000, 5001, 5002, 4e9, -1]), max_size=30))
def test_energy_and_power_are_never_negative(readings):
    kwh, powers = run(readings)
    assert min([kwh, *powers]) >= 0


def counting(**keys):
    return Bench(source=[{"topic": "t", "signal": "meter.grid_kw", "unit": "kWh"} | keys])


def test_a_counter_that_rises_in_coarse_steps_gives_a_steady_power():
    bench, powers = counting(), []
    for second in range(600):
        bench.publish("t", str(5000 + 420 * second // 3600))
        powers.append(bench.snapshot.grid_kw)
        bench.wait(1)
    assert powers[0] is None
    assert powers[60:] == pytest.approx([420] * 540, rel=0.15)


def test_a_retained_total_of_unknown_age_starts_no_rate():
    bench = counting()
    bench.publish("t", "4900", retained=True)
    bench.wait(30)
    bench.publish("t", "5000")
    assert bench.snapshot.grid_kw is None
    assert "needs two readings" in bench.signal("meter.grid_kw").problem


def test_the_mean_over_a_long_silence_is_not_the_present_power():
    bench = counting()
    bench.publish("t", "5000")
    bench.wait(86400)
    bench.publish("t", "9000")
    assert bench.snapshot.grid_kw is None


def test_the_rate_follows_the_devices_times_and_not_the_arrivals():
    bench = counting(path="kwh", time_path="at")
    for kwh, offset in ((5000, -120), (5002, 0), (5001, -60)):
        bench.publish("t", {"kwh": kwh, "at": bench.time(offset)})
    assert (bench.snapshot.grid_kw, bench.refusals) == (60, {"out_of_order": 1})
