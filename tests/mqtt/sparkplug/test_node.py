"""A node's session, with payloads that are put together here byte by byte."""

import struct

import pytest

from edgectl.config.mapping import SparkplugAddress
from edgectl.mqtt.sparkplug.payload import DATATYPES, command, decode
from tests.support.telemetry import TEN, Bench, example

ROOM, METER = "crac.hall-a.temperature_c", "meter.grid_kw"
NUMBERS = {"name": 1, "alias": 2, "timestamp": 3, "datatype": 4, "historical": 5, "null": 7}
NUMBERS |= {"properties": 9, "int": 10, "long": 11, "double": 13}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    if isinstance(value, float):
        return varint(number << 3 | 1) + struct.pack("<d", value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def metric(**fields):
    return field(2, b"".join(field(NUMBERS[name], value) for name, value in fields.items()))


class Gateway(Bench):
    def __init__(self):
        super().__init__(**example("sparkplug"))
        self.seq = 0

    def tell(self, verb, *metrics, device="crac-1", retained=False):
        self.seq = 0 if verb == "NBIRTH" else (self.seq + 1) % 256
        topic = f"spBv1.0/plant/{verb}/gw1" + (f"/{device}" if verb[0] == "D" else "")
        head = field(1, int(self.now.wall * 1000)) + field(3, self.seq)
        self.publish(topic, head + b"".join(metrics), retained)

    def be_born(self, alias=7):
        mains = metric(name="Mains/Power", alias=1, datatype=3, int=420_000)
        self.tell("NBIRTH", metric(name="bdSeq", datatype=4, long=5), mains)
        last_week = int((TEN - 7 * 86400) * 1000)
        self.tell(
            "DBIRTH",
            metric(name="Return/TempC", alias=alias, datatype=10, double=24.0, timestamp=last_week),
            metric(name="Setpoint", alias=9, datatype=10, double=24.0),
        )

    def fresh(self, name):
        return signal.value if (signal := self.signal(name)).fresh else None

    def rebirths(self):
        self.wait(5)
        return self.readings.requests(self.now)


@pytest.fixture
def gateway():
    gateway = Gateway()
    gateway.be_born()
    return gateway


def test_a_birth_is_asked_for_at_the_start_but_not_over_and_over():
    gateway = Gateway()
    (request,) = gateway.rebirths()
    (rebirth,) = (payload := decode(request.payload)).metrics
    assert (request.topic, request.qos, payload.seq) == ("spBv1.0/plant/NCMD/gw1", 0, None)
    assert (rebirth.name, rebirth.value(rebirth.datatype)) == ("Node Control/Rebirth", True)
    assert not gateway.readings.requests(gateway.now)
    gateway.be_born()
    assert not gateway.rebirths()


def test_values_hold_from_the_birth_and_data_is_read_by_alias(gateway):
    gateway.wait(86400)
    assert (gateway.fresh(METER), gateway.fresh(ROOM)) == (420, 24)
    gateway.tell("DDATA", metric(alias=7, double=25.5))
    assert gateway.fresh(ROOM) == 25.5
    assert "metric Power is not in the birth" in gateway.signal("crac.hall-a.power_kw").problem


def test_the_sequence_wraps_and_runs_through_devices_that_are_not_mapped(gateway):
    for _ in range(600):
        gateway.tell("DDATA", metric(alias=99, double=1.0), device="lights")
        gateway.wait(1)
    assert not gateway.rebirths()


def test_after_a_gap_values_age_and_aliases_wait_for_the_rebirth(gateway):
    gateway.wait(86400)
    gateway.seq += 1
    gateway.tell("DDATA", metric(alias=7, double=30.0))
    assert gateway.rebirths()
    assert gateway.fresh(ROOM) == 24
    gateway.wait(300)
    assert gateway.fresh(ROOM) is None
    gateway.be_born(alias=8)
    gateway.tell("DDATA", metric(alias=8, double=26.0))
    assert (gateway.fresh(ROOM), gateway.rebirths()) == (26, [])


@pytest.mark.parametrize("loss", ["alias", "reconnection", "rubbish"])
def test_any_sign_of_loss_asks_for_a_rebirth(gateway, loss):
    if loss == "alias":
        gateway.tell("DDATA", metric(alias=55, double=1.0))
    elif loss == "reconnection":
        gateway.readings.reconnected()
    else:
        gateway.tell("DDATA", b"\xff")
    assert gateway.rebirths()


@pytest.mark.parametrize(("number", "meter"), [(5, None), (6, None), (4, 420)])
def test_a_death_counts_unless_it_is_an_earlier_sessions(gateway, number, meter):
    gateway.tell("NDEATH", metric(name="bdSeq", long=number))
    assert gateway.fresh(METER) == meter
    assert gateway.signal(ROOM).fresh == bool(meter)
    gateway.be_born()
    assert gateway.fresh(METER) == 420


def test_a_devices_death_leaves_its_node(gateway):
    gateway.tell("DDEATH")
    assert (gateway.fresh(METER), gateway.fresh(ROOM), gateway.rebirths()) == (420, None, [])


def test_history_and_retained_messages_are_not_the_present(gateway):
    gateway.tell("DDATA", metric(alias=7, double=40.0, historical=1))
    gateway.tell("DDATA", metric(alias=7, double=41.0), retained=True)
    assert gateway.fresh(ROOM) == 24


@pytest.mark.parametrize(
    "fields",
    [{"null": 1}, {}, {"double": 0.0, "properties": field(1, "Quality") + field(2, field(3, 0))}],
)
def test_a_null_or_a_bad_quality_ends_the_value(gateway, fields):
    gateway.tell("DDATA", metric(alias=7, **fields))
    assert (gateway.fresh(ROOM), gateway.refusals) == (None, {"no_value": 1})


def test_too_many_metrics_are_refused(gateway):
    gateway.tell("DDATA", metric() * 30_000)
    assert gateway.refusals == {"malformed": 1}


@pytest.mark.parametrize(
    ("datatype", "fields", "value"),
    [
        ("Int8", {"int": 0xF8}, -8),
        ("Int8", {"int": 0xFFFFFFF8}, -8),
        ("Int16", {"int": 0xFFF8}, -8),
        ("Int64", {"long": 2**64 - 8}, -8),
        ("UInt32", {"long": 2**32 - 8}, 2**32 - 8),
    ],
)
def test_whole_numbers_are_read_as_each_stack_writes_them(datatype, fields, value):
    assert decode(metric(**fields)).metrics[0].value(DATATYPES[datatype]) == value


@pytest.mark.parametrize(
    ("datatype", "given", "sent"),
    [("Int16", -40_000, -32768), ("UInt8", -3, 0), ("Int64", -2.6, -3), ("Double", 22.4, 22.4)],
)
def test_a_command_never_wraps_around(datatype, given, sent):
    (written,) = decode(command("m", None, DATATYPES[datatype], given, TEN)).metrics
    assert written.value(written.datatype) == sent


def test_a_commands_alias_is_known_only_while_the_session_is_in_step(gateway):
    address = SparkplugAddress("plant", "gw1", "crac-1")
    assert gateway.readings.declared(address, "Setpoint") == (9, DATATYPES["Double"])
    gateway.readings.reconnected()
    assert gateway.readings.declared(address, "Setpoint") is None


def rebirths_in_an_hour(device):
    gateway, count = Gateway(), 0
    for _ in range(720):
        if gateway.readings.requests(gateway.now):
            count += 1
            gateway.be_born()
            gateway.tell("DBIRTH", metric(name="x" * (1 << 20)), device=device)
            gateway.tell("NDATA", metric(alias=1, int=420_000))
        gateway.wait(5)
    return count


def test_an_oversized_birth_is_passed_over_or_asked_for_less_and_less_often():
    assert rebirths_in_an_hour("not-followed") == 1
    assert 5 < rebirths_in_an_hour("crac-1") < 13
