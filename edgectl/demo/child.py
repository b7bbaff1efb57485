"""The real daemon, as a child process with a directory of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Self

from edgectl.clock import Clock
from edgectl.errors import InputError

_STOP_SECONDS = 15.0
_LOG_CHARACTERS = 3000
_FOR_A_REAL_SERVICE = ("NOTIFY_SOCKET", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY")


class Child:
    def __init__(self, config_path: Path, clock: Clock) -> None:
        self._log = config_path.with_name("daemon.log")
        options = ["--config", config_path, "--speed", clock.speed, "--origin", clock.origin]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "edgectl.demo.tether", "run", *map(str, options)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=Path(__file__).parents[2],  # so that it imports this very edgectl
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
