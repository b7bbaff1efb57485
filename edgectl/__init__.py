"""edgectl runs a data center's flexible loads as a virtual battery.

The library's public surface is the two names below; every other module is internal.
Times are seconds since the epoch, a name ends in its unit, and grid import and battery charging
are positive.
"""

from edgectl.control.policies.p3 import drift_plus_penalty
from edgectl.model.decision import Flows

__all__ = ["Flows", "drift_plus_penalty"]
