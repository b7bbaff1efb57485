"""From a raw snapshot to one that can be believed. Nothing after this reads a raw reading.

The meter is split first, by what each kind of asset draws. Then each kind runs its filter, and the
one test judges what that reports.
"""

import math
from collections.abc import Mapping

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.kinds import KINDS
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.meter import (
    AssetDraw,
    Meter,
    headroom_in_doubt_kw,
    is_accused,
    observe_meter,
)
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import FilterReport
from edgectl.control.estimation.standstill import observe_standstill
from edgectl.control.estimation.trust import Checks, Trust, judged
from edgectl.control.safety.events import with_limits
from edgectl.control.state import Feedback
from edgectl.model import replace
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import METER, Belief, Snapshot

_NEVER_HANDED_BACK = np.array([True])


def estimate(raw: Snapshot, feedback: Feedback, site: Site) -> tuple[Snapshot, Feedback]:
    """The import that is returned is the level of the fixed load, plus the assets."""
    at = Moment.after(feedback.time, raw.time, site)
    # A pause is an operator's word that the asset has been seen to.
    before = {name: trust for name, trust in feedback.trust.items() if name not in raw.paused}
    last_load = feedback.meter.load
    snapshot = replace(raw, belief=Belief(load_kw=last_load.kw if last_load else None))
    draw = AssetDraw.together(
        kind.draw(getattr(feedback, kind.name), snapshot, at) for kind in KINDS
    )

    grid_kw = None if raw.grid_present is False else raw.grid_kw
    meter, residuals = observe_meter(feedback.meter, grid_kw, raw.ages.get(METER, 0.0), draw, at)
    sample_kw = meter.load.sample_kw if meter.load else 0.0
    standstill, still = observe_standstill(feedback.standstill, raw, sample_kw, at)
    reports = [FilterReport([METER], [*residuals, still], usable=_NEVER_HANDED_BACK)]
    trusts = judged(before, reports[0], at)
    accused = is_accused(trusts.get(METER))
    meter = replace(meter, believed=grid_kw is not None and not accused)
    off_grid = raw.grid_present is False or (accused and meter.reads_zero)
    snapshot = replace(snapshot, belief=replace(_of_the_load(meter, draw, at), off_grid=off_grid))

    memories, draw_kw = {}, 0.0
    for kind in KINDS:
        observed = kind.observe(getattr(feedback, kind.name), snapshot, before, at)
        memories[kind.name], snapshot = observed.memory, observed.believed
        draw_kw += observed.draw_kw
        if observed.report.subjects:
            reports.append(observed.report)
            trusts |= judged(before, observed.report, at)
            snapshot = _with_standing(snapshot, trusts)
    trusts = {name: trust for name, trust in trusts.items() if name not in raw.paused}
    believed = replace(
        snapshot, grid_kw=meter.load.kw + draw_kw if meter.believed and meter.load else None
    )
    baseline_kw = _baseline_kw(believed, feedback)
    belief = replace(believed.belief, checks=Checks(reports, trusts), baseline_kw=baseline_kw)
    believed = with_limits(replace(believed, belief=belief), site, baseline_kw)
    return believed, replace(
        feedback, time=at.now, meter=meter, trust=trusts, standstill=standstill, **memories
    )


def _baseline_kw(believed: Snapshot, feedback: Feedback) -> float | None:
    """The site with no control, at the believed load. A reduction below it moves with the load.

    So it is raised by the room that any limit leaves for a restless load, which this one needs not.
    The assets' part is all from the last tick: set against what they draw now, it would oscillate.
    """
    belief, last_load, last_kw = believed.belief, feedback.meter.load, feedback.baseline.import_kw
    if believed.grid_kw is None or belief.load_kw is None:
        return None
    if last_load is None or last_kw is None:
        return believed.grid_kw + belief.swing_kw
    return belief.load_kw + last_kw - last_load.sample_kw + belief.swing_kw


def with_setpoints(feedback: Feedback, setpoints: Setpoints) -> Feedback:
    """Notes what was commanded."""
    memories = {
        kind.name: kind.commanded(getattr(feedback, kind.name), setpoints) for kind in KINDS
    }
    return replace(feedback, **memories)


def _of_the_load(meter: Meter, draw: AssetDraw, at: Moment) -> Belief:
    if (load := meter.load) is None:
        return Belief()
    doubt_kw = headroom_in_doubt_kw(meter, draw, at)
    if not meter.believed:
        return Belief(load_kw=load.kw, margin_kw=k.UNMETERED_MARGIN * load.kw, doubt_kw=doubt_kw)
    margin_kw = max(load.high_kw - load.kw, 0.0)
    swing_kw = min(max(k.GATE_SIGMAS * load.scatter_kw - margin_kw, 0.0), doubt_kw)
    return Belief(
        load_kw=load.kw,
        load_error_kw=k.PAID_SIGMAS * load.scatter_kw / math.sqrt(k.SCATTER_SAMPLES),
        margin_kw=margin_kw,
        swing_kw=swing_kw,
        doubt_kw=doubt_kw,
        overstated_kw=0.0 if draw.it_kw is None else max(load.doubted_step_kw, 0.0),
    )


def _with_standing(snapshot: Snapshot, trusts: Mapping[str, Trust]) -> Snapshot:
    excluded = {name: trust.cause for name, trust in trusts.items() if trust.until is not None}
    if not excluded:
        return snapshot
    return replace(snapshot, belief=replace(snapshot.belief, excluded=excluded))
