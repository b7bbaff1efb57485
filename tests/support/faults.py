"""The real daemon, with faults that a test can switch on from outside while it runs.

`python -m tests.support.faults DIRECTORY run ...` reads files in DIRECTORY: `clock` holds seconds
to add to the wall clock; `decide` and `guard` hold "raise", "hang" or nothing.
"""

import sys
import time
from datetime import datetime
from pathlib import Path


def read(path):
    try:
        return path.read_text()
    except FileNotFoundError:
        return ""


def faulty(function, switch):
    def wrapper(*arguments, **options):
        while read(switch) == "hang":
            time.sleep(0.02)
        if read(switch) == "raise":
            raise ArithmeticError("injected")
        return function(*arguments, **options)

    return wrapper


def shift_the_clock(switch):
    import apscheduler.executors.base
    import apscheduler.schedulers.base

    true_time = time.time
    time.time = lambda: true_time() + float(read(switch) or 0)

    class Shifted(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.fromtimestamp(time.time(), tz)

    apscheduler.schedulers.base.datetime = apscheduler.executors.base.datetime = Shifted


if __name__ == "__main__":
    from edgectl.cli import main
    from edgectl.daemon import cycle

    switches = Path(sys.argv.pop(1))
    shift_the_clock(switches / "clock")
    cycle.HANG_SECONDS = 2.0
    cycle.decide = faulty(cycle.decide, switches / "decide")
    cycle.guard = faulty(cycle.guard, switches / "guard")
    main()
