"""`edgectl bridge modbus` as a process, between libmodbus and Mosquitto."""

import json
import math
import signal

import pytest

from edgectl.config.loader import load_config
from edgectl.system.errors import InputError
from tests.support.brokers import wait_until
from tests.support.field_peers import SunSpecMap
from tests.support.gateways import PREFIX
from tests.support.processes import run_edgectl

METER = 'signal = "meter.grid_kw", register = 100, type = "float32", unit = "W"'
BATTERY = 'setpoint = "battery.ups.power_kw", register = 200, type = "int32", unit = "W"'


def device(server, *points, more=""):
    listed = ", ".join(f"{{{point}}}" for point in points)
    table = f'[[modbus]]\nhost = "127.0.0.1"\nport = {server.port}\npoll_seconds = 0.1'
    return f"{table}\npoint = [{listed}]\n{more}\n"


@pytest.fixture
def charging(field, modbus):
    """A bridge, and the server on which it has a battery charge at 50 kW."""
    server = modbus()
    field.configure(device(server, METER, BATTERY))
    bridge = field.start("modbus")
    field.order("battery/ups", power_kw=50)
    wait_until(lambda: server.get(200, "i") == 50_000)
    return bridge, server


def test_types_word_orders_and_faults_are_read_in_few_requests(field, modbus):
    server, room = modbus(), 'signal = "crac.hall-a.'
    server.put(100, "fhHHH", 650_000.0, -55, 0x0002, 0x0001, 0xFFFF)
    field.configure(
        device(
            server,
            METER,
            f'{room}ambient_c", register = 102, type = "int16", scale = 0.1',
            f'{room}power_kw", register = 103, type = "uint32", word_order = "low-first", '
            'unit = "W"',
            f'{room}temperature_c", register = 105',
            f'{room}it_power_kw", register = 3, table = "input"',
            'signal = "meter.grid_present", register = 1, table = "coil", invert = true',
            'signal = "battery.ups.power_kw", register = 498',
            'signal = "battery.ups.stored_kwh", register = 511, unit = "%"',
            'signal = "solar.power_kw", register = 60001',
        )
    )
    field.start("modbus")
    assert field.reading("crac/hall-a") == {
        "ambient_c": -5.5,
        "power_kw": 65.538,
        "it_power_kw": 1234,
    }
    assert field.reading("meter") == {"grid_kw": 650, "grid_present": True}
    assert field.reading("battery/ups") == {"power_kw": 0, "stored_kwh": 0}
    field.problem("not available")
    field.problem("illegal address")
    assert not field.wire.heard(f"{PREFIX}telemetry/solar")
    assert {address for _, address in server.requests} == {1, 3, 100, 498, 511, 60001}
    server.put(100, "f", math.nan)
    field.reading("meter", lambda reading: "grid_kw" not in reading)


def test_a_silent_device_delays_no_other_and_a_sum_with_a_part_missing_is_absent(field, modbus):
    feeders, solar = (modbus(), modbus()), 'signal = "solar.power_kw", register = 0'
    for feeder in feeders:
        feeder.put(100, "f", 300_000.0)
    field.configure(device(feeders[0], METER, solar) + device(feeders[1], METER))
    field.start("modbus")
    assert field.reading("meter")["grid_kw"] == 600
    feeders[1].process.send_signal(signal.SIGSTOP)
    mark = field.wire.mark()
    field.problem("does not answer")
    assert len(field.wire.heard(f"{PREFIX}telemetry/solar", mark)) > 5
    mark = field.wire.mark()
    field.reading("solar")
    assert not field.wire.heard(f"{PREFIX}telemetry/meter", mark)
    feeders[1].process.send_signal(signal.SIGCONT)
    assert field.reading("meter")["grid_kw"] == 600


def test_a_value_is_clamped_written_once_and_watched(field, charging):
    _, server = charging
    for _ in range(5):
        field.order("battery/ups", power_kw=50.0001)
        field.reading("meter")
    assert server.writes == [200]
    field.order("battery/ups", power_kw=-5000)
    field.problem("clamped to -100 to 100")
    assert server.get(200, "i") == -100_000
    server.put(200, "i", 7)
    field.problem("refused or overridden")


def test_each_end_of_an_order_hands_the_device_back(field, charging):
    bridge, server = charging
    for end in (
        lambda: field.order("battery/ups", power_kw=50, life=1),
        lambda: field.order("battery/ups", power_kw=50, controlled=False),
        lambda: field.wire.publish(f"{PREFIX}status", {"state": "offline"}),
        field.broker.stop,
    ):
        field.order("battery/ups", power_kw=50)
        wait_until(lambda: server.get(200, "i") == 50_000)
        end()
        wait_until(lambda: server.get(200, "i") == 0)
    assert bridge.stop() == 0


