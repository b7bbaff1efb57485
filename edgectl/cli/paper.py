"""`edgectl paper`"""

from pathlib import Path
from typing import Annotated

import typer

from edgectl.system.text import counted


def register(app: typer.Typer) -> None:
    app.command()(paper)


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the two figures.")] = Path("paper"),
    draws: Annotated[int, typer.Option(metavar="N", min=1, max=2000, help="Random months.")] = 100,
) -> None:
    """Reproduce the experiment and the two figures of the paper that edgectl is built on."""
    from edgectl.backtest.paper import HOURS, run_experiment
    from edgectl.backtest.report.folder import prepare, replacing
    from edgectl.backtest.report.paper import HEADERS, charge_figure, cost_figure, table
    from edgectl.backtest.report.progress import progress
    from edgectl.cli.terminal import say, show_table

    figures = {"cost-against-v.svg": cost_figure, "state-of-charge.svg": charge_figure}
    prepare(out, dict.fromkeys(figures, "<svg"))
    say('Gao, Yan, Liu, Liu and You, "Online Electricity Purchase for Data Center', "bold")
    say('with Dynamic Virtual Battery from Flexibility Aggregation"', "bold")
    say(f"{counted(draws, 'draw')} of {HOURS} hours. A fixed V runs with no projection.")
    with progress("Running the draws"):
        experiment = run_experiment(draws)
    show_table(HEADERS, table(experiment))
    for name, figure in figures.items():
        with replacing(out / name) as file:
            file.write(figure(experiment) + "\n")
        say(f"Wrote {out / name}")
