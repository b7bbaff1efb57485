"""What a group would draw with no cap, which a cap hides, and whether it keeps to its limit."""

from collections.abc import Mapping
from dataclasses import field
from typing import TypeAlias

import numpy as np

from edgectl.config.assets import PowerCap
from edgectl.control.assets.contract import Observation
from edgectl.control.assets.power_cap.demand import WantedPower
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.meter import AssetDraw
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import (
    UNRESPONSIVE,
    FilterReport,
    Residual,
    Test,
    residuals_of,
)
from edgectl.control.estimation.response import DeviceResponse
from edgectl.control.estimation.trust import Trust
from edgectl.model import record, replace
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import GroupReading, Snapshot, power_cap_asset

POWER = Test("power", "kW", UNRESPONSIVE, "does not keep to its limit")
SHORTFALL = Test("power left to it", "kW", UNRESPONSIVE, "draws far less than it is allowed")


@record
class GroupMemory:
    uncapped_kw: float = 0.0
    sent_kw: float | None = None
    response: DeviceResponse = field(default_factory=DeviceResponse)
    limited: bool = False  # a limit of ours may show in its reading ...
    bound: bool = False  # ... and it draws so much that the limit is what holds it
    wanted: WantedPower = field(default_factory=WantedPower)
    read_kw: float | None = None  # None while it has no reading
    shed_kw: float = 0.0  # that a limit of ours is taking from it

    @property
    def trusted_kw(self) -> float:
        """What it can be counted on to shed: no more than now, while it lies above its limit."""
        if self.sent_kw is None or self.read_kw is None:
            return np.inf
        above = self.read_kw > self.sent_kw + k.POWER_NOISE * self.uncapped_kw
        return self.uncapped_kw - self.sent_kw if above else np.inf

    @property
    def idle(self) -> bool:
        """Whether it has lain below its limit for longer than a checkpoint."""
        return self.limited and not (self.bound or self.wanted.dip_seconds)


GroupsMemory: TypeAlias = Mapping[str, GroupMemory]

_UNSEEN = GroupMemory()


