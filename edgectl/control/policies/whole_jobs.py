"""Large jobs that run whole, against the demand charges.

A cap that holds such a job back now saves nothing if its last start makes a higher peak, and one
that starts under the cap can still run into a busier hour. So each is placed at its cheapest
start, with what it would add to each charge.
"""

import numpy as np

from edgectl.control.assets.jobs.starts import paid_until
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.peaks import standings
from edgectl.model.arrays import Floats, some, total
from edgectl.model.times import HOUR

_MOST_PLACED = 8  # the largest; the others are small enough to fill what is left
_CLOSE = 1e-6


def sparing_the_peaks(
    situation: Situation, choice: Choice, edges: Floats, price_per_mwh: Floats, fixed_kw: Floats
) -> Choice:
    """`fixed_kw` is the import in each step with no jobs."""
    fleet, work, ahead = situation.fleet, situation.fleet.work, (edges - edges[0]) / HOUR
    if not some(work.waiting):
        return choice
    with_cooling = 1 + total(fleet.rooms.per_job_kw)
    power_kw, starts = work.jobs.max_power_kw * with_cooling, ahead[:-1]
    rows = np.flatnonzero(work.waiting)
    rows = rows[np.argsort(-power_kw[rows], kind="stable")[:_MOST_PLACED]]
    running_kw = with_cooling * work.running_kw(work.expected_hours, ahead)
    import_kw = fixed_kw + running_kw - total(fleet.batteries.discharge_kw)
    if import_kw.max() + total(power_kw[rows]) <= min(choice.caps_kw.values(), default=np.inf):
        return choice
    charges = standings(situation, edges)
    inside, per_kw = np.array([c.steps for c in charges]), np.array([c.per_kw for c in charges])
    caps_kw = np.array([max(choice.caps_kw.get(c.charge.name, 0.0), c.paid_kw) for c in charges])
    caps_kw = np.maximum(caps_kw, (inside * import_kw).max(axis=1))
    jobs_kw, first_kw = choice.dispatch.jobs_kw.copy(), caps_kw
    for row in rows.tolist():
        begin = starts[starts <= work.laxity_hours[row] + 1e-7]
        end = begin + work.expected_hours[row]
        spans = (starts >= begin[:, None]) & (starts < end[:, None] - 1e-9)
        reached_kw = ((spans * (import_kw + power_kw[row]))[:, None] * inside).max(axis=2)
        peak_cost = np.maximum(reached_kw - caps_kw, 0.0) @ per_kw
        paid_at_end, paid_at_start = paid_until(ahead, price_per_mwh, np.array([end, begin]))
        energy = (paid_at_end - paid_at_start) / 1000
        best = int((peak_cost + power_kw[row] * energy).round(6).argmin())
        if best and peak_cost[0] > peak_cost[best] + _CLOSE:
            jobs_kw[row] = 0.0
        elif not best and peak_cost.max() > _CLOSE:
            jobs_kw[row] = work.ceiling_kw[row]
        import_kw = import_kw + power_kw[row] * spans[best]
        caps_kw = np.maximum(caps_kw, reached_kw[best])

    raised, cap_kw = dict(choice.caps_kw), choice.dispatch.import_cap_kw
    if some(caps_kw > first_kw):
        for charge, kw in reversed(list(zip(charges, caps_kw.tolist(), strict=True))):
            raised[charge.charge.name] = kw  # the present period's comes first
        cap_kw = float(caps_kw[inside[:, 0]].min(initial=np.inf)) - situation.snapshot.swing_kw
    dispatch = choice.dispatch._replace(jobs_kw=jobs_kw, import_cap_kw=cap_kw)
    return choice._replace(dispatch=dispatch, caps_kw=raised)
