"""The tables of the bridges, which run beside the daemon."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from edgectl.config.section import Name, NonNegative, Positive, Section
from edgectl.model.arrays import Floats

Amount = TypeVar("Amount", float, Floats)
Seconds = Annotated[float, Field(strict=True, ge=0.1, le=86400)]
DelayHours = Annotated[float, Field(strict=True, ge=0, le=168)]

_DELAY_WORD = re.compile(r"(?<![\w-])edgectl-delay=(\d{1,5}(?:\.\d{1,5})?)([mhd]?)(?![\w]|\.\d)")
_HOURS_IN = {"m": 1 / 60, "h": 1.0, "": 1.0, "d": 24.0}
_LONGEST_DELAY_HOURS = 168.0


class Slurm(Section):
    """Which jobs may be delayed and by how much, what jobs draw, and their power budget."""

    qos: tuple[str, ...] = ()
    partitions: tuple[str, ...] = ()
    delay_hours: DelayHours | dict[str, DelayHours] | None = None  # a table is by partition or QOS
    cpu_kw: NonNegative = 0.005
    gpu_kw: NonNegative = 0.4
    node_kw: NonNegative = 0.0
    poll_seconds: Seconds = 30.0
    timeout_seconds: Seconds = 20.0  # for one call of a Slurm command
    release_margin_seconds: Seconds = 1800.0  # at least; longer where jobs wait for nodes
    directory: Path = Path("/var/lib/edgectl-slurm")  # where the bridge remembers its delays
    power_cap: Name | None = None  # the group whose limit is held as a budget
    licence: Annotated[str, Field(max_length=100, pattern=r"^[\w.-]+$")] = "power"
    licence_kw: Annotated[float, Field(strict=True, ge=1e-6, le=1e6)] = 0.005
    budget_wait_hours: DelayHours = 12.0  # after which the budget makes room for a job

    @property
    def names_flexible_jobs(self) -> bool:
        return bool(self.qos or self.partitions) or isinstance(self.delay_hours, dict)

    def is_flexible(self, partitions: Collection[str], qos: str) -> bool:
        """Whether the job is in a partition or a QOS that this table names."""
        listed = qos in self.qos or any(name in self.partitions for name in partitions)
        return listed or bool(self._own_delays(partitions, qos))

    def delay_hours_of(self, partitions: Collection[str], qos: str, comment: str) -> float | None:
        """How much later than it could a job may start. Its owner's word goes before a default."""
        if word := _DELAY_WORD.search(comment):
            return min(float(word[1]) * _HOURS_IN[word[2]], _LONGEST_DELAY_HOURS)
        if isinstance(self.delay_hours, dict):
            return min(self._own_delays(partitions, qos), default=None)
        return self.delay_hours if self.is_flexible(partitions, qos) else None

    def power_kw(self, cpus: Amount, gpus: Amount, nodes: Amount) -> Amount:
        return cpus * self.cpu_kw + gpus * self.gpu_kw + nodes * self.node_kw

    def _own_delays(self, partitions: Collection[str], qos: str) -> list[float]:
        table = self.delay_hours if isinstance(self.delay_hours, dict) else {}
        return [table[name] for name in (*partitions, qos) if name in table]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not self.names_flexible_jobs and (self.delay_hours or not self.power_cap):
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
