"""How long each job could still wait."""

import numpy as np

from edgectl.model.arrays import Floats
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR


def slack_seconds(jobs: Jobs, moment: float) -> Floats:
    """The time to the deadline, less the time that the rest of the job takes at full power."""
    return jobs.deadline - moment - np.maximum(jobs.remaining_kwh, 0) / jobs.max_power_kw * HOUR
