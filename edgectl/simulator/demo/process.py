"""The real daemon, as a child process with a directory of its own.

Run as a program, this module is that process. It stops when its standard input closes, so that the
daemon cannot outlive the demo.
"""

import json
import os
import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Self

from edgectl.system.clock import Clock
from edgectl.system.errors import InputError

_STOP_SECONDS = 15.0
_LOG_CHARACTERS = 3000
_FOR_A_REAL_SERVICE = ("NOTIFY_SOCKET", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY")


class DaemonProcess:
    def __init__(self, config_path: Path, clock: Clock) -> None:
        self._log = config_path.with_name("daemon.log")
        options = ["--config", config_path, "--speed", clock.speed, "--origin", clock.origin]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "edgectl.simulator.demo.process", "run", *map(str, options)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=Path(__file__).parents[3],  # so that it imports this very edgectl
                env={k: v for k, v in os.environ.items() if k not in _FOR_A_REAL_SERVICE},
                start_new_session=True,  # Ctrl-C goes to the demo, which ends things in order
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        try:
            self._process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()

    def page_port(self) -> int:
        """The port that the system gave it, which it logs before it connects."""
        for line in self._log.read_bytes().splitlines():
            if b'"serving the page"' in line:
                return int(json.loads(line)["port"])
        raise self.failure("serves no page")

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            raise self.failure(f"stopped with exit code {code}")

    def failure(self, what: str) -> InputError:
        tail = self._log.read_text("utf-8", "replace")[-_LOG_CHARACTERS:]
        return InputError(f"the demo's daemon {what}. Its log ends:\n{tail}")


def _stop_when_alone() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_alone, name="parent-watch", daemon=True).start()
    runpy.run_module("edgectl", run_name="__main__")
