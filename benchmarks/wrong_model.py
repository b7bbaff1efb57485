"""What caution costs: a simulated month with an exact model and with wrong ones.

python -m benchmarks.wrong_model [DAYS]
"""

import sys
from dataclasses import replace

from edgectl.simulator.mismatch import EXACT, WRONG
from tests.support.closed_loop import run_loop
from tests.support.sites import MISMATCHES, quick_rooms


def main(days):
    """The first two cases are one plant. From the third on there is 20% more work to move."""
    site = quick_rooms()
    true = {
        "time_constant_hours": WRONG.time_constant,
        "heat_gain_c_per_kw": WRONG.heat_gain,
        "cooling_gain_c_per_kw": WRONG.cooling_gain,
    }
    zones = tuple(
        zone.model_copy(update={key: getattr(zone, key) * factor for key, factor in true.items()})
        for zone in site.zones
    )
    known = site.model_copy(update={"zones": zones}), replace(EXACT, load_step=WRONG.load_step)
    cases = {
        "known": known,
        "rooms": (site, replace(WRONG, overrun=0.0)),
        "overrun": (site, WRONG),
        "faults": (site, MISMATCHES["faults"]),
    }
    first = None
    for name, (described, mismatch) in cases.items():
        run = run_loop(described, days, mismatch)
        score, first = run.controlled, first or run.saving_share
        outside = sum(room.avoidable_seconds for room in score.rooms.values())
        print(
            f"{name:9} saves {run.saving_share:.2%}, {run.saving_share / first:.2f} of the first; "
            f"{outside:.0f} s out of band with cooling to spare; {score.late_jobs} late jobs; "
            f"alarms: {', '.join(map(' '.join, sorted(run.alarms))) or 'none'}",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30)
