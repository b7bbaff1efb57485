"""Where the daemon connects, keeps its state and serves its page."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from edgectl.config.section import Section


class Mqtt(Section):
    host: str = "localhost"
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 1883


class Storage(Section):
    directory: Path = Path("/var/lib/edgectl")


class Http(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8080