@pytest.mark.parametrize("way", ["stop", "release", "next start"])
def test_a_bridge_that_ends_leaves_nothing_written(field, charging, modbus, way):
    bridge, server = charging
    if way == "stop":
        assert bridge.stop() == 0
    else:
        bridge.kill()
        field.configure(device(modbus(), METER))  # the journal alone must be enough
    if way == "release":
        assert (
            run_edgectl("bridge", "modbus", "--config", field.config, "--release").returncode == 0
        )
    elif way == "next start":
        field.start("modbus")
    wait_until(lambda: server.get(200, "i") == 0)


def test_a_device_that_is_away_is_handed_back_when_it_returns(field, charging):
    _, server = charging
    server.process.send_signal(signal.SIGSTOP)
    field.order("battery/ups", power_kw=0, controlled=False)
    field.problem("is not handed back")
    server.process.send_signal(signal.SIGCONT)
    journal = field.folder / "state" / "bridge-modbus" / "written.json"
    wait_until(lambda: not json.loads(journal.read_text()))
    assert server.get(200, "i") == 0


def test_a_refusal_is_reported_and_the_heartbeat_follows_the_daemon(field, modbus):
    server, beat = modbus(), 'setpoint = "heartbeat", register = 9'
    field.configure(device(server, BATTERY.replace("200", "504"), beat))
    bridge = field.start("modbus")
    field.order("battery/ups", power_kw=50)
    field.problem("refuses register 504")
    for count in (1, 2):
        field.order("grid", purchase_kw=None)
        wait_until(lambda count=count: server.get(9, "H") == count)
    assert bridge.stop() == 0


def test_nothing_is_written_in_shadow_mode_or_for_a_retained_order(field, modbus):
    server = modbus()
    for control, retain in (("shadow = true", False), ("", True)):
        field.configure(device(server, METER, BATTERY), control=control)
        field.order("battery/ups", power_kw=50, retain=retain)
        bridge = field.start("modbus")
        if control:
            field.order("battery/ups", power_kw=50)
        for _ in range(5):
            field.reading("meter")
        assert bridge.stop() == 0
    assert server.writes == []


def test_doctor_shows_the_points_with_the_bridge_running_or_not(field, modbus):
    field.configure(device(server := modbus(), METER, BATTERY.replace("200", "504")))
    for running in (False, True):
        if running:
            field.start("modbus")
        done = run_edgectl("doctor", "--config", field.config, "--seconds", 0.2, "--json")
        meter, battery = json.loads(done.stdout)["points"]
        assert (meter["problem"], "is not running" in done.stdout) == (None, not running)
        assert "illegal address" in battery["problem"]
    assert server.writes == []


SCALED = {"W": 1500, "W_SF": 2}


@pytest.mark.parametrize(
    ("asset", "models", "order", "reading", "written", "after"),
    [
        (
            "solar",
            {103: SCALED, 121: {"WMax": 25000, "WMax_SF": 1}, 123: {"WMaxLimPct_SF": -2}},
            {"limit_kw": 100},
            {"power_kw": 150},
            {(123, "WMaxLimPct"): 4000, (123, "WMaxLim_Ena"): 1, (123, "WMaxLimPct_RvrtTms"): 600},
            {(123, "WMaxLimPct"): 10000, (123, "WMaxLim_Ena"): 0},
        ),
        (
            "solar",
            {701: SCALED, 702: {"WMaxRtg": 2000, "W_SF": 2}, 704: {"WMaxLimPct_SF": 0}},
            {"limit_kw": 100},
            {"power_kw": 150},
            {
                (704, "WMaxLimPct"): 50,
                (704, "WMaxLimPctEnaRvrt"): 0,
                (704, "WMaxLimPctRvrtTms"): 600,
            },
            {(704, "WMaxLimPctEna"): 0},
        ),
        (
            "battery.ups",
            {701: SCALED, 704: {"WSet_SF": 1}, 713: {"SoC": 600, "Pct_SF": -1}},
            {"power_kw": 40},
            {"power_kw": -150, "stored_kwh": 300},
            {
                (704, "WSet"): -4000,
                (704, "WSetMod"): 1,
                (704, "WSetEna"): 1,
                (704, "WSetRvrtTms"): 600,
            },
            {(704, "WSet"): 0, (704, "WSetEna"): 0},
        ),
        (
            "battery.ups",
            {
                113: {"W": -2000.0},
                124: {"WChaMax": 1000, "WChaMax_SF": 2, "InOutWRte_SF": -1, "ChaGriSet": 0}
                | {"ChaState": 50, "ChaState_SF": 0},
            },
            {"power_kw": -25},
            {"power_kw": 2, "stored_kwh": 250},
            {
                (124, "OutWRte"): 250,
                (124, "InWRte"): -250,
                (124, "StorCtl_Mod"): 3,
                (124, "InOutWRte_RvrtTms"): 600,
            },
            {(124, "StorCtl_Mod"): 0, (124, "InWRte"): 1000, (124, "ChaGriSet"): 0},
        ),
        ("meter", {203: SCALED}, None, {"grid_kw": 150}, {}, {}),
    ],
    ids=["123", "704 limit", "704 power", "124", "meter"],
)
def test_sunspec_devices_are_found_set_and_handed_back(
    field, modbus, asset, models, order, reading, written, after
):
    sunspec, subject = SunSpecMap(server := modbus(), models), asset.replace(".", "/")
    field.configure(device(server, more=f'sunspec = "{asset}"'))
    bridge = field.start("modbus")
    assert field.reading(subject) == reading
    if order:
        field.order(subject, **order)
        wait_until(lambda: {point: sunspec[point] for point in written} == written)
        count = len(server.writes)
        field.order(subject, **order)  # each order starts the timer afresh
        wait_until(lambda: len(server.writes) > count)
    assert bridge.stop() == 0
    assert {point: sunspec[point] for point in after} == after


