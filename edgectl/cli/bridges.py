"""`edgectl bridge`: the processes that connect the daemon to what does not speak MQTT."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgectl.cli.options import ConfigOption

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


def _start(config: Path) -> "Config":
    from edgectl.config.loader import load_config
    from edgectl.system.logs import configure_logging

    configure_logging()
    return load_config(config)
