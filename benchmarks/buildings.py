"""What the meter of an EnergyPlus data center shows, after a step test, a fit and a week's control.

make .venv/buildings && python -m benchmarks.buildings
"""

import logging

from edgectl.system.logs import configure_logging
from tests.support.commissioned import CASES, commission_and_control

if __name__ == "__main__":
    configure_logging(level=logging.ERROR)
    for name, building in CASES.items():
        for found in commission_and_control(building):
            print(
                f"{name:36} {found.policy:10} saved {found.saved:.2%}, "
                f"claimed {found.claimed:.2%}, fixed setpoint {found.saved_by_fixed:.2%}; "
                f"{found.furthest_c:.2f} °C off at most; "
                f"supply air {found.supply_swing_c:.1f} °C in 15 minutes; alarms {found.alarms}",
                flush=True,
            )