def test_a_reversion_timer_that_is_not_kept_is_set_again(field, modbus):
    models = {103: SCALED, 120: {"WRtg": 2000, "WRtg_SF": 2}, 123: {"WMaxLimPct_SF": 0}}
    sunspec, timer = SunSpecMap(server := modbus(), models), (123, "WMaxLimPct_RvrtTms")
    field.configure(device(server, more='sunspec = "solar"'))
    field.start("modbus")
    field.order("solar", limit_kw=100)
    wait_until(lambda: sunspec[123, "WMaxLim_Ena"] == 1)
    sunspec[timer] = 0
    field.problem("reversion timer")
    wait_until(lambda: sunspec[timer] == 600)


@pytest.mark.parametrize(
    ("point", "words"),
    [
        (
            'signal = "meter.grid", register = 1',
            r"modbus\[1\].point\[1\].signal should be one that",
        ),
        ('signal = "meter.grid_kw", register = 1, unit = "°C"', "unit should be"),
        ('setpoint = "solar.limit_kw", register = 1, table = "input"', "cannot be written"),
        ("register = 1", "either signal or setpoint"),
    ],
)
def test_a_point_that_cannot_work_is_refused(field, point, words):
    field.configure(device(field.broker, point))
    with pytest.raises(InputError, match=words):
        load_config(field.config)


def test_a_value_that_cannot_be_written_leaves_no_older_one_in_force(field, modbus):
    unsigned = 'setpoint = "battery.ups.power_kw", register = 200'
    field.configure(device(server := modbus(), unsigned))
    field.start("modbus")
    for next_kw in (None, -80):
        field.order("battery/ups", power_kw=80)
        wait_until(lambda: server.get(200, "H") == 80)
        field.order("battery/ups", power_kw=next_kw)
        wait_until(lambda: server.get(200, "H") == 0)
    field.problem("does not fit the type")


def test_the_usual_baseline_keeps_within_a_points_limits(field, modbus):
    limit = 'setpoint = "solar.limit_kw", register = 200, max = 120'
    field.configure(device(server := modbus(), limit))
    bridge = field.start("modbus")
    field.order("solar", limit_kw=50)
    wait_until(lambda: server.get(200, "H") == 50)
    assert (bridge.stop(), server.get(200, "H")) == (0, 120)


@pytest.mark.parametrize("broken", ["state/bridge-modbus/written.json", "edgectl.toml"])
def test_a_damaged_journal_or_configuration_does_not_prevent_a_release(field, charging, broken):
    bridge, server = charging
    bridge.kill()
    with (field.folder / broken).open("a") as file:
        file.write("\n[misspelt]\n")
    done = run_edgectl("bridge", "modbus", "--config", field.config, "--release")
    assert (done.returncode, server.get(200, "i")) == (0, 0)


def test_an_installers_limit_is_kept_and_put_back_even_if_the_map_moves(field, modbus):
    own = {"WMaxLimPct_SF": 0, "WMaxLimPct": 60, "WMaxLim_Ena": 1, "WMaxLimPct_RvrtTms": 0}
    models = {103: SCALED, 120: {"WRtg": 2000, "WRtg_SF": 2}, 123: own}
    sunspec = SunSpecMap(server := modbus(), models)
    field.configure(device(server, more='sunspec = "solar"'))
    bridge = field.start("modbus")
    for limit_kw, percent in ((40, 20), (200, 60), (80, 40)):
        field.order("solar", limit_kw=limit_kw)
        wait_until(lambda percent=percent: sunspec[123, "WMaxLimPct"] == percent)
    bridge.kill()
    moved = SunSpecMap(server, {121: {}, **models, 123: {n: sunspec[123, n] for n in own}})
    assert run_edgectl("bridge", "modbus", "--config", field.config, "--release").returncode == 0
    assert {name: moved[123, name] for name in own} == own


def test_two_devices_cannot_be_one_battery(field, modbus):
    field.configure("".join(device(modbus(), more='sunspec = "battery.ups"') for _ in range(2)))
    with pytest.raises(InputError, match="of its own"):
        load_config(field.config)
