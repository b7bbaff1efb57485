"""Every kind of asset. The jobs come before the rooms, which have to take their heat."""

from typing import Any

from edgectl.control.assets.battery.kind import BATTERIES
from edgectl.control.assets.contract import AssetKind
from edgectl.control.assets.jobs.kind import DEFERRABLE_JOBS
from edgectl.control.assets.room.kind import ROOMS
from edgectl.control.assets.solar.kind import SOLAR_PANELS

KINDS: tuple[AssetKind[Any], ...] = DEFERRABLE_JOBS, BATTERIES, SOLAR_PANELS, ROOMS
