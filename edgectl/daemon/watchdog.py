"""Whether the daemon is doing its work. Only a tick that completed feeds systemd's watchdog."""

import time
from dataclasses import replace

from edgectl.config.site import Site
from edgectl.model.decision import Mode
from edgectl.model.health import Health
from edgectl.model.setpoints import LIFE_TICKS
from edgectl.system import systemd
from edgectl.system.clock import Clock

_LEAST_REAL_SECONDS = 2.0  # a busy machine can hold up a very short tick without being ill


class Watchdog:
    def __init__(self, site: Site, clock: Clock) -> None:
        self._clock = clock
        tick = clock.real_seconds(site.control.tick_seconds)
        self._patience = max(LIFE_TICKS * tick, _LEAST_REAL_SECONDS)
        self._alive_until = 0.0
        self._told = ""
        self.last = Health(clock.now().wall)

    def ready(self) -> None:
        """Tells systemd that the start is over, and widens a watchdog too short for the tick."""
        watchdog = systemd.watchdog_seconds()
        if watchdog is not None and watchdog < self._patience:
            systemd.notify(f"WATCHDOG_USEC={self._patience * 1e6:.0f}")
        systemd.notify("READY=1")

    def feed(self, health: Health) -> None:
        self.last = health
        if health.ticking:
            self._alive_until = time.monotonic() + self._patience
            systemd.notify("WATCHDOG=1")
        status = "; ".join([health.mode.value, *(alarm.message for alarm in health.alarms[:1])])
        if status != self._told:
            self._told = status
            systemd.notify(f"STATUS={status}")

    def health(self, *, connected: bool) -> Health:
        """For any thread: the last tick's health, no better than is true at this moment."""
        last = self.last
        ticking = last.ticking and time.monotonic() < self._alive_until
        mode = last.mode if ticking and connected else Mode.FALLBACK
        now = self._clock.now().wall
        return replace(last, time=now, ticking=ticking, connected=connected, mode=mode)
