"""What a group would draw with no cap, which a cap hides, and whether it keeps to its limit."""

from collections.abc import Mapping
from dataclasses import field
from typing import TypeAlias

import numpy as np

from edgectl.config.assets import PowerCap
from edgectl.control.assets.contract import Observation
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import toward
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


@record
class GroupMemory:
    uncapped_kw: float = 0.0
    sent_kw: float | None = None
    response: DeviceResponse = field(default_factory=DeviceResponse)
    limited: bool = False  # a limit of ours may show in its reading ...
    bound: bool = False  # ... and it draws so much that the limit is what holds it


GroupsMemory: TypeAlias = Mapping[str, GroupMemory]

_UNSEEN = GroupMemory()


def draw(memory: GroupsMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    draws = []
    for name, reading in raw.groups.items():
        sent_kw = memory.get(name, _UNSEEN).sent_kw if at.in_force else None
        expected_kw = reading.power_kw
        if sent_kw is not None and not reading.lead_seconds:
            expected_kw = min(sent_kw, max(memory[name].uncapped_kw, reading.power_kw))
            expected_kw = expected_kw if memory[name].bound else min(expected_kw, reading.power_kw)
        age = raw.ages.get(power_cap_asset(name), 0.0)
        own = AssetDraw.between(reading.power_kw, expected_kw, age)
        draws.append(own._replace(jobs_kw=reading.power_kw))
    return AssetDraw.together(draws) if draws else AssetDraw()


def observe(
    memory: GroupsMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[GroupsMemory]:
    if not at.site.power_caps:
        return Observation({}, snapshot, 0.0, FilterReport((), ()))
    learned, believed, samples = {}, {}, []
    for group in at.site.power_caps:
        last, reading = memory.get(group.name, _UNSEEN), snapshot.groups.get(group.name)
        last = last if at.in_force else replace(last, sent_kw=None)
        if reading is None:
            learned[group.name] = last
            samples.append(Residual())
            continue
        age = snapshot.ages.get(power_cap_asset(group.name), 0.0)
        learned[group.name] = known = _learned(last, reading, group, age, at)
        believed[group.name] = GroupReading(
            reading.power_kw, known.uncapped_kw, reading.lead_seconds
        )
        samples.append(_against_its_limit(known, reading, age, at))
    report = FilterReport(
        [power_cap_asset(group.name) for group in at.site.power_caps],
        [residuals_of(POWER, samples)],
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
    """Under a limit that holds it, a group is taken to want what it drew before.

    Otherwise that follows a rise at once and a fall slowly, so that a checkpoint is no new level.
    """
    free_kw = 2 * max(group.max_power_kw, reading.power_kw)
    response = last.response.ordered(free_kw if last.sent_kw is None else last.sent_kw, age, at)
    lowest_kw = response.lately_kw(age, at)[0]
    limited = lowest_kw < 2 * group.max_power_kw
    bound = limited and reading.power_kw >= (1 - k.GAIN_ERROR) * lowest_kw
    uncapped_kw = last.uncapped_kw
    if reading.uncapped_kw is not None:
        uncapped_kw, bound = reading.uncapped_kw, limited
    elif not bound:
        seconds = at.seconds or k.FADING_SECONDS
        uncapped_kw = toward(uncapped_kw, reading.power_kw, seconds, k.LAG_SECONDS)
    return GroupMemory(max(uncapped_kw, reading.power_kw), last.sent_kw, response, limited, bound)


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
