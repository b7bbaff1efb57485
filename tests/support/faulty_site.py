"""The daemon's cycle on a simulated site with one fault, through the real messages both ways."""

import json
from collections import deque
from dataclasses import dataclass, field, replace
from functools import reduce

from edgectl.control.state import State, cautious_feedback
from edgectl.daemon.alarms import signal_alarms
from edgectl.daemon.cycle import Cycle, Transport
from edgectl.daemon.slots import NoStore, SlotLog
from edgectl.model.decision import Mode
from edgectl.model.health import Totals
from edgectl.model.setpoints import LIFE_TICKS, Stamp
from edgectl.model.snapshot import SITE
from edgectl.model.state import Ledger
from edgectl.model.times import HOUR
from edgectl.mqtt.outputs.native import setpoint_messages
from edgectl.mqtt.telemetry.readings import Readings
from edgectl.simulator.messages import readings, setpoint_from
from edgectl.simulator.mismatch import EXACT
from edgectl.simulator.rhythm import SendingRhythm
from edgectl.simulator.simulation import Simulation
from edgectl.store.codec import decode, encode
from edgectl.system.clock import ManualClock
from tests.support.field_faults import NoFault

_ACTUATION_SECONDS = 2.0
_LEARNING_SECONDS = HOUR  # in which a signal's rhythm cannot be known yet
_SIGNAL_CHECK_TICKS = 10


class FaultyTransport(Transport):
    def __init__(self, config, simulation, fault, events, likely_peaks, rhythm):
        self._config, self._simulation, self._fault = config, simulation, fault
        self._readings, self._events = Readings(config), events
        self._on_their_way, self._edition, self._jobs = deque(), None, None
        self._likely_peaks, self._rhythm = likely_peaks, rhythm
        self._seen = None  # one snapshot serves a round's step and its tick
        self._price_is_due = False
        self.decisions = []

    @property
    def connected(self):
        return not self._fault.lost("broker", self._simulation.time)

    def restart(self, config):
        self._config, self._readings, self._edition = config, Readings(config), None

    def publish(self, now):
        told, prefix = self._simulation.read(), self._config.topic_prefix
        edition, self._edition, self._jobs = self._edition, len(told.prices.starts), told.jobs
        for device, body in readings(told, with_list=edition != self._edition):
            for part in self._fault.messages(now.wall, device, body):
                if sent := self._rhythm.sent(now.wall, device, part):
                    topic, payload = f"{prefix}telemetry/{device}", json.dumps(sent).encode()
                    self._readings.receive(topic, payload, False, now)
        self._price_is_due = self._readings.price_wait_seconds(now) > 0
        self._seen = self._readings.snapshot(now)
        if self._events or self._likely_peaks:
            self._seen = replace(self._seen, events=self._events, likely_peaks=self._likely_peaks)
        if self._fault.lost("price", now.wall):
            self._seen = replace(self._seen, price_per_mwh=None)
        if self._fault.lost("control", now.wall):
            self._seen = replace(self._seen, paused=frozenset({SITE}))

    def price_is_due(self, now):
        return self._price_is_due

    def snapshot(self, now):
        return self._seen

    def signal_alarms(self, now, number):
        """Listing the signals is slow, so while none is absent it is done only now and then."""
        if number % _SIGNAL_CHECK_TICKS and self._all_present():
            return ()
        return signal_alarms(self._readings.signals(now))

    def _all_present(self):
        seen, site = self._seen, self._config
        return (
            seen.grid_kw is not None
            and seen.price_per_mwh is not None
            and len(seen.zones) == len(site.zones)
            and len(seen.batteries) == len(site.batteries)
            and len(seen.groups) == len(site.power_caps)
            and (site.jobs is None or seen.jobs is not None)
            and (site.solar is None or seen.solar is not None)
        )

    def announce(self, slot):
        self.decisions.append(slot.decision)

    def send(self, setpoints, slot, now):
        life = LIFE_TICKS * self._config.control.tick_seconds
        stamp = Stamp(slot.start, slot.sequence, now.wall + life)
        sending = self.connected and not self._config.control.shadow
        for message in setpoint_messages("", setpoints, stamp, life) if sending else ():
            if (asset := message.topic.removeprefix("setpoint/")) != "grid":
                given = setpoint_from(asset, message.payload)
                made, delay = self._fault.setpoint(now.wall, asset, given, self._config, self._jobs)
                self._on_their_way.append((now.wall + _ACTUATION_SECONDS + delay, asset, made))

    def advance(self, until):
        due = sorted((each for each in self._on_their_way if each[0] < until), key=lambda e: e[0])
        self._on_their_way = deque(each for each in self._on_their_way if each[0] >= until)
        for moment, asset, given in due:
            self._simulation.advance(moment)
            self._simulation.plant.setpoints.give(asset, given)
        self._simulation.advance(until)


