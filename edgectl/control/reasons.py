"""The few sentences that a decision carries, most important first."""

from collections.abc import Mapping

from edgectl.model.arrays import total
from edgectl.model.decision import Balance, JobActions, Queue

_MOST_NAMED = 10
_WORTH_SAYING_KWH = 1.0


def reasons_for(
    why: str, held: Mapping[str, str], balance: Balance, queue: Queue, jobs: JobActions | None
) -> tuple[str, ...]:
    reasons = [why]
    for asset, cause in sorted(held.items())[:_MOST_NAMED]:
        reasons.append(f"{asset} {cause}, so it is left at its baseline.")
    if len(held) > _MOST_NAMED:
        reasons.append(f"{len(held) - _MOST_NAMED} more assets are left at their baselines.")
    if jobs is not None and total(jobs.shortfall_kwh) >= 0.05:
        reasons.append(
            f"{int((jobs.shortfall_kwh > 0).sum())} of the jobs cannot finish in time even at "
            f"full power: a shortfall of {jobs.shortfall_kwh.sum():.1f} kWh."
        )
    if balance.excess_kw > 0:
        reasons.append(
            f"Import stays {balance.excess_kw:.1f} kW above the limit of "
            f"{balance.import_limit_kw:.1f} kW: nothing more can be shed safely."
        )
    if balance.solar_used_kw < balance.solar_available_kw - 0.05:
        unused_kw = balance.solar_available_kw - balance.solar_used_kw
        cause = "buying pays" if balance.purchase_kw > 0 else "nothing may be exported"
        reasons.append(f"{unused_kw:.1f} kW of solar is curtailed, because {cause}.")
    if abs(queue.correction_kwh) >= _WORTH_SAYING_KWH:
        reasons.append(
            f"The plant holds {queue.correction_kwh:+.1f} kWh against the last decision's "
            "expectation; the queue follows the measurement."
        )
    if queue.guarantee == "theorem":
        reasons.append("V is within V_max, so Theorem 1 keeps the battery within its bounds.")
    else:
        reasons.append("The projection, not Theorem 1, keeps the battery within its bounds.")
    return tuple(reasons)
