"""The command line. A command imports what it needs when it runs, so the daemon stays small."""

import sys

import typer

from edgectl.cli import (
    backtest,
    bridges,
    commissioning,
    demo,
    first_steps,
    history,
    learn,
    offer,
    orders,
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
    for command in (
        *(demo.demo, demo.simulate, first_steps.init, first_steps.inspect),
        *(commissioning.check, bridges.prices, backtest.backtest, offer.offer),
        *(commissioning.doctor, commissioning.fit, learn.learn),
        *(run.run, run.fallback, run.backup, run.rewind),
        *(history.status, history.explain, history.export),
        *(orders.pause, orders.resume, orders.event, orders.cancel, orders.peak, orders.step_test),
        *(backtest.paper, schemas.schemas),
    ):
        app.command()(command)
    group = typer.Typer(
        help="Connect Slurm, GPUs, Modbus, BACnet or a price service.", no_args_is_help=True
    )
    for bridge in (bridges.slurm, bridges.modbus, bridges.bacnet, bridges.gpu):
        group.command()(bridge)
    group.command("prices")(bridges.price_bridge)
    app.add_typer(group, name="bridge")
    return app


def main() -> None:
    try:
        application()(prog_name="edgectl")
    except InputError as error:
        print(f"edgectl: {error}", file=sys.stderr)
        sys.exit(2)
