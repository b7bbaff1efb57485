"""Alarms about the gateway itself: its broker, its clock and its disk."""

from collections.abc import Iterator

from edgectl.daemon.links import Links
from edgectl.daemon.slots import SlotBook
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import SITE
from edgectl.model.times import DAY, rfc3339
from edgectl.store.store import Store


def gateway_alarms(
    links: Links, store: Store, book: SlotBook, now: float, uptime_seconds: float
) -> Iterator[Alarm]:
    connected = links.connected
    if problem := links.problem:
        yield Alarm("broker_refuses" if connected else "broker_unreachable", SITE, problem)
    if book.behind(now):
        yield Alarm(
            "clock_behind",
            SITE,
            f"The clock is behind the last recorded slot, {rfc3339(book.slot.start)}. Set the "
            "clock; if it is the record that is wrong, use `edgectl rewind`.",
        )
    if store.problem:
        yield Alarm("disk_failing", SITE, f"{store.problem}. Control goes on from memory.")
    if store.recovery and uptime_seconds < DAY:
        yield Alarm("state_recovered", SITE, f"{store.recovery}. Check pauses and events.")
