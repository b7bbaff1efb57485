"""Each file in config/examples reads what its device sends."""

import pytest

from edgectl.config.loader import load_config
from tests.support.telemetry import EXAMPLES, TEN, Bench, example

NANOSECONDS = int(TEN) * 10**9


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_is_a_whole_configuration(path):
    assert load_config(path).sources


def test_shelly():
    bench = Bench(**example("shelly"))
    status = {"id": 0, "a_act_power": 9000.5, "n_current": None, "total_act_power": 27500.0}
    bench.publish("shellypro3em-hall1/online", "true", retained=True)
    bench.publish("shellypro3em-hall1/status/em:0", status)
    assert bench.snapshot.grid_kw == 27.5


def test_shelly_events_as_the_comment_gives_them():
    source = {"topic": "e", "path": 'params."em:0".total_act_power', "time_path": "params.ts"}
    bench = Bench(source=[example("shelly")["source"][0] | source])
    bench.publish("e", {"params": {"ts": TEN - 0.5, "em:0": {"total_act_power": 27500.0}}})
    bench.publish("e", {"params": {"ts": TEN, "wifi": {"rssi": -60}}})
    assert (bench.snapshot.grid_kw, bench.refusals) == (27.5, {})


def test_energy_counters():
    bench = Bench(**example("energy-counters"))
    for bought, returned in ((7_000_000, 900), (7_000_700, 1000)):
        totals = {"id": 0, "total_act": bought, "total_act_ret": returned}
        bench.publish("shellypro3em-hall1/status/emdata:0", totals)
        bench.wait(60)
    assert bench.snapshot.grid_kw == pytest.approx(36)


def test_tasmota():
    bench = Bench(**example("tasmota"))
    for feeder, power in (("a", 2000), ("b", [500, 250])):
        bench.publish(f"tele/feeder-{feeder}/LWT", "Online", retained=True)
        message = {"Time": "2026-06-15T12:00:00", "ENERGY": {"Total": 51.2, "Power": power}}
        bench.publish(f"tele/feeder-{feeder}/SENSOR", message)
    assert bench.snapshot.grid_kw == 2.75


def test_telegraf_with_modbus():
    bench = Bench(**example("telegraf-modbus"))
    lines = [
        f"modbus,host=gw1,slave_id=1,unit=crac-1 return_c=24.5,power_kw=31.5 {NANOSECONDS}",
        f"modbus,host=gw1,slave_id=2,unit=crac-2 return_c=23.1,power_kw=20i {NANOSECONDS}",
        f"weather,host=gw1 outdoor_c=-3.5 {NANOSECONDS}",
    ]
    bench.publish("telegraf/gw1/crac", "\n".join(lines) + "\n")
    rooms = [(r.temperature_c, r.power_kw, r.ambient_c) for r in bench.snapshot.zones.values()]
    assert rooms == [(24.5, 31.5, -3.5), (23.1, 20, -3.5)]


@pytest.mark.parametrize("batched", [True, False])
def test_telegraf_with_snmp(batched):
    bench = Bench(**example("telegraf-snmp"))
    metrics = [
        {
            "name": "snmp",
            "tags": {"host": "gw1", "source": unit},
            "fields": {"returnTemperature": tenths, "inputPower": 31500},
            "timestamp": int(TEN),
        }
        for unit, tenths in (("crac-1", 770), ("crac-9", 600))
    ]
    for message in [{"metrics": metrics}] if batched else metrics:
        bench.publish("telegraf/gw1/snmp", message)
    room = bench.snapshot.zones["hall-a"]
    assert (room.temperature_c, room.power_kw, room.ambient_c) == pytest.approx((25, 31.5, 15))


def test_victron():
    bench = Bench(**example("victron"))
    values = {"pvinverter/20/Ac/Power": 12000, "system/0/Dc/Battery/Soc": 85}
    for path, value in (values | {"system/0/Dc/Battery/Power": -4000}).items():
        bench.publish(f"N/a1b2c3d4e5f6/{path}", {"value": value})
    battery = bench.snapshot.batteries["ups"]
    assert (bench.snapshot.solar.power_kw, battery.stored_kwh, battery.power_kw) == (12, 85, -4)
    sent = []
    for _ in range(6):
        sent.append([(m.topic, m.payload) for m in bench.readings.requests(bench.now)])
        bench.wait(10)
    assert sent == [[("R/a1b2c3d4e5f6/keepalive", b"")], []] * 3


def test_opendtu():
    bench = Bench(**example("opendtu"))
    bench.publish("solar/ac/is_valid", "1")
    bench.publish("solar/ac/power", "1250.0")
    assert bench.snapshot.solar.power_kw == 1.25


@pytest.mark.parametrize(
    ("name", "awake", "asleep"),
    [
        (
            "opendtu",
            {"solar/ac/is_valid": "1", "solar/ac/power": "900"},
            {"solar/ac/is_valid": "0"},
        ),
        (
            "victron",
            {"N/a1b2c3d4e5f6/pvinverter/20/Ac/Power": {"value": 900}},
            {"N/a1b2c3d4e5f6/pvinverter/20/Ac/Power": ""},
        ),
    ],
)
def test_an_inverter_may_sleep_for_a_night_but_not_for_good(name, awake, asleep):
    bench = Bench(**example(name))

    def solar_after(messages, seconds):
        for message in messages.items():
            bench.publish(*message)
        bench.wait(seconds)
        return bench.snapshot.solar and bench.snapshot.solar.power_kw

    assert solar_after(awake, 1) == 0.9
    assert solar_after(asleep, 16 * 3600) == 0
    assert (bench.signal("solar.power_kw").problem, bench.refusals) == (None, {})
    assert solar_after(awake, 1) == 0.9
    assert solar_after({}, 3600) is None
    assert solar_after(asleep, 25 * 3600) is None
    solar_after(awake, 1)
    solar_after(asleep, 1)
    assert solar_after({topic: "1" if "valid" in topic else "{" for topic in awake}, 3600) is None