@dataclass
class FaultyRun:
    simulation: Simulation
    cycle: Cycle
    decisions: list
    plant: list = field(default_factory=list)  # the true state at each tick
    twin: list = field(default_factory=list)
    self_tests: list = field(default_factory=list)  # whether the plant's battery was in one
    prices: list = field(default_factory=list)  # the market's
    setpoints: list = field(default_factory=list)
    alarms: dict = field(default_factory=dict)  # each kind and subject, with its first message
    totals: Totals = field(default_factory=Totals)

    @property
    def claimed(self):
        return self.totals.saving.amount

    @property
    def fallback_share(self):
        """Of the ticks at which the gateway ran."""
        ticks = sum(each.mode == Mode.FALLBACK for each in self.setpoints)
        return ticks / max(len(self.setpoints), 1)


def run_faulty(
    config,
    start,
    hours,
    fault=None,
    mismatch=EXACT,
    *,
    seed=0,
    plant=None,
    events=(),
    watch=None,
    feedback=None,
    ledger=None,
    likely_peaks=(),
):
    """`plant` describes the true site, where that is not `config`."""
    fault, tick = fault or NoFault(), config.control.tick_seconds
    simulation, clock = Simulation(plant or config, start, seed, mismatch), ManualClock(start)
    transport = FaultyTransport(
        config, simulation, fault, events, likely_peaks, SendingRhythm(mismatch.habits, seed)
    )
    state = State(ledger=ledger or Ledger(), feedback=feedback or cautious_feedback(config))
    cycle = Cycle(config, clock, transport, SlotLog(config, NoStore()), state)
    run, booked = FaultyRun(simulation, cycle, transport.decisions), {}
    stopped = False
    for number in range(1, round(hours * HOUR / tick) + 1):
        clock.time = simulation.time
        if fault.restarts(clock.time, tick):
            cycle.hand_back(clock.now())
            stopped = True
        if stopped and not fault.holds(clock.time):
            run.cycle = cycle = _restarted(cycle, fault.changed(config), clock, transport)
            stopped = False
        if not fault.lost("gateway", clock.time):
            transport.publish(clock.now())
            cycle.step()
            assert not cycle.failure, cycle.failure
            result = cycle.tick(clock.now())
            run.setpoints.append(result.setpoints)
            alarms = list(result.setpoints.alarms)
            if clock.time >= start + _LEARNING_SECONDS:
                alarms.extend(transport.signal_alarms(clock.now(), number))
            for alarm in alarms:
                run.alarms.setdefault((alarm.kind, alarm.subject), (clock.time, alarm.message))
            for tally in (cycle.feedback.last_tally, cycle.feedback.tally):
                booked[tally.slot_start] = tally
            if watch:
                watch(run, result)
        transport.advance(start + number * tick)
        run.plant.append(simulation.truth(simulation.plant))
        run.twin.append(simulation.truth(simulation.twin))
        run.prices.append(simulation.price_per_mwh)
        run.self_tests.append(any(battery.testing for battery in simulation.plant.storage))
    run.totals = reduce(Totals.plus, booked.values(), Totals())
    return run


def _restarted(cycle, config, clock, transport):
    """With only what the state file keeps."""
    transport.restart(config)
    slots = SlotLog(config, NoStore(), cycle.slots.slot)
    return Cycle(config, clock, transport, slots, decode(State, encode(cycle.state)))
