"""Runs `edgectl` until standard input closes, so that the daemon cannot outlive the demo."""

import os
import runpy
import signal
import threading


def _stop_when_alone() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_when_alone, name="tether", daemon=True).start()
    runpy.run_module("edgectl", run_name="__main__")
