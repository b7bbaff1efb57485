"""`edgectl simulate`: the simulated site alone on a broker, with a line for each slot."""

import math
from collections.abc import Iterable, Iterator
from threading import Event

from edgectl.config.root import Config
from edgectl.config.signals import PRICE
from edgectl.model.snapshot import METER, Snapshot
from edgectl.model.times import rfc3339
from edgectl.simulator.mqtt_site import MqttSite
from edgectl.simulator.score import saving_words, summary
from edgectl.system.errors import InputError
from edgectl.system.text import printable, quoted

_MOST_NAMED = 12
_CONNECT_SECONDS = 2.0


def real_devices(config: Config, names: Iterable[str]) -> frozenset[str]:
    known, real = (METER, PRICE, *config.assets), frozenset(names)
    if unknown := sorted(real.difference(known)):
        choices = ", ".join(known[:_MOST_NAMED]) + (", …" if len(known) > _MOST_NAMED else "")
        raise InputError(f"--without {quoted(unknown[0])} is no device here; choose from {choices}")
    return real


def narrate(config: Config, mqtt_site: MqttSite, slots: int | None, stop: Event) -> Iterator[str]:
    """Runs to the end of `slots` slots, or until `stop` is set, and yields the lines to print."""
    simulation, broker = mqtt_site.simulation, f"{printable(config.mqtt.host)}:{config.mqtt.port}"
    yield f"Simulating {config.site.name} on {broker}. The data is generated. Ctrl-C stops."
    if habits := simulation.mismatch.habits.names:
        yield f"Its habits: {', '.join(habits)}."
    end = config.slot_start(simulation.start) + (slots or math.inf) * config.control.slot_seconds
    mqtt_site.link.wait_connected(_CONNECT_SECONDS)
    slot_start, troubles = None, ""
    for snapshot in mqtt_site.rounds(stop):
        if snapshot.time >= end:
            break
        if troubles != (troubles := _troubles(mqtt_site)):
            yield troubles or "All is in order."
        if slot_start != (slot_start := snapshot.slot_start):
            yield _slot_line(config, mqtt_site, snapshot)
    yield from summary(config, simulation.compare(), simulation.time - simulation.start)
    if mqtt_site.refused:
        yield f"  setpoints refused  {mqtt_site.refused:,}, as malformed"


def _troubles(mqtt_site: MqttSite) -> str:
    if problem := mqtt_site.link.problem:
        return f"Warning: {printable(problem)}"
    if mqtt_site.silent:
        names = ", ".join(sorted(mqtt_site.silent)[:_MOST_NAMED])
        return f"Warning: no fresh reading from the real {names}; left out of the simulation"
    return ""


def _slot_line(config: Config, mqtt_site: MqttSite, snapshot: Snapshot) -> str:
    simulation = mqtt_site.simulation
    real_price = simulation.real_part.price_per_mwh
    price = snapshot.price_per_mwh if real_price is None else real_price
    rooms = [zone.temperature_c for zone in snapshot.zones.values()]
    parts = [
        rfc3339(snapshot.slot_start),
        f"price {price:7.2f}",
        f"meter {snapshot.grid_kw:7,.1f} kW",
        *([f"rooms {min(rooms):.1f} to {max(rooms):.1f} °C"] if rooms else []),
        f"saving {saving_words(config, simulation.compare())}",
    ]
    return "  ".join(parts)
