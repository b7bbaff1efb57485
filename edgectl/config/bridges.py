"""The tables of the bridges, which run beside the daemon."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edgectl.config.section import NonNegative, Positive, Section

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


class PriceFeed(Section):
    provider: Literal["entsoe", "energy-charts", "ercot", "caiso", "nyiso", "pjm"]
    area: Annotated[str, Field(min_length=1, max_length=100)]
    token_file: Path | None = None
    url: (
        Annotated[str, Field(max_length=500, pattern=r"^https?://[^\s/?#@]+(/[^\s?#]*)?$")] | None
    ) = None
    scale: Positive | None = None  # an exchange rate
    poll_seconds: Seconds = 300.0  # while prices that should be there are not

    @model_validator(mode="after")
    def _has_its_token(self) -> Self:
        if self.provider in ("entsoe", "pjm") and not self.token_file:
            raise ValueError(f'provider = "{self.provider}" needs a token_file')
        plain = self.url and re.match(
            r"http://(?!(127\.[\d.]+|localhost|\[::1\])(:\d+)?(/|$))", self.url
        )
        if plain and self.token_file:
            raise ValueError("url should begin with https, since the token is sent to it")
        return self
