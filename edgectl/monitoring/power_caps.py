"""Why a decision did or did not slow each group of running work, for `explain`."""

import math
from collections.abc import Iterator

from edgectl.config.site import Site
from edgectl.model.decision import Balance, Decision, Limit, PowerCapAction

_ALIKE_KW = 0.05
_INDENT = "  "


def power_cap_lines(decision: Decision, site: Site) -> Iterator[str]:
    for cap in decision.power_caps:
        yield f"Group {cap.name}: {_doing(cap)}."
        if _is_slowed(cap):
            lost = f"{cap.lost_per_hour:,.2f} {site.site.currency}"
            yield f"{_INDENT}The work that is lost is worth {lost} an hour."
        yield _INDENT + " ".join(_why(cap, decision))


def work_cap_lines(balance: Balance) -> Iterator[str]:
    for charge, cap_kw in balance.work_caps_kw.items():
        if math.isfinite(cap_kw):
            yield (
                f'{_INDENT}Against the charge "{charge}", slowing work paid only above an import '
                f"of {cap_kw:,.1f} kW."
            )


def _is_slowed(cap: PowerCapAction) -> bool:
    return cap.uncapped_kw - cap.power_kw >= _ALIKE_KW


def _is_capped(cap: PowerCapAction) -> bool:
    return cap.uncapped_kw - cap.limit_kw >= _ALIKE_KW


def _doing(cap: PowerCapAction) -> str:
    doing = f"{cap.uncapped_kw:,.1f} kW, at full speed"
    if _is_slowed(cap):
        doing = f"{cap.power_kw:,.1f} of {cap.uncapped_kw:,.1f} kW, at {cap.speed:.0%} of its speed"
    if cap.power_kw - cap.limit_kw >= _ALIKE_KW:
        doing += f", and coming down to {cap.limit_kw:,.1f} kW"
    return doing


def _why(cap: PowerCapAction, decision: Decision) -> Iterator[str]:
    if cap.limit is Limit.BASELINE:
        yield "Left at its baseline."
        return
    if cap.threshold_per_mwh is None:
        yield "It had nothing to shed."
        return
    price_per_mwh = (decision.price_per_mwh or 0.0) + decision.adder_per_mwh
    is_dear = price_per_mwh > cap.threshold_per_mwh
    side = "above" if is_dear else "not above"
    yield f"A cap pays above {cap.threshold_per_mwh:,.2f} per MWh, and the price was {side} that."
    if cap.ahead_kw >= _ALIKE_KW:
        yield "It is slow to come down, so it was capped ahead of dear hours."
    elif cap.limit is Limit.IMPORT or (cap.limit is Limit.MIN_SPEED and not is_dear):
        yield "It was capped to hold a limit on import."
    elif _is_capped(cap) and not is_dear:
        yield "An earlier cap was still being lifted."
    if cap.limit is Limit.MIN_SPEED:
        yield "It was at its floor, which min_speed or the lowest point of its curve sets."
