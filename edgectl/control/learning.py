"""What a slot's first readings add to the state, before the policy looks at it."""

from dataclasses import replace

from edgectl.config.site import Site
from edgectl.control.batteries.fleet import Fleet
from edgectl.control.history import observe
from edgectl.control.policies.queue import remember, widen
from edgectl.control.tariff import month_of
from edgectl.model.decision import VirtualBattery
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Peak, State


def learn(
    state: State,
    snapshot: Snapshot,
    site: Site,
    fleet: Fleet,
    battery: VirtualBattery,
    price_per_mwh: float,
) -> State:
    return replace(
        state,
        extremes=widen(state.extremes, battery, price_per_mwh, site.market),
        recent_prices=remember(state.recent_prices, price_per_mwh, site.control.slot_seconds),
        history=observe(state.history, snapshot, site, fleet, state.ledger),
    )


def with_last_slot_billed(state: State, snapshot: Snapshot, site: Site) -> State:
    """The month's peak goes by the meter where it was read, and otherwise by the last decision."""
    slots: dict[float, float] = {}
    if state.expectation:
        slots[state.expectation.slot_start] = state.expectation.purchase_kw
    if not site.control.shadow:
        for tally in (state.feedback.last_tally, state.feedback.tally):
            if tally.mean_kw is not None and tally.seconds >= site.control.slot_seconds / 2:
                slots[tally.slot_start] = tally.mean_kw
    peak = state.peak
    for start, import_kw in sorted(slots.items()):
        if start < snapshot.slot_start and month_of(site, start) == peak.month:
            peak = replace(peak, kw=max(peak.kw, import_kw))
    month = month_of(site, snapshot.slot_start)
    if month != peak.month:
        peak = Peak(month, 0.0, peak.kw if peak.month else None)
    return state if peak is state.peak else replace(state, peak=peak)
