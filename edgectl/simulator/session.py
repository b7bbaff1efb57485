"""`edgectl simulate`: the simulated site alone on a broker, with a line for each slot."""

import math
from collections.abc import Iterable, Iterator
from threading import Event

from edgectl.config.whole import Config
from edgectl.errors import InputError
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import rfc3339
from edgectl.simulator.messages import METER, PRICE
from edgectl.simulator.summary import saving_words, summary
from edgectl.simulator.wire import Wire
from edgectl.text import printable, quoted

_MOST_NAMED = 12
_CONNECT_SECONDS = 2.0


def real_devices(config: Config, names: Iterable[str]) -> frozenset[str]:
    known, real = (METER, PRICE, *config.assets), frozenset(names)
    if unknown := sorted(real.difference(known)):
        choices = ", ".join(known[:_MOST_NAMED]) + (", …" if len(known) > _MOST_NAMED else "")
        raise InputError(f"--without {quoted(unknown[0])} is no device here; choose from {choices}")
    return real


def narrate(config: Config, wire: Wire, slots: int | None, stop: Event) -> Iterator[str]:
    """Runs to the end of `slots` slots, or until `stop` is set, and yields the lines to print."""
    simulation, broker = wire.simulation, f"{printable(config.mqtt.host)}:{config.mqtt.port}"
    yield f"Simulating {config.site.name} on {broker}. The data is generated. Ctrl-C stops."
    end = config.slot_start(simulation.start) + (slots or math.inf) * config.control.slot_seconds
    wire.link.wait_connected(_CONNECT_SECONDS)
    slot_start, troubles = None, ""
    for snapshot in wire.rounds(stop):
        if snapshot.time >= end:
            break
        if troubles != (troubles := _troubles(wire)):
            yield troubles or "All is in order."
        if slot_start != (slot_start := snapshot.slot_start):
            yield _slot_line(config, wire, snapshot)
    yield from summary(config, simulation.compare(), simulation.time - simulation.start)
    if wire.refused:
        yield f"  setpoints refused  {wire.refused:,}, as malformed"


def _troubles(wire: Wire) -> str:
    if problem := wire.link.problem:
        return f"Warning: {printable(problem)}"
    if wire.silent:
        names = ", ".join(sorted(wire.silent)[:_MOST_NAMED])
        return f"Warning: no fresh reading from the real {names}; left out of the simulation"
    return ""


def _slot_line(config: Config, wire: Wire, snapshot: Snapshot) -> str:
    simulation = wire.simulation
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