def draw(memory: GroupsMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    """A group with no reading is part of the fixed load."""
    return AssetDraw.together(
        _own_draw(memory.get(group.name, _UNSEEN), group, raw, at) for group in at.site.power_caps
    )


def _own_draw(known: GroupMemory, group: PowerCap, raw: Snapshot, at: Moment) -> AssetDraw:
    if (reading := raw.groups.get(group.name)) is None:
        return AssetDraw(joined_kw=-(known.read_kw or 0.0))
    expected_kw = wanted_kw = reading.power_kw
    if at.in_force and known.sent_kw is not None and not reading.lead_seconds:
        wanted_kw = max(known.uncapped_kw, reading.power_kw)
        expected_kw = min(known.sent_kw, wanted_kw if known.bound else reading.power_kw)
    age = raw.ages.get(power_cap_asset(group.name), 0.0)
    return AssetDraw.between(reading.power_kw, expected_kw, age)._replace(
        jobs_kw=reading.power_kw,
        unordered_kw=wanted_kw,
        joined_kw=reading.power_kw if known.read_kw is None else 0.0,
    )


def observe(
    memory: GroupsMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[GroupsMemory]:
    if not at.site.power_caps:
        return Observation({}, snapshot, 0.0, FilterReport((), ()))
    learned, believed, samples, shortfalls = {}, {}, [], []
    for group in at.site.power_caps:
        last, reading = memory.get(group.name, _UNSEEN), snapshot.groups.get(group.name)
        last = last if at.in_force else replace(last, sent_kw=None)
        if reading is None:
            learned[group.name] = replace(last, read_kw=None)
            samples.append(Residual())
            shortfalls.append(Residual())
            continue
        age = snapshot.ages.get(power_cap_asset(group.name), 0.0)
        learned[group.name] = known = _learned(last, reading, group, age, at)
        believed[group.name] = GroupReading(
            reading.power_kw, known.uncapped_kw, reading.lead_seconds
        )
        samples.append(_against_its_limit(known, reading, age, at))
        shortfalls.append(_against_what_it_wants(known, reading, age, at))
    report = FilterReport(
        [power_cap_asset(group.name) for group in at.site.power_caps],
        [residuals_of(POWER, samples), residuals_of(SHORTFALL, shortfalls)],
        # One that fails again would break the limit for the ticks that it takes to find that out.
        unready=np.full(len(samples), any(e.start <= at.now < e.end for e in snapshot.events)),
    )
    draw_kw = sum(reading.power_kw for reading in believed.values())
    return Observation(learned, replace(snapshot, groups=believed), draw_kw, report)


def commanded(memory: GroupsMemory, setpoints: Setpoints) -> GroupsMemory:
    sent_kw = {cap.name: cap.limit_kw for cap in setpoints.power_caps if cap.controlled}
    return {name: replace(known, sent_kw=sent_kw.get(name)) for name, known in memory.items()}


def _learned(
    last: GroupMemory, reading: GroupReading, group: PowerCap, age: float, at: Moment
) -> GroupMemory:
    free_kw = 2 * max(group.max_power_kw, reading.power_kw)
    response = last.response.ordered(free_kw if last.sent_kw is None else last.sent_kw, age, at)
    lowest_kw = response.lately_kw(age, at)[0]
    limited = lowest_kw < 2 * group.max_power_kw
    if reading.uncapped_kw is not None:
        bound, shed_kw = limited, reading.shed_kw
        wanted = last.wanted.seen(reading.power_kw + shed_kw, at.seconds)
    else:
        bound = limited and reading.power_kw >= (1 - k.GATE) * lowest_kw
        learn = last.wanted.hidden if bound else last.wanted.seen
        wanted = learn(reading.power_kw, at.seconds)
        shed_kw = max(wanted.kw - reading.power_kw, 0.0) * (lowest_kw < wanted.kw)
    return GroupMemory(
        uncapped_kw=max(wanted.kw, reading.power_kw + shed_kw * bound),
        sent_kw=last.sent_kw,
        response=response,
        limited=limited,
        bound=bound,
        wanted=wanted,
        read_kw=reading.power_kw,
        shed_kw=shed_kw * bound,
    )


def _against_its_limit(
    known: GroupMemory, reading: GroupReading, age: float, at: Moment
) -> Residual:
    """A group may draw less than its limit, but not more. A slow one has its lead to come down."""
    if known.sent_kw is None:
        return Residual(reading.power_kw)
    most_kw = known.response.lately_kw(age, at)[1] + k.POWER_NOISE * known.uncapped_kw
    telling = most_kw < known.uncapped_kw
    lasting_seconds = k.LASTING_SECONDS + (reading.lead_seconds or 0.0)
    return Residual(
        reading.power_kw,
        high=most_kw,
        seconds=at.seconds * telling,
        lasting_seconds=lasting_seconds,
    )


def _against_what_it_wants(
    known: GroupMemory, reading: GroupReading, age: float, at: Moment
) -> Residual:
    """One that says what it wants must draw that, if it may. A slow one may find no job to start.

    Of any other, one fall under a cap is a job's end. But if every cap is followed by one, its
    reading is too low or the cap acts too much, and it is slowed by more than it seems.
    """
    lowest_kw = known.response.lately_kw(age, at)[0]
    if reading.lead_seconds:
        return Residual(reading.power_kw)
    if reading.uncapped_kw is not None:
        least_kw = (1 - k.GAIN_ERROR) * min(lowest_kw, reading.uncapped_kw)
        return Residual(reading.power_kw, low=least_kw, seconds=at.seconds)
    if known.sent_kw is None or known.sent_kw >= known.wanted.kw:
        return Residual(reading.power_kw)
    return Residual(reading.power_kw, low=(1 - k.GAIN_ERROR) * lowest_kw, seconds=at.seconds)
