"""The tables of the bridges, which run beside the daemon."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from edgectl.config.section import NonNegative, Section

Seconds = Annotated[float, Field(strict=True, ge=0.1, le=86400)]


class Slurm(Section):
    """A job opts in by having a deadline, and one of these QOS or one of these partitions."""

    qos: tuple[str, ...] = ()
    partitions: tuple[str, ...] = ()
    cpu_kw: NonNegative = 0.005
    gpu_kw: NonNegative = 0.4
    node_kw: NonNegative = 0.0
    poll_seconds: Seconds = 30.0
    timeout_seconds: Seconds = 20.0  # for one call of a Slurm command
    release_margin_seconds: Seconds = 1800.0  # at least; longer where jobs wait for nodes
    directory: Path = Path("/var/lib/edgectl-slurm")  # where the bridge remembers its delays

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not self.qos and not self.partitions:
            raise ValueError('should name the jobs that opt in, such as qos = ["flex"]')
        if not self.cpu_kw and not self.node_kw:
            raise ValueError("cpu_kw or node_kw should be above 0, so that every job draws power")
        if self.release_margin_seconds < 2 * (self.poll_seconds + self.timeout_seconds):
            raise ValueError(
                "release_margin_seconds should be at least twice the sum of poll_seconds and "
                "timeout_seconds, so that a slow poll cannot cost a job its deadline"
            )
        return self
