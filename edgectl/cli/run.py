"""`edgectl run`, and what looks after state and devices while the daemon is down."""

import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from edgectl.cli.options import ConfigOption, OriginOption, SpeedOption
from edgectl.system.clock import Clock
from edgectl.system.text import counted


def run(config: ConfigOption, speed: SpeedOption = 1.0, origin: OriginOption = None) -> None:
    """Run the daemon: telemetry in, a decision each slot, setpoints out."""
    signals: list[int] = []
    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    for number in (signal.SIGTERM, signal.SIGINT, *([] if under_nohup else [signal.SIGHUP])):
        signal.signal(number, lambda received, _: signals.append(received))

    from edgectl.config.loader import load_config
    from edgectl.daemon.service import run_daemon
    from edgectl.system.logs import configure_logging

    configure_logging()
    clock = Clock(speed, Clock().now().wall if origin is None else origin)
    if not run_daemon(load_config(config), clock, lambda: bool(signals)):
        os._exit(0)  # Python would wait for the thread that is stuck


def fallback(config: ConfigOption) -> None:
    """Send every asset's baseline once, as systemd does after the daemon has ended."""
    from edgectl.config.loader import load_config
    from edgectl.daemon.operator import write_baseline

    settings = load_config(config)
    if settings.control.shadow:
        print("Shadow mode: nothing is sent.")
    else:
        write_baseline(settings, Clock())
        print("Every asset was sent its baseline.")


def backup(
    config: ConfigOption, file: Annotated[Path, typer.Argument(help="The new file to write.")]
) -> None:
    """Copy state and history to one checked file. Safe while the daemon runs."""
    from edgectl.config.loader import load_config
    from edgectl.store.recovery import back_up

    back_up(load_config(config).state.directory, file)
    print(f"Saved and checked: {file}")


def rewind(config: ConfigOption) -> None:
    """Forget the slots that a wrong clock dated in the future. Stop the daemon first."""
    from edgectl.config.loader import load_config
    from edgectl.daemon import operator

    count = operator.rewind(load_config(config), Clock().now().wall)
    print(f"Forgot {counted(count, 'slot')} dated in the future.")
