"""Every kind of asset. Work comes before the rooms, which have to take its heat."""

from typing import Any

from edgectl.control.assets.battery.kind import BATTERIES
from edgectl.control.assets.contract import AssetKind
from edgectl.control.assets.jobs.kind import DEFERRABLE_JOBS
from edgectl.control.assets.power_cap.kind import POWER_CAPS
from edgectl.control.assets.room.kind import ROOMS
from edgectl.control.assets.solar.kind import SOLAR_PANELS

KINDS: tuple[AssetKind[Any], ...] = DEFERRABLE_JOBS, POWER_CAPS, BATTERIES, SOLAR_PANELS, ROOMS
