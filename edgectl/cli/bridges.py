"""`edgectl bridge` and `prices`: what connects the daemon to all that does not speak MQTT."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgectl.cli.options import ConfigOption
from edgectl.system.errors import InputError

if TYPE_CHECKING:
    from edgectl.config.root import Config


def slurm(
    config: ConfigOption,
    release: Annotated[
        bool, typer.Option("--release", help="Only end the delays that a bridge has left.")
    ] = False,
    unless_timed: Annotated[
        bool,
        typer.Option("--unless-timed", help='With --release: not if jobs.on_expiry is "timed".'),
    ] = False,
) -> None:
    """Publish the Slurm jobs that opted in, and delay them until their time comes."""
    from edgectl.bridges.slurm.service import release_jobs, run_bridge

    settings = _start(config)
    if not (release_jobs(settings, unless_timed=unless_timed) if release else run_bridge(settings)):
        raise typer.Exit(1)


ReleaseOption = Annotated[
    bool, typer.Option("--release", help="Only hand back what a bridge has left written.")
]


def modbus(config: ConfigOption, release: ReleaseOption = False) -> None:
    """Read and write Modbus TCP and SunSpec devices."""
    _field(config, "modbus", release)


def bacnet(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The site's TOML.")] = None,
    release: ReleaseOption = False,
    address: Annotated[
        str | None,
        typer.Option("--list", metavar="ADDRESS", help="Only list that device's objects."),
    ] = None,
    device: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=4_194_302, help="With --list: its instance."),
    ] = None,
) -> None:
    """Read and write BACnet/IP devices, or list one's objects."""
    if address:
        from edgectl.bridges.survey import with_extra
        from edgectl.cli.terminal import show_table

        listing = with_extra("bacnet", "listing")
        show_table(listing.HEADERS, list(listing.objects_of(address, device)), left=(0, 1, 3, 4))
    elif config:
        _field(config, "bacnet", release)
    else:
        raise InputError("give --config to run the bridge, or --list with a device's address")


def gpu(
    config: ConfigOption,
    release: Annotated[
        bool, typer.Option("--release", help="Only restore the limits that a bridge has left.")
    ] = False,
) -> None:
    """Publish what this node's NVIDIA GPUs draw, and cap them to their group's setpoint."""
    from edgectl.bridges.gpu.service import release_cards, run_gpu_bridge
    from edgectl.bridges.gpu.settings import journal_directory
    from edgectl.system.logs import configure_logging

    if release:
        configure_logging()
        restored = release_cards(journal_directory(config))
    else:
        restored = run_gpu_bridge(_start(config))
    if not restored:
        raise typer.Exit(1)


def price_bridge(config: ConfigOption) -> None:
    """Fetch a market's prices, and publish them."""
    from edgectl.bridges.prices.service import run_price_bridge

    if not run_price_bridge(_start(config)):
        raise typer.Exit(1)


def prices(
    config: ConfigOption,
    start: Annotated[
        datetime, typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The first day.")
    ],
    end: Annotated[
        datetime, typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The last day.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new file.")] = Path("prices.csv"),
) -> None:
    """Save a past range of the price feed's prices, for a backtest."""
    from edgectl.bridges.prices.history import save_prices
    from edgectl.cli.terminal import say
    from edgectl.config.loader import load_config

    for line in save_prices(load_config(config), start.date(), end.date(), out):
        say(line)


def _field(path: Path, kind: str, release: bool) -> None:
    from edgectl.bridges.field.service import release_devices, run_field_bridge
    from edgectl.bridges.survey import field_bus

    config = _start(path, release=release)
    if not (release_devices if release else run_field_bridge)(config, field_bus(config, kind)):
        raise typer.Exit(1)


def _start(config: Path, *, release: bool = False) -> "Config":
    from edgectl.config.loader import load_config, load_for_release
    from edgectl.system.logs import configure_logging

    configure_logging()
    return (load_for_release if release else load_config)(config)
