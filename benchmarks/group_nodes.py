"""What a group's nodes cost the daemon, in processor time: python -m benchmarks.group_nodes"""

import json
from time import process_time

from edgectl.config.root import Config
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.readings import Readings

POLL_SECONDS = 5.0
ROUNDS = 30
SITE = {
    "site": {"name": "bench"},
    "power_cap": [{"name": "gpus", "max_power_kw": 50_000, "work_value_per_hour": 100_000}],
}


def measure(nodes: int) -> tuple[float, float]:
    """The seconds for a message, and for a tick's snapshot and signals. Not the network's."""
    readings = Readings(Config.model_validate(SITE))
    topics = [f"edgectl/bench/telemetry/power_cap/gpus/node-{n}" for n in range(nodes)]
    payload = json.dumps({"power_kw": 2.4, "uncapped_kw": 3.2}).encode()
    receiving = ticking = 0.0
    for turn in range(ROUNDS):
        now = Instant(turn * POLL_SECONDS, turn * POLL_SECONDS)
        began = process_time()
        for topic in topics:
            readings.receive(topic, payload, False, now)
        received = process_time()
        readings.snapshot(now)
        readings.signals(now)
        receiving += received - began
        ticking += process_time() - received
    assert readings.counts()["accepted"] == nodes * ROUNDS
    return receiving / (nodes * ROUNDS), ticking / ROUNDS


if __name__ == "__main__":
    for count in (1000, 10_000):
        message, tick = measure(count)
        print(f"{count:,} nodes: {1e6 * message:.1f} µs a message, {1e3 * tick:.1f} ms a tick")
