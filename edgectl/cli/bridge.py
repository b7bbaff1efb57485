"""`edgectl bridge`: connects a batch scheduler."""

from typing import Annotated

import typer

from edgectl.cli.options import ConfigOption


def register(app: typer.Typer) -> None:
    bridges = typer.Typer(help="Connect a batch scheduler.", no_args_is_help=True)
    bridges.command()(slurm)
    app.add_typer(bridges, name="bridge")


def slurm(
    config: ConfigOption,
    release: Annotated[
        bool, typer.Option("--release", help="Only lift the holds that a bridge has left.")
    ] = False,
) -> None:
    """Publish the Slurm jobs that opted in, and hold them until their time comes."""
    from edgectl.bridges.slurm.service import release_holds, run_bridge
    from edgectl.config.loader import load_config
    from edgectl.system.logs import configure_logging

    configure_logging()
    if not (release_holds if release else run_bridge)(load_config(config)):
        raise typer.Exit(1)
