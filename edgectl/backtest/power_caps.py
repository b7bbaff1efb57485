"""Groups under power caps in a replay: how they follow, and what their lost work costs."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.control.assets.power_cap.groups import lost_work_per_hour
from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Floats, total
from edgectl.model.decision import PowerCapAction
from edgectl.model.snapshot import GroupReading
from edgectl.model.times import HOUR
from edgectl.model.trace import Trace


def uncapped_kw(site: Site, trace: Trace) -> Floats:
    """A row for each slot and a column for each group. One with no recording draws nothing."""
    absent = np.zeros((len(trace.starts), len(site.power_caps)))
    return absent if trace.groups_kw is None else trace.groups_kw


def lost_work_costs(site: Site, trace: Trace, shed_kw: Floats) -> Floats:
    """A table, as `shed_kw` is."""
    costs, wanted_kw = np.zeros(shed_kw.shape), uncapped_kw(site, trace)
    for column, group in enumerate(site.power_caps):
        costs[:, column] = lost_work_per_hour(group, shed_kw[:, column], wanted_kw[:, column])
    return costs * site.control.slot_seconds / HOUR


class RecordedGroups:
    """Each follows its limit at once, or if it is slow comes down evenly over its lead."""

    def __init__(self, site: Site, trace: Trace) -> None:
        self._groups, self._uncapped_kw = site.power_caps, uncapped_kw(site, trace)
        self._slot_seconds = site.control.slot_seconds
        self._down_kw = np.zeros(len(self._groups))  # of the slow ones, at the slot's start
        self.shed_kw: list[Floats] = []

    def fork(self) -> Self:
        other = copy.copy(self)
        other._down_kw, other.shed_kw = self._down_kw.copy(), list(self.shed_kw)
        return other

    @property
    def readings(self) -> dict[str, GroupReading]:
        wanted_kw = self._uncapped_kw[len(self.shed_kw)].tolist()
        return {
            group.name: GroupReading(max(kw - down_kw, 0.0), kw, 60 * group.lead_minutes or None)
            for group, kw, down_kw in zip(
                self._groups, wanted_kw, self._down_kw.tolist(), strict=True
            )
        }

    def run(self, actions: Sequence[PowerCapAction]) -> float:
        """Returns the mean power that they shed together."""
        shed_kw = np.zeros(len(self._groups))
        for row, (group, action) in enumerate(zip(self._groups, actions, strict=True)):
            shed_kw[row] = asked_kw = action.uncapped_kw - action.limit_kw
            if group.lead_minutes:
                deepest_kw = action.uncapped_kw * (1 - curve_of(group).floor)
                step_kw = deepest_kw * self._slot_seconds / (60 * group.lead_minutes)
                to_go_kw = max(asked_kw - self._down_kw[row], 0.0)
                falls_kw = min(to_go_kw, step_kw)
                falling = falls_kw / step_kw if step_kw else 0.0  # share of the slot
                self._down_kw[row] = asked_kw - to_go_kw + falls_kw
                shed_kw[row] = self._down_kw[row] - falls_kw * falling / 2
        self.shed_kw.append(shed_kw)
        return total(shed_kw)


def plan_groups(program: SiteProgram, site: Site, trace: Trace) -> Callable[[Floats], Floats]:
    """After the rooms, whose cooling each kW spares. Returns what reads the table of shedding."""
    wanted_kw, hours, parts = uncapped_kw(site, trace), program.horizon.hours[:, None], []
    for column, group in enumerate(site.power_caps):
        curve, kw = curve_of(group), wanted_kw[:, [column]]
        per_kw = (
            1000 * group.work_value_per_hour * hours * curve.loss_per_share / np.maximum(kw, 1e-3)
        )
        widths_kw = kw * np.diff(curve.corners)
        parts.append(program.columns((len(kw), widths_kw.shape[1]), 0.0, widths_kw, per_kw))
        program.add(program.balance[:, None], parts[-1], program.kw_per_job_kw)
    return lambda x: np.array([x[part].sum(axis=1) for part in parts]).reshape(-1, len(hours)).T
