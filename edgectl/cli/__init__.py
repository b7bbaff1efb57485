"""The command line. A command imports what it needs when it runs, so the daemon stays small."""

import importlib
import pkgutil
import sys

import typer

from edgectl.errors import InputError

app = typer.Typer(
    help="Run a data center's flexible loads as a virtual battery.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


def main() -> None:
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "register"):
            module.register(app)
    try:
        app(prog_name="edgectl")
    except InputError as error:
        print(f"edgectl: {error}", file=sys.stderr)
        sys.exit(2)
