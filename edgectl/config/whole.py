"""The whole configuration file: the site, and how the daemon reaches it."""

from pydantic import Field

from edgectl.config.service import Http, Mqtt, Storage
from edgectl.config.site import Site
from edgectl.config.slurm import Slurm


class Config(Site):
    mqtt: Mqtt = Field(default_factory=Mqtt)
    state: Storage = Field(default_factory=Storage)
    http: Http | None = None
    slurm: Slurm | None = None
