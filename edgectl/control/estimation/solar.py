"""What the panels could make, which a curtailed inverter hides, and whether it follows."""

from dataclasses import replace

from edgectl.control.estimation.signals import despiked, extended, extremes
from edgectl.control.estimation.trust import UNRESPONSIVE, Finding, Moment
from edgectl.model.feedback import Filtered, SolarFeedback
from edgectl.model.snapshot import SolarReading

_NOISE = 0.02  # these three are shares of the capacity
_ASTRAY = 0.05
_PROBE = 0.1
_SUN_HOLDS_SECONDS = 600.0


def observe_solar(
    last: SolarFeedback | None, capacity_kw: float, reading: SolarReading, age: float, at: Moment
) -> tuple[SolarFeedback, SolarReading, Finding | None]:
    last = last or SolarFeedback(Filtered(reading.power_kw))
    sent_kw, patience = last.sent_kw if at.in_force else None, at.control.patience_seconds + age
    limit_kw = capacity_kw if sent_kw is None else sent_kw
    orders = extended(last.orders, at.now, limit_kw, limit_kw, 2 * patience)
    is_new, expected_kw = at.is_new(age, last.measured), min(limit_kw, last.uncurtailed_kw)
    power = despiked(last.power, reading.power_kw, capacity_kw / 4, is_new, expected_kw)
    power_kw, astray_kw = power.value, _ASTRAY * capacity_kw
    low_kw, high_kw = extremes(orders, at.now - patience)

    learned = replace(last, power=power, measured=at.now - age, orders=orders)
    lately_kw = extremes(orders, at.now - age - at.control.tick_seconds / 2)[0]
    if lately_kw >= capacity_kw or power_kw < lately_kw - _NOISE * capacity_kw:
        learned = replace(learned, uncurtailed_kw=power_kw, uncurtailed_at=at.now)
        available_kw = power_kw
        if low_kw < power_kw + astray_kw and reading.available_kw:  # it may still be on its way up
            available_kw = reading.available_kw
    elif reading.available_kw is not None:
        available_kw = reading.available_kw
    else:  # Now and then a little more is counted on, and so asked for, to see if it comes.
        probing = at.now - last.uncurtailed_at > max(_SUN_HOLDS_SECONDS, 2 * patience)
        probe_kw = power_kw + _PROBE * capacity_kw * (
            probing or power_kw > last.uncurtailed_kw + astray_kw
        )
        available_kw = min(max(last.uncurtailed_kw, probe_kw), capacity_kw)

    short = power_kw < 0.7 * min(low_kw, reading.available_kw or 0.0) - astray_kw
    astray = sent_kw is not None and (short or power_kw > high_kw + astray_kw)
    learned = replace(learned, strays=last.strays + 1 if astray else 0)
    # Handed back, it makes at once what its limit already allowed.
    allowed_kw = last.orders[-1][1] if last.orders and sent_kw is None else capacity_kw
    freed = (
        last.power.value + astray_kw < min(reading.power_kw, allowed_kw)
        and allowed_kw < capacity_kw
    )
    finding = Finding(UNRESPONSIVE, "does not follow its limit")
    believed = SolarReading(power_kw, max(available_kw, power_kw))
    return (
        learned,
        believed,
        finding if freed or learned.strays * at.control.tick_seconds > patience else None,
    )
