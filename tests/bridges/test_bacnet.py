"""`edgectl bridge bacnet` as a process, between legacy bacpypes and Mosquitto."""

import socket

import pytest

from edgectl.config.loader import load_config
from edgectl.system.errors import InputError
from tests.support.brokers import wait_until
from tests.support.field_peers import bacnet_table
from tests.support.processes import run_edgectl

ROOM = "crac/hall-a"


@pytest.fixture
def warmer(field, crac):
    field.configure(bacnet_table(crac.address))
    bridge = field.start("bacnet")
    field.order(ROOM, temperature_c=23.5, power_kw=100)
    wait_until(lambda: crac.setpoint == [74.3, [12]])
    return bridge


def test_values_come_in_their_own_units_and_a_faulted_one_is_absent(field, crac):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        other = f'[[bacnet]]\naddress = "127.0.0.1:{silent.getsockname()[1]}"\n'
        other += 'point = [{signal = "solar.power_kw", object = "analog-input,1"}]\n'
        field.configure(bacnet_table(crac.address) + other)
        field.start("bacnet")
        assert field.reading(ROOM) == {"temperature_c": 22, "power_kw": 110, "ambient_c": 18}
        crac.tell("fault")
        assert "power_kw" in field.reading(ROOM, lambda reading: "temperature_c" not in reading)
        field.problem("analog-input,1 is faulted")
        field.problem("does not answer")


def test_an_operator_overrides_and_only_our_priority_is_given_up(field, crac, warmer):
    field.order(ROOM, temperature_c=40, power_kw=100)
    wait_until(lambda: crac.setpoint == [75.2, [12]])
    crac.tell("reboot")
    field.problem("dropped priority 12")
    wait_until(lambda: crac.setpoint == [75.2, [12]])
    crac.tell("override 68")
    field.problem("overridden at priority 8")
    assert warmer.stop() == 0
    wait_until(lambda: crac.setpoint == [68, [8]])


def test_a_crash_is_undone_by_the_stop_command(field, crac, warmer):
    warmer.kill()
    assert crac.setpoint == [74.3, [12]]
    assert run_edgectl("bridge", "bacnet", "--config", field.config, "--release").returncode == 0
    wait_until(lambda: crac.setpoint == [71.6, []])


def test_an_object_that_cannot_be_relinquished_is_not_written(field, crac):
    field.configure(bacnet_table(crac.address).replace("analog-value,1", "analog-value,2"))
    bridge = field.start("bacnet")
    field.order(ROOM, temperature_c=23.5, power_kw=100)
    field.problem("has no priorities")
    assert bridge.stop() == 0


def test_a_devices_objects_are_listed(crac):
    lines = run_edgectl("bridge", "bacnet", "--list", crac.address).stdout.splitlines()
    rows = [" ".join(line.split()) for line in lines]
    assert "analog-input,1 return air 71.6 degrees-fahrenheit" in rows
    assert "analog-value,1 setpoint 71.6 degrees-fahrenheit yes" in rows


def test_the_operators_priority_and_a_broadcast_are_refused(field):
    for table, key in (
        (bacnet_table("127.0.0.1") + "priority = 8", "priority"),
        (bacnet_table("255.255.255.255"), "address"),
    ):
        field.configure(table)
        with pytest.raises(InputError, match=key):
            load_config(field.config)
