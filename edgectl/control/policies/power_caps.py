"""When slowing running work pays. It is closed-form, and the same under both policies.

A kW that is shed is lost and not stored, so it needs no queue: it pays while the price is above
its cost in lost work. Against a demand charge it must be shed in every hour that the site lies
above the cap, for the rest of the billing period.
"""

import math

import numpy as np

from edgectl.control.assets.power_cap.held_peaks import least_cap_kw
from edgectl.control.estimation.history import Series
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.outlook import Outlook, outlook_of
from edgectl.control.policies.peaks import Standing, standings
from edgectl.control.safety.power_caps import shed_for_price_kw
from edgectl.model.arrays import Floats, some, total
from edgectl.model.times import HOUR

_HALVINGS = 20


def with_power_caps(situation: Situation, choice: Choice) -> Choice:
    fleet, groups = situation.fleet, situation.fleet.groups
    if choice.policy == "none" or not groups.members:
        return choice
    shed_kw = shed_for_price_kw(fleet, situation.price_per_mwh)
    choice = choice._replace(dispatch=choice.dispatch._replace(shed_kw=shed_kw))
    if not (situation.tariff.charges or some(groups.lead_seconds)):
        return choice
    outlook = outlook_of(situation)
    if some(groups.lead_seconds):
        choice = choice._replace(shed_ahead_kw=_ahead_of_dear_hours_kw(situation, outlook))
    return _against_the_peaks(situation, choice, outlook) if situation.tariff.charges else choice


def _against_the_peaks(situation: Situation, choice: Choice, outlook: Outlook) -> Choice:
    """Batteries and jobs go first, so their caps come down to any that work is lost for."""
    caps_kw, work_caps_kw, now_kw = dict(choice.caps_kw), dict[str, float](), math.inf
    period = situation.tariff.period_of(situation.snapshot.time)
    for each in standings(situation, outlook.start + HOUR * outlook.edges):
        if (name := each.charge.name) in work_caps_kw:
            continue  # a later period
        least_kw = least_cap_kw(situation.state.feedback.held_peaks, name, period)
        work_caps_kw[name] = cap_kw = max(_work_cap_kw(situation, each, outlook), least_kw)
        caps_kw[name] = min(caps_kw.get(name, math.inf), cap_kw)
        now_kw = min(now_kw, cap_kw - situation.snapshot.swing_kw) if each.steps[0] else now_kw
    dispatch = choice.dispatch
    dispatch = dispatch._replace(
        import_cap_kw=min(dispatch.import_cap_kw, now_kw), work_cap_kw=now_kw
    )
    return choice._replace(dispatch=dispatch, caps_kw=caps_kw, work_caps_kw=work_caps_kw)


def _work_cap_kw(situation: Situation, standing: Standing, outlook: Outlook) -> float:
    """The import at which a kW less would cost as much work as it saves of the charge.

    The rest of the period is taken to be like the last two weeks and the next two days.
    """
    assert outlook.usual
    history, tariff, groups = situation.state.history, situation.tariff, situation.fleet.groups
    past_kw = history.values[Series.FIXED] + history.values[Series.PACE]
    edges = history.end + history.step_seconds * np.arange(-len(past_kw), 1.0)
    seen = ~np.isnan(past_kw)
    inside = seen & (tariff.in_window(edges)[standing.charge.row] > 0)
    step_hours = history.step_seconds / HOUR
    import_kw = np.concatenate((past_kw[inside], outlook.usual.demand_kw[standing.steps]))
    hours = np.concatenate((np.full(inside.sum(), step_hours), outlook.hours[standing.steps]))
    hours *= standing.seconds / HOUR / (seen.sum() * step_hours + outlook.edges[-1])
    usual_per_mwh = situation.prices.quantile(0.5)

    def pays(cap_kw: float) -> bool:
        above = import_kw > cap_kw
        per_mwh = groups.marginal_per_mwh(import_kw[above] - cap_kw) - usual_per_mwh
        return float(np.maximum(per_mwh, 0.0) @ hours[above]) / 1000 <= standing.per_kw

    low_kw, high_kw = standing.billed_kw, float(import_kw.max(initial=standing.billed_kw))
    for _ in range(_HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle_kw) if pays(middle_kw) else (middle_kw, high_kw)
    return high_kw


def _ahead_of_dear_hours_kw(situation: Situation, outlook: Outlook) -> Floats:
    """What each slow group should be coming down by now, for the hours that follow its lead.

    It may be down at once, so all of the lead is taken to cost work.
    """
    fleet, groups = situation.fleet, situation.fleet.groups
    steps, shed_kw = groups.steps, np.zeros(len(groups.members))
    per_mwh = outlook.price_per_mwh * (1 + total(fleet.rooms.per_job_kw))
    under_way_kw = groups.uncapped_kw - groups.power_kw
    for row, from_kw, to_kw, cost_per_mwh in zip(*[each.tolist() for each in steps], strict=True):
        if not (lead_hours := groups.lead_seconds[row] / HOUR):
            continue
        lead_hours *= 1 - min(
            max((under_way_kw[row] - from_kw) / max(to_kw - from_kw, 1e-9), 0.0), 1.0
        )
        gains = (per_mwh - cost_per_mwh) * outlook.hours
        # The best time to end, if it begins now; and the same, if it waits for the next slot.
        now, later = (_best_gain(gains, outlook.edges, first, lead_hours) for first in (0, 1))
        if now > max(later, 0.0):
            shed_kw[row] = max(shed_kw[row], to_kw)
    return shed_kw


def _best_gain(gains: Floats, edges: Floats, first: int, lead_hours: float) -> float:
    """Within its lead, a step's loss counts in full and its gain not at all."""
    down = edges[first:-1] >= edges[first] + lead_hours - 1e-6
    counted = np.where(down, gains[first:], np.minimum(gains[first:], 0.0))
    return float(counted.cumsum().max(initial=0.0))
