"""What is measured to be wrong with the plant at this tick, in words for an operator."""

from collections.abc import Iterator

from edgectl.config.site import Site
from edgectl.control.assets.kinds import KINDS
from edgectl.control.estimation.meter import Meter, is_accused
from edgectl.control.estimation.trust import Trust
from edgectl.control.safety.limits import event_limit_kw, site_limit_kw
from edgectl.control.state import Feedback
from edgectl.model import replace
from edgectl.model.flexibility import Sheddable
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import METER, SITE, Snapshot
from edgectl.model.times import rfc3339

_LEAST_READY_SHARE = 0.9  # of what is to be kept in hand, which has a tenth to spare
_NOISE_OF_A_LIMIT = 0.005


def watch_import(meter: Meter, snapshot: Snapshot, site: Site, seconds: float) -> Meter:
    limit_kw, import_kw = _limit_kw(snapshot, site), meter.import_kw
    over = import_kw is not None and import_kw > (1 + _NOISE_OF_A_LIMIT) * limit_kw
    if not (over or meter.over_seconds):
        return meter
    return replace(meter, over_seconds=meter.over_seconds + max(seconds, 1e-3) if over else 0.0)


def plant_alarms(
    snapshot: Snapshot, site: Site, feedback: Feedback, purchase_kw: float | None
) -> Iterator[Alarm]:
    """`purchase_kw` is what the setpoints should bring the import to."""
    for kind in KINDS:
        yield from kind.alarms(getattr(feedback, kind.name), snapshot, site)
    if snapshot.grid_present is False:
        text = "The grid is not present. Nothing is charged, and no work is caught up."
        yield Alarm("grid_absent", SITE, text)
    yield from _over_the_limit(snapshot, site, feedback.meter, purchase_kw)
    for subject, trust in feedback.trust.items():
        for doubt in trust.alarms:
            name = "The meter" if subject == METER else subject
            yield Alarm(doubt.alarm, subject, f"{name} {doubt.cause}. {_fate(subject, trust)}")


def commitment_alarms(raw: Snapshot, sheddable: Sheddable | None) -> Iterator[Alarm]:
    """In an event and its recovery, the batteries are meant to be low."""
    spent = any(event.start <= raw.time for event in raw.events)
    if sheddable and sheddable.ready_share < _LEAST_READY_SHARE and not spent:
        text = "An event could be called now, and the batteries hold too little for the commitment."
        yield Alarm("commitment_short", SITE, text)


def _fate(subject: str, trust: Trust) -> str:
    if subject == METER:
        return "It is not believed." if is_accused(trust) else "Check what collects them."
    if trust.until is None:
        return "It is counted on for what it is seen to give."
    return f"It is left at its baseline, and tried again from {rfc3339(round(trust.until))}."


def _limit_kw(snapshot: Snapshot, site: Site) -> float:
    events = [event for event in snapshot.events if not event.is_ramp]
    return min(site_limit_kw(site), event_limit_kw(events, snapshot.time, snapshot.time + 1e-3))


def _over_the_limit(
    snapshot: Snapshot, site: Site, meter: Meter, purchase_kw: float | None
) -> Iterator[Alarm]:
    """A slow meter must have had time to show what the setpoints did."""
    if meter.import_kw is None or not meter.over_seconds:
        return
    limit_kw, control = _limit_kw(snapshot, site), site.control
    hopeless = purchase_kw is not None and purchase_kw > limit_kw + 0.01
    if hopeless:
        cause = "nothing more can be shed safely"
    elif meter.over_seconds > control.patience_seconds + meter.period_seconds:
        cause = "the setpoints have not brought it down"
    else:
        return
    over_kw = meter.import_kw - limit_kw
    text = f"Import is {over_kw:.0f} kW above the limit of {limit_kw:g} kW, and {cause}."
    yield Alarm("import_over_limit", SITE, text)
