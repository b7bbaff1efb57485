"""One thing that goes wrong on a site: a sensor, a device, a feed or the gateway."""

import math
from collections import deque
from dataclasses import dataclass, replace
from random import Random

from edgectl.model.times import rfc3339

SENSOR_FAULTS = ("frozen", "offset", "late", "slow", "spiking", "zero", "silent")
DEVICE_FAULTS = ("deaf", "weak", "slow", "reversed")
RECEIVER_FAULTS = ("deaf", "weak", "slow", "stuck")
LOSSES = ("price", "broker", "gateway", "grid")
CHANGES = ("nothing", "reserve", "policy", "slot", "shadow", "no battery")


@dataclass
class NoFault:
    start: float = math.inf
    end: float = math.inf

    def holds(self, now):
        return self.start <= now < self.end

    def lost(self, what, now):
        return False

    def restarts(self, now, tick):
        """Whether the daemon is stopped at this tick."""
        return False

    def messages(self, now, device, body):
        """What is published in place of this reading."""
        return [body]

    def setpoint(self, now, asset, given, site, jobs):
        """What the device makes of a setpoint, and how many seconds later."""
        return given, 0.0


@dataclass
class Loss(NoFault):
    what: str = "price"

    def lost(self, what, now):
        return what == self.what and self.holds(now)

    def messages(self, now, device, body):
        if device == "meter" and self.lost("grid", now):
            return [body | {"grid_kw": 0.0}]
        return [] if self.lost("broker", now) or self.lost(device, now) else [body]


@dataclass
class Restart(NoFault):
    """The daemon is stopped in good order, and comes back with a change to its file."""

    change: str = "nothing"

    def lost(self, what, now):
        return what == "gateway" and self.holds(now)

    def restarts(self, now, tick):
        return self.start <= now < self.start + tick

    def changed(self, config):
        control, batteries = config.control, config.batteries
        other_policy = "lookahead" if control.policy == "lyapunov" else "lyapunov"
        controls = {
            "policy": {"policy": type(control.policy)(other_policy)},
            "slot": {"slot_seconds": 900 if control.slot_seconds > 900 else 3600},
            "shadow": {"shadow": True},
        }
        if self.change == "reserve":
            batteries = tuple(
                each.model_copy(update={"reserve_kwh": 0.7 * each.capacity_kwh})
                for each in batteries
            )
        return config.model_copy(
            update={
                "control": control.model_copy(update=controls.get(self.change, {})),
                "batteries": () if self.change == "no battery" else batteries,
            }
        )


@dataclass
class SensorFault(NoFault):
    device: str = "meter"
    field: str = "grid_kw"
    kind: str = "frozen"
    size: float = 0.0  # an offset or a spike, in the signal's unit
    seconds: float = 0.0  # how late, how slow, or how far apart the spikes are
    says_so: bool = False  # late: has its time; slow: is not repeated; frozen: still flickers

    def __post_init__(self):
        self._past, self._kept, self._due = deque(), None, -math.inf

    def messages(self, now, device, body):
        if device != self.device or self.field not in body:
            return [body]
        value, rest = body[self.field], {k: v for k, v in body.items() if k != self.field}
        self._past.append((now, value))
        while len(self._past) > 1 and self._past[1][0] <= now - self.seconds:
            self._past.popleft()
        if not self.holds(now):
            return [body]
        wrong = getattr(self, f"_{self.kind}")(now, value)
        return [part for part in (rest, wrong) if part]

    def _changed(self, value, change):
        if isinstance(value, list):
            return [
                job | {"power_kw": max(change(job["power_kw"], len(value)), 0)} for job in value
            ]
        return change(value, 1)

    def _frozen(self, now, value):
        self._kept = self._kept or {self.field: value}
        if self.says_so and self.field == "temperature_c":
            return {self.field: self._kept[self.field] + Random(now).gauss(0, 0.03)}
        return self._kept

    def _offset(self, now, value):
        return {self.field: self._changed(value, lambda true, parts: true + self.size / parts)}

    def _late(self, now, value):
        then, old = self._past[0]
        return {self.field: old} | ({"time": rfc3339(then)} if self.says_so else {})

    def _slow(self, now, value):
        if now >= self._due:
            self._due, self._kept = now + self.seconds, {self.field: value}
        elif self.says_so:
            return None
        return self._kept

    def _spiking(self, now, value):
        if now < self._due:
            return {self.field: value}
        self._due = now + self.seconds
        return self._offset(now, value)

    def _zero(self, now, value):
        return {self.field: self._changed(value, lambda *_: 0.0)}

    def _silent(self, now, value):
        return None


@dataclass
class DeviceFault(NoFault):
    asset: str = "jobs"
    kind: str = "deaf"
    share: float = 0.5
    seconds: float = 0.0

    def setpoint(self, now, asset, given, site, jobs):
        if asset != self.asset or not self.holds(now):
            return given, 0.0
        if self.kind == "slow":
            until = given and given.valid_until + self.seconds
            return given and replace(given, valid_until=until), self.seconds
        if given is None or self.kind == "deaf":
            return None, 0.0
        name = asset.partition("/")[2]
        zone = next((z for z in site.zones if asset == f"crac/{z.name}" and z.name == name), None)
        centre_c = zone.setpoint_c if zone else 0.0
        top_kw = zone.max_power_kw if zone else site.solar.capacity_kw if asset == "solar" else 0.0
        job_top_kw = dict(zip(jobs.ids, jobs.max_power_kw.tolist(), strict=True)) if jobs else {}

        def made(value, top):
            return value * self.share if self.kind == "weak" else top - value

        return replace(
            given,
            power_kw=made(given.power_kw, top_kw),
            temperature_c=centre_c + made(given.temperature_c - centre_c, 0.0),
            job_kw={job: made(kw, job_top_kw.get(job, kw)) for job, kw in given.job_kw.items()},
        ), 0.0


@dataclass
class ReceiverFault(DeviceFault):
    """Of a group. A weak one sheds a share of what it is asked; a stuck one keeps its first cap."""

    def __post_init__(self):
        self._kept = None

    def setpoint(self, now, asset, given, site, jobs):
        if asset != self.asset or not self.holds(now) or self.kind in ("deaf", "slow"):
            return super().setpoint(now, asset, given, site, jobs)
        if self.kind == "stuck":
            self._kept = self._kept or (given and replace(given, valid_until=math.inf))
            return self._kept, 0.0
        if given is None:
            return None, 0.0
        share = 1 - self.share * (1 - given.share)
        return replace(given, power_kw=given.power_kw * share / given.share, share=share), 0.0
