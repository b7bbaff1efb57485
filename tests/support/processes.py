"""`edgectl` as a process of its own."""

import os
import subprocess
import sys

from tests.support.brokers import PATIENCE, wait_until

EDGECTL = (sys.executable, "-m", "edgectl")


def run_edgectl(*arguments, env=None, timeout=2 * PATIENCE):
    """Runs a command to its end."""
    return subprocess.run(
        [*EDGECTL, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        check=False,
    )


class Process:
    """A command in the background, with both its outputs in the file `log`."""

    def __init__(self, log, *arguments, env=None, program=EDGECTL):
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [*program, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self._log.read_text()

    @property
    def running(self):
        return self.popen.poll() is None

    def wait_for_output(self, text):
        wait_until(lambda: text in self.output or not self.running, what=repr(text))
        assert text in self.output, self.output

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def stop(self):
        """Sends SIGTERM and returns the exit code."""
        self.popen.terminate()
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.popen.wait()
