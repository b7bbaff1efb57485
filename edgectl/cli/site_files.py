"""From the options that name a site's files, and say how to read them, to one recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from edgectl.cli.options import Aimed, wanted_by
from edgectl.config.site import Site
from edgectl.importers.spelling import Kind, Spelling
from edgectl.importers.traces import Files, Recording, read_files
from edgectl.system.errors import InputError
from edgectl.system.text import quoted


@dataclass(frozen=True, slots=True)
class SiteFiles:
    meter: list[Path] | None
    prices: list[Path] | None
    solar: list[Path] | None
    weather: list[Path] | None
    trace: list[Path] | None = None
    groups: Mapping[str, list[Path]] = field(default_factory=dict)  # by power cap

    @property
    def paths(self) -> list[Path]:
        kinds = self.trace, self.prices, self.meter, self.solar, self.weather, *self.groups.values()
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
    of_groups = wanted_by("power-cap", Kind.LOAD, hints.columns, hints.units)
    chosen = Files(files.trace or [], series, wanted, hints.add, spellings, files.groups, of_groups)
    return read_files(site, chosen, hints.spelling)


def group_files(site: Site, given: list[str] | None) -> dict[str, list[Path]]:
    """From `--power-cap NAME=FILE`. A site with one group needs no name."""
    names, files = [group.name for group in site.power_caps], dict[str, list[Path]]()
    for words in given or ():
        name = next((name for name in names if words.startswith(f"{name}=")), None)
        if name is None and len(names) == 1 and ("=" not in words or Path(words).exists()):
            name, words = names[0], f"{names[0]}={words}"
        if name is None:
            known = (
                f"one of {', '.join(map(quoted, names))}"
                if names
                else "a [[power_cap]] of the site"
            )
            raise InputError(
                f"--power-cap {quoted(words)}: should be NAME=FILE, where NAME is {known}"
            )
        files.setdefault(name, []).append(Path(words.removeprefix(f"{name}=")))
    return files
