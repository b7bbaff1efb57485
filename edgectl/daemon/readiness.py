"""When a slot may be decided: once meter and price are fresh, and the rest has had a moment.

Readings come one by one after a start or an outage. A decision made on the first two would leave
every other asset at its baseline for the whole slot.
"""

from edgectl.config.site import Site
from edgectl.model.snapshot import SITE, Snapshot
from edgectl.model.times import Instant
from edgectl.system.clock import TimeSource

_SETTLING_TICKS = 2
_LEAST_REAL_SECONDS = 0.5


class Readiness:
    def __init__(self, site: Site, clock: TimeSource) -> None:
        control = site.control
        self._site = site
        self._grace = max(_SETTLING_TICKS * control.tick_seconds, _LEAST_REAL_SECONDS * clock.speed)
        self._wait = min(self._grace, control.slot_seconds / 4)
        self._started = clock.now().monotonic
        self._fresh_since: float | None = None
        self.starting = True  # too early to call a signal missing
        self.gathering = False  # so early, and a group or some of its nodes are yet to be heard
        self.ready = False  # control is possible
        self.settled = False  # and there is no point in waiting for more

    def observe(
        self,
        snapshot: Snapshot,
        now: Instant,
        *,
        price_is_due: bool,
        nodes_are_due: bool,
        metered: bool,
    ) -> None:
        self.starting = now.monotonic - self._started < self._grace
        lacks_groups = len(snapshot.groups) < len(self._site.power_caps)
        self.gathering = self.starting and (lacks_groups or nodes_are_due)
        if not metered or snapshot.grid_kw is None or snapshot.price_per_mwh is None:
            self._fresh_since, self.ready, self.settled = None, False, False
            return
        if self._fresh_since is None:
            self._fresh_since = now.monotonic
        waited = now.monotonic - self._fresh_since >= self._wait
        self.ready = SITE not in snapshot.paused
        complete = self._complete(snapshot) and not nodes_are_due
        self.settled = self.ready and not price_is_due and (waited or complete)

    def _complete(self, snapshot: Snapshot) -> bool:
        site = self._site
        return (
            len(snapshot.zones) == len(site.zones)
            and len(snapshot.batteries) == len(site.batteries)
            and len(snapshot.groups) == len(site.power_caps)
            and (site.jobs is None or snapshot.jobs is not None)
            and (site.solar is None or snapshot.solar is not None)
        )
