"""A site whose every reading and setpoint goes through a bridge."""

import time

from edgectl.model.times import HOUR
from tests.support.field_peers import bacnet_table
from tests.support.price_service import market_document, time_series

SITE = """
site = {{name = "my-site"}}
control = {{tick_seconds = 0.5}}
mqtt = {{host = "127.0.0.1", port = {broker}}}
state = {{directory = "{folder}/state"}}
battery = [{{name = "ups", capacity_kwh = 500, max_power_kw = 100}}]

[[zone]]
name = "hall-a"
setpoint_c = 22.0
tolerance_c = 2.0
max_power_kw = 300
time_constant_hours = 24
heat_gain_c_per_kw = 0.1
cooling_gain_c_per_kw = 0.4
it_share = 0.9
ramp_seconds = 0

[[modbus]]
host = "127.0.0.1"
port = {modbus}
poll_seconds = 0.2
point = [
    {{signal = "meter.grid_kw", register = 100, type = "float32", unit = "W"}},
    {{signal = "battery.ups.stored_kwh", register = 102, unit = "%"}},
    {{signal = "battery.ups.power_kw", register = 200, type = "int16"}},
    {{setpoint = "battery.ups.power_kw", register = 200, type = "int16"}},
]
"""


def bridged_site(folder, broker_port, server, crac, service):
    """Its configuration. The meter shows 650 kW, and the next two hours are dear."""
    server.put(100, "fH", 650_000.0, 80)
    prices = market_document(time_series(time.time() // HOUR * HOUR, [900, 900, *[20] * 30]))
    service.answer = lambda *_: prices
    site = SITE.format(broker=broker_port, folder=folder, modbus=server.port)
    return site + bacnet_table(crac.address) + service.table(folder)
