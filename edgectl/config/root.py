"""The whole configuration file: the site, and how the daemon reaches it."""

from typing import Self

from pydantic import Field, model_validator

from edgectl.config.mapping import Output, Source
from edgectl.config.service import Http, Mqtt, Storage
from edgectl.config.site import Site
from edgectl.config.slurm import Slurm
from edgectl.config.wiring import check_wiring


class Config(Site):
    mqtt: Mqtt = Field(default_factory=Mqtt)
    state: Storage = Field(default_factory=Storage)
    http: Http | None = None
    slurm: Slurm | None = None
    sources: tuple[Source, ...] = Field((), alias="source")
    outputs: tuple[Output, ...] = Field((), alias="output")

    @model_validator(mode="after")
    def _mappings_fit_the_site(self) -> Self:
        check_wiring(self, self.sources, self.outputs)
        return self
