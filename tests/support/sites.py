"""The demo's site, with no demand charge and a scheduler that runs all; and how it may differ."""

import re
import tomllib
from dataclasses import replace
from importlib.resources import files

from edgectl.config.root import Config
from edgectl.simulator.mismatch import WRONG, Fault

MONDAY = 1_780_272_000.0  # 2026-06-01T00:00:00Z
_TEXT = files("edgectl.simulator.demo").joinpath("site.toml").read_text()
_TEXT = re.sub(r"\[market\]\n.*\n|on_expiry.*\n", "", _TEXT)
_FAULTS = (Fault("hall-b", 10, 16, capacity=0.0), Fault("hall-a", 3, 30, ignores_setpoint=True))
MISMATCHES = {
    "stronger": WRONG,
    "weaker": replace(WRONG, time_constant=1.3, heat_gain=0.7, cooling_gain=0.7),
    "blind": replace(WRONG, heat_gain=1.0, it_sensors=False, overrun_shows=True),
    "thermostat": replace(WRONG, thermostat=True),
    "faults": replace(WRONG, faults=_FAULTS),
}


def demo_site(**tables):
    """A dict updates the table of its name; anything else replaces it."""
    site = tomllib.loads(_TEXT)
    for name, table in tables.items():
        site[name] = site.get(name, {}) | table if isinstance(table, dict) else table
    return Config.model_validate(site)


def write_demo_site(folder, port):
    path = folder / "edgectl.toml"
    service = f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n[state]\ndirectory = "{folder}/state"\n'
    path.write_text(_TEXT + service)
    return path


def quick_rooms(policy="lyapunov", tick=30):
    site = demo_site(control={"tick_seconds": tick, "policy": policy})
    hours = zip(site.zones, (24, 3, 1), strict=True)
    zones = tuple(zone.model_copy(update={"time_constant_hours": tau}) for zone, tau in hours)
    return site.model_copy(update={"zones": zones})
