"""The command line. A command imports what it needs when it runs, so the daemon stays small."""

import sys

import typer

from edgectl.cli import (
    backtest,
    bridge,
    check,
    demo,
    doctor,
    fit,
    history,
    orders,
    paper,
    run,
    schemas,
)
from edgectl.system.errors import InputError


def application() -> typer.Typer:
    app = typer.Typer(
        help="Run a data center's flexible loads as a virtual battery.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for commands in (
        demo,
        check,
        backtest,
        doctor,
        fit,
        run,
        history,
        orders,
        bridge,
        paper,
        schemas,
    ):
        commands.register(app)
    return app


def main() -> None:
    try:
        application()(prog_name="edgectl")
    except InputError as error:
        print(f"edgectl: {error}", file=sys.stderr)
        sys.exit(2)
