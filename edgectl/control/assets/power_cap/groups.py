"""The groups as an asset: what each can shed, and what each further kW costs in lost work.

What they would draw with no cap is part of the site's load. A dispatch says what comes off it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import PowerCap
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.model.arrays import Floats, Indices, no_floats, total, within


class Steps(NamedTuple):
    """Each stretch of each group's curve, the cheapest first."""

    group: Indices
    from_kw: Floats  # of the group's shedding
    to_kw: Floats
    cost_per_mwh: Floats


def steps_of(groups: Sequence[PowerCap], uncapped_kw: Floats) -> Steps:
    rows: list[tuple[float, float, float, float]] = []
    for row, (group, kw) in enumerate(zip(groups, uncapped_kw.tolist(), strict=True)):
        curve = curve_of(group)
        shed_kw = (kw * (1 - curve.corners)).tolist()
        per_mwh = (1000 * group.work_value_per_hour / max(kw, 1e-9) * curve.loss_per_share).tolist()
        rows += zip([row] * len(per_mwh), shed_kw[1:], shed_kw, per_mwh, strict=False)
    table = np.array(sorted(rows, key=lambda step: (step[3], step[1]))).reshape(-1, 4).T
    return Steps(table[0].astype(np.intp), *table[1:])


def lost_work_per_hour(
    group: PowerCap, shed_kw: Floats | float, uncapped_kw: Floats | float
) -> Floats:
    share = 1 - shed_kw / np.maximum(uncapped_kw, 1e-9)
    lost: Floats = group.work_value_per_hour * (1 - curve_of(group).speed_at(share))
    return lost


class Groups(NamedTuple):
    """Those that have a reading and are not left alone, as columns."""

    members: tuple[PowerCap, ...]
    uncapped_kw: Floats
    power_kw: Floats
    lead_seconds: Floats  # that each takes to come down
    least_kw: Floats  # these two: the range of what it sheds now
    most_kw: Floats
    steps: Steps
    unseen_kw: Floats | float = 0.0  # by which each may want more than is known, under its cap
    trusted_kw: Floats | float = np.inf  # one that lies above its limit is asked for more only last

    @property
    def deepest_kw(self) -> Floats:
        """What each could shed, given the time."""
        floors = np.array([curve_of(group).floor for group in self.members], float)
        return np.maximum(self.uncapped_kw - floors * (self.uncapped_kw + self.unseen_kw), 0.0)

    def within_range(self, shed_kw: Floats) -> Floats:
        return within(shed_kw, self.least_kw, self.most_kw) if len(shed_kw) else self.least_kw

    def paying_kw(self, price_per_mwh: float) -> Floats:
        """All that costs less in lost work than it saves at this price."""
        steps = self.steps
        paying = (steps.to_kw - steps.from_kw) * (steps.cost_per_mwh < price_per_mwh)
        return np.bincount(steps.group, paying, len(self.members)).astype(np.float64)

    def shared(self, total_kw: float, least_kw: Floats, most_kw: Floats) -> Floats:
        """`total_kw`, or as near as their ranges allow, with the least work lost."""
        steps = self.steps
        ranges = least_kw[steps.group], most_kw[steps.group]
        widths = within(steps.to_kw, *ranges) - within(steps.from_kw, *ranges)
        taken = within(total_kw - total(least_kw) - (widths.cumsum() - widths), 0.0, widths)
        return least_kw + np.bincount(steps.group, taken, len(self.members))

    def marginal_per_mwh(self, shed_kw: Floats) -> Floats:
        """What one more kW would cost the groups that answer at once, at each of these totals."""
        steps = self.steps
        widths = (steps.to_kw - steps.from_kw) * (self.lead_seconds[steps.group] == 0)
        step = widths.cumsum().searchsorted(shed_kw, "right")
        per_mwh: Floats = np.append(steps.cost_per_mwh, np.inf)[step]
        return per_mwh

    def lost_per_hour(self, shed_kw: Floats) -> Floats:
        columns = zip(self.members, shed_kw.tolist(), self.uncapped_kw.tolist(), strict=True)
        return np.array([lost_work_per_hour(*each) for each in columns], float)


_NONE = no_floats()
NO_GROUPS = Groups((), _NONE, _NONE, _NONE, _NONE, _NONE, steps_of((), _NONE))
