"""The whole configuration file: the site, and how the daemon reaches it."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, StrictBool, model_validator

from edgectl.config.bridges import PriceFeed, Slurm
from edgectl.config.field_devices import Bacnet, Modbus
from edgectl.config.gpu import Gpu
from edgectl.config.mapping import Output, Source
from edgectl.config.rhythms import StatedRhythm, stated_rhythms
from edgectl.config.section import Section
from edgectl.config.signals import signals_of
from edgectl.config.site import Site
from edgectl.config.wiring import check_field_devices, check_wiring

_TLS_PORT = 8883


class Mqtt(Section):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "localhost"
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 1883
    username: Annotated[str, Field(min_length=1, max_length=1024)] | None = None
    password_file: Path | None = None
    tls: StrictBool = False
    verify: StrictBool = True
    ca_file: Path | None = None  # None: the system's authorities
    cert_file: Path | None = None
    key_file: Path | None = None  # None: the key is in cert_file
    keepalive_seconds: Annotated[int, Field(strict=True, ge=1, le=600)] = 10

    @model_validator(mode="before")
    @classmethod
    def _port_follows_tls(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("tls") is True:
            return {"port": _TLS_PORT} | table
        return table

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if "://" in self.host:
            raise ValueError('host should be a bare name or address, such as "broker.example"')
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        return self


class Storage(Section):
    directory: Path = Path("/var/lib/edgectl")
    retention_days: Annotated[float, Field(strict=True, gt=0, le=36500)] = 400.0


class Http(Section):
    host: str = "127.0.0.1"
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8080


class Config(Site):
    mqtt: Mqtt = Field(default_factory=Mqtt)
    state: Storage = Field(default_factory=Storage)
    http: Http | None = None
    slurm: Slurm | None = None
    gpu: Gpu | None = None
    price_feed: PriceFeed | None = None
    modbus: tuple[Modbus, ...] = ()
    bacnet: tuple[Bacnet, ...] = ()
    sources: tuple[Source, ...] = Field((), alias="source")
    rhythms: tuple[StatedRhythm, ...] = Field((), alias="rhythm")
    outputs: tuple[Output, ...] = Field((), alias="output")

    @model_validator(mode="after")
    def _mappings_fit_the_site(self) -> Self:
        check_wiring(self, self.sources, self.outputs)
        check_field_devices(self, self.sources, {"modbus": self.modbus, "bacnet": self.bacnet})
        if self.rhythms:
            stated_rhythms(self.rhythms, signals_of(self))
        return self
