"""`edgectl doctor`"""

import json
import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from edgectl.cli.options import ConfigOption, JsonOption
from edgectl.model.health import SignalStatus
from edgectl.system.clock import Clock
from edgectl.system.text import counted, span

if TYPE_CHECKING:
    from edgectl.commissioning.doctor import Findings

SecondsOption = Annotated[
    float, typer.Option(min=0.1, max=86400, help="How long to wait for a missing signal.")
]


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(config: ConfigOption, seconds: SecondsOption = 20, as_json: JsonOption = False) -> None:
    """Listen, and show each signal or why it is missing. Publishes nothing."""
    from edgectl.cli.terminal import say
    from edgectl.commissioning.doctor import examine
    from edgectl.config.loader import load_config
    from edgectl.system.logs import configure_logging

    configure_logging(level=logging.CRITICAL)
    settings = load_config(config)
    if not as_json:
        say(f"Listening to {settings.mqtt.host}:{settings.mqtt.port} for up to {span(seconds)}.")
    findings = examine(settings, Clock(), seconds)
    if as_json:
        print(json.dumps({"healthy": findings.healthy} | asdict(findings), indent=2))
    else:
        _show(findings)
    raise typer.Exit(0 if findings.healthy else 1)


def _show(findings: "Findings") -> None:
    from edgectl.cli.terminal import say, show_table

    if findings.signals:
        rows = map(_row, findings.signals)
        show_table(("Signal", "Value", "Unit", "Age", "State"), rows, left=(0, 2, 4))
    causes: dict[str, list[str]] = {}
    for signal in findings.signals:
        if signal.problem:
            causes.setdefault(signal.problem, []).append(signal.name)
    for cause, names in causes.items():
        say(f"{', '.join(names)}: {cause}.", "yellow")
    for note in findings.notes:
        say(f"Note: {note}", "yellow")
    if findings.problem:
        say(f"Broker: {findings.problem}.", "red")
    if not findings.signals:
        return
    tally = ", ".join(f"{n:,} {k.replace('_', ' ')}" for k, n in findings.messages.items() if n)
    say(f"Messages in {findings.seconds:.0f} s: {tally or 'none'}.")
    if findings.missing:
        lacking = counted(len(findings.missing), "signal")
        say(f"Not ready: {lacking} lacking. For a slow sender, raise --seconds.", "bold red")
    else:
        say("Every signal that edgectl needs is fresh.", "bold green")


def _row(signal: SignalStatus) -> tuple[str, ...]:
    if signal.fresh:
        state = "fresh"
    elif (signal.problem or "").startswith("refused"):
        state = "refused"
    else:
        state = "missing" if signal.value is None else "stale"
    value = "" if signal.value is None else f"{round(signal.value, 3):,.10g}"
    age = "" if signal.age_seconds is None else span(round(signal.age_seconds, 1))
    age = age or ("unknown" if value else "")
    return signal.name, value, signal.unit, age, state + ("" if signal.required else " (optional)")
