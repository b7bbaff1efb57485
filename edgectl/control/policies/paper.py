"""The paper's Algorithm 1: one queue for the merged battery, a fixed V, and P3."""

import numpy as np

from edgectl.control.p3 import drift_plus_penalty
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.none import baseline_dispatch
from edgectl.control.projection import between, demand_kw, within_ranges


def choose(situation: Situation) -> Choice:
    fleet, queue, demand = situation.fleet, situation.queue, situation.baseline.demand_kw
    flows = drift_plus_penalty(
        queue.queue_kwh,
        queue.v,
        situation.price_per_mwh / 1000,
        demand * fleet.hours,
        fleet.solar.available_kw * fleet.hours,
        situation.battery.charge_limit_kwh,
        situation.battery.discharge_limit_kwh,
    )
    target_kw = demand + flows.net_charge / fleet.hours
    rest = within_ranges(fleet, baseline_dispatch(fleet, situation.baseline))
    end = situation.highest if target_kw > demand_kw(fleet, rest) else situation.lowest
    cheap = situation.price_per_mwh < queue.threshold_per_mwh
    reason = (
        f"The price of {situation.price_per_mwh:.2f} is {'below' if cheap else 'not below'} the "
        f"queue's threshold of {queue.threshold_per_mwh:.2f} per MWh."
    )
    threshold = queue.threshold_per_mwh
    return Choice(
        "lyapunov",
        between(fleet, rest, end, target_kw),
        reason,
        urgency_cutoff=0.0 if cheap else 1.0,
        room_thresholds=np.full(len(fleet.rooms.zones), threshold),
        jobs_threshold=threshold,
        battery_thresholds=np.full(len(fleet.batteries.names), threshold),
    )
