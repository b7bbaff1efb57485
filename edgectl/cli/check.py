"""`edgectl check`"""

import typer

from edgectl.cli.options import ConfigOption
from edgectl.system.text import span


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(config: ConfigOption) -> None:
    """Validate the configuration, and say what flexibility the site has."""
    from edgectl.cli.terminal import say, show_table
    from edgectl.commissioning.flexibility import config_warnings, flexibilities, safety
    from edgectl.config.loader import load_config

    site = load_config(config)
    control = site.control
    say(f"{config} is valid.", "bold green")
    say(
        f"Site {site.site.name}: policy {control.policy}, slots of {span(control.slot_seconds)}, "
        + ("in shadow mode, sending no setpoints." if control.shadow else "sending setpoints.")
    )
    rows = [
        (
            part.asset,
            "varies" if part.kwh is None else f"{part.kwh:,.1f}",
            f"{part.kw:,g}",
            part.remark,
        )
        for part in flexibilities(site)
    ]
    if site.solar:
        rows.append(("solar", "", f"{site.solar.capacity_kw:,g}", "curtailed at negative prices"))
    if rows:
        show_table(("Asset", "Stores kWh", "Up to kW", ""), rows, left=(0, 3))
        say(safety(site))
    for warning in config_warnings(site):
        say(f"Note: {warning}", "yellow")
