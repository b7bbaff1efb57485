"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", metavar="FILE", help="The site's TOML.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SpeedOption = Annotated[
    float, typer.Option(min=1, help="For simulations: seconds that pass in each real second.")
]
OriginOption = Annotated[
    float | None,
    typer.Option(help="With --speed: the Unix time at which fast time and real time agree."),
]
