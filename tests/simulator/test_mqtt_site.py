"""The daemon, as a process of its own on Mosquitto, in closed loop with the simulated site."""

import time
from threading import Event

import pytest

from edgectl.config.loader import load_config
from edgectl.model.times import HOUR
from edgectl.simulator.mqtt_site import MqttSite
from edgectl.store.archive import Archive
from edgectl.system.clock import Clock
from tests.support.brokers import PATIENCE
from tests.support.sites import MONDAY, write_demo_site

FAST = 3000.0
SLOW = 10.0  # so that a restart, however long it takes, ends within the slot


class Gears:
    """A clock whose speed can be changed while no daemon runs."""

    def __init__(self, moment):
        self.shift(FAST, moment)

    def shift(self, speed, moment=None):
        moment = moment or self.now().wall
        self.clock = Clock(speed, (speed * time.time() - moment) / (speed - 1))

    def now(self):
        return self.clock.now()

    def real_seconds(self, seconds):
        return min(self.clock.real_seconds(seconds), 0.1)


class Bench:
    def __init__(self, path, wire, gears, peer, spawn):
        self.config = load_config(path)
        self._path, self._gears, self._peer, self._spawn = path, gears, peer, spawn
        self._rounds = wire.rounds(Event())
        self.daemon = None

    def start(self, speed):
        self._gears.shift(speed)
        origin = self._gears.clock.origin
        self.daemon = self._spawn(
            "run", "--config", self._path, "--speed", speed, "--origin", origin
        )

    def heard(self, topic, since=0):
        return [m.json for m in self._peer.heard(self.config.topic_prefix + topic, since)]

    def run_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.daemon.running
            assert time.monotonic() < deadline
            next(self._rounds)

    def run_slots(self, count):
        for _ in range(count):
            mark = self._peer.mark()
            self.run_until(lambda m=mark: any(d["queue_kwh"] for d in self.heard("decision", m)))

    def kill_in_a_decided_slot(self):
        while True:
            self.run_slots(1)
            self.daemon.kill()
            self._gears.shift(SLOW)
            with Archive(self.config.state.directory) as archive:
                slot = archive.last_slot()
            if slot.decision and slot.decision.queue and slot.end - self._gears.now().wall > 1200:
                return slot
            self.start(FAST)


@pytest.mark.parametrize(
    ("slots_before", "slots_after"),
    [pytest.param(3, 16, id="day"), pytest.param(84, 84, id="week", marks=pytest.mark.soak)],
)
def test_the_daemon_controls_the_site_and_survives_a_kill(
    slots_before, slots_after, mosquitto, listen, spawn, tmp_path
):
    path, gears = write_demo_site(tmp_path, mosquitto.port), Gears(MONDAY - 3 * HOUR)
    config = load_config(path)
    peer = listen(mosquitto.port, [(config.topic_prefix + t, 1) for t in ("decision", "health")])
    with MqttSite(config, gears) as wire:
        bench = Bench(path, wire, gears, peer, spawn)
        bench.start(FAST)
        bench.run_slots(slots_before)

        before = bench.kill_in_a_decided_slot()
        bench.start(SLOW)
        bench.run_until(lambda: '"connected"' in bench.daemon.output)
        mark = peer.mark()
        bench.run_until(lambda: any(h["mode"] == "optimising" for h in bench.heard("health", mark)))
        after = bench.heard("health", mark)[-1]
        assert after["sequence"] == before.sequence
        assert after["queue_kwh"] == pytest.approx(before.decision.queue.queue_kwh, abs=1e-6)

        bench.daemon.kill()
        bench.start(FAST)
        bench.run_slots(slots_after)
        while wire.simulation.time < MONDAY + 21 * HOUR:  # what was stored pays off in the evening
            bench.run_slots(1)
        assert bench.daemon.stop() == 0
    result = wire.simulation.compare()
    print(f"saving {result.saving_share:.1%}", result.controlled)
    assert result.controlled.rooms_out_of_band == 0
    assert result.controlled.late_jobs == 0
    assert result.controlled.reserve_breach_kwh == pytest.approx(0, abs=1e-6)
    assert result.controlled.finished_jobs > slots_after
    assert result.controlled.cost < result.uncontrolled.cost
    assert result.saving > 0
    assert wire.refused == 0

    published = {(d["sequence"], d["slot_start"], d["queue_kwh"]) for d in bench.heard("decision")}
    decided = [(sequence, start) for sequence, start, queue in published if queue is not None]
    assert len(dict(decided)) == len({start for _, start in decided}) == len(decided)
    assert sorted(decided) == sorted(decided, key=lambda decision: decision[1])
