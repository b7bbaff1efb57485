"""From the options that name a site's files, and say how to read them, to one recording."""

from dataclasses import dataclass, replace
from pathlib import Path

from edgectl.cli.options import Aimed, wanted_by
from edgectl.config.site import Site
from edgectl.importers.spelling import Kind, Spelling
from edgectl.importers.traces import Files, Recording, read_files
from edgectl.system.errors import InputError


@dataclass(frozen=True, slots=True)
class SiteFiles:
    meter: list[Path] | None
    prices: list[Path] | None
    solar: list[Path] | None
    weather: list[Path] | None
    trace: list[Path] | None = None

    @property
    def paths(self) -> list[Path]:
        kinds = self.trace, self.prices, self.meter, self.solar, self.weather
        return [path for paths in kinds for path in paths or ()]


@dataclass(frozen=True, slots=True)
class Hints:
    """For what the files leave open."""

    usual: Spelling
    aimed: Aimed
    area: str | None
    columns: list[str] | None
    units: list[str] | None
    add: bool

    @property
    def spelling(self) -> Spelling:
        return self.aimed.spelling(self.usual)


def read_site_files(site: Site, files: SiteFiles, hints: Hints) -> Recording:
    if hints.area and not files.prices:
        raise InputError("--area chooses among the areas of an export, so it needs --prices")
    leading = files.meter or files.trace or files.solar or files.prices
    given = {
        "prices": files.prices,
        "meter": files.meter,
        "solar": files.solar,
        "weather": files.weather,
    }
    series, wanted, spellings = {}, {}, {}
    for kind, (option, paths) in zip(Kind, given.items(), strict=True):
        series[kind] = paths or []
        wanted[kind] = wanted_by(option, kind, hints.columns, hints.units)
        spellings[kind] = hints.aimed.spelling(hints.usual, option, leading=paths is leading)
    wanted[Kind.PRICES] = replace(wanted[Kind.PRICES], area=hints.area)
    return read_files(
        site, Files(files.trace or [], series, wanted, hints.add, spellings), hints.spelling
    )
