"""The table of the GPU bridge, which runs on each node of a group."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from edgectl.config.section import Name, Section

DEFAULT_DIRECTORY = Path("/var/lib/edgectl-gpu")


class Gpu(Section):
    group: Name
    node: Name | None = None  # None: the broker's user name, or else the short host name
    poll_seconds: Annotated[float, Field(strict=True, ge=0.1, le=300)] = 5.0
    directory: Path = DEFAULT_DIRECTORY  # where the bridge records the limits that it found
