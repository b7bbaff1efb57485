"""Writes the cards' limits so that each can be undone, even after a crash.

A limit is ours only while it has a value that we wrote since the node booted. Any other value is
an administrator's, or the default after a reload of the driver. That is never exceeded, and it is
the one to restore.
"""

from contextlib import suppress
from pathlib import Path

import structlog
from pydantic import BaseModel, PositiveInt, TypeAdapter

from edgectl.bridges.gpu.nvml import WATT, CardError, Nvml
from edgectl.bridges.journal import Journal

log = structlog.get_logger()

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


class LimitRecord(BaseModel, frozen=True):
    found_mw: PositiveInt
    ours_mw: frozenset[int]  # the old value and the new one, until a write is known to have taken
    boot_id: str | None


def open_journal(directory: Path) -> Journal[LimitRecord]:
    """The records by UUID, without those of an earlier boot, whose limits went with it."""
    journal = Journal(directory / "limits.json", TypeAdapter(dict[str, LimitRecord]))
    if boot_id := _boot_id():
        records = journal.entries.items()
        journal.strike({uuid for uuid, each in records if each.boot_id not in (boot_id, None)})
    return journal


def _boot_id() -> str | None:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return None


class CardLimits:
    def __init__(self, nvml: Nvml, journal: Journal[LimitRecord]) -> None:
        self._nvml = nvml
        self._journal = journal
        self._boot_id = _boot_id()

    @property
    def recorded(self) -> list[str]:
        """The cards that may have a limit of ours."""
        return list(self._journal.entries)

    def found_mw(self, uuid: str, limit_mw: int) -> int:
        """The limit that the card would have without us, given the one that it has."""
        record = self._journal.entries.get(uuid)
        return record.found_mw if record and limit_mw in record.ours_mw else limit_mw

    def notice(self, uuid: str, limit_mw: int) -> None:
        """Forgets the card's record if somebody else has set its limit."""
        record = self._journal.entries.get(uuid)
        if record and limit_mw not in record.ours_mw and limit_mw != record.found_mw:
            log.info("somebody else set a limit, which is kept", card=uuid, watts=limit_mw / WATT)
            self._journal.strike({uuid})

    def cap(self, uuid: str, wanted_mw: int) -> None:
        """Raises CardError unless the card then has this limit, or a lower one of another's."""
        before = self._nvml.limit_mw(uuid)
        found = self.found_mw(uuid, before)
        if wanted_mw >= found:
            self.restore(uuid)
            return
        ours = {before, wanted_mw} - {found}
        if not self._record(uuid, found, ours):
            raise CardError("its limit cannot be recorded in gpu.directory")
        if self._nvml.limit_mw(uuid) != before:  # somebody set it while the disk was busy
            return
        self._nvml.set_limit(uuid, wanted_mw)
        after = self._nvml.limit_mw(uuid)
        if after != before:  # whatever the driver made of our value is ours to undo
            self._record(uuid, found, {after})
        if abs(after - wanted_mw) >= WATT:
            raise CardError("the write did not take")

    def restore(self, uuid: str) -> None:
        """Raises CardError if the card may still have a limit of ours."""
        limit = self._nvml.limit_mw(uuid)
        found = self.found_mw(uuid, limit)
        if limit != found:
            self._nvml.set_limit(uuid, found)
            if abs(self._nvml.limit_mw(uuid) - found) >= WATT:
                raise CardError("the write did not take")
            log.info("restored a limit", card=uuid, watts=found / WATT)
        self._journal.strike({uuid})

    def below_default(self) -> dict[str, int]:
        """The limits that may be ours, if the record of them was damaged."""
        if not self._journal.was_damaged:
            return {}
        uuids, limits = [], {}
        with suppress(CardError):
            uuids = self._nvml.find_cards()
        for uuid in uuids:
            with suppress(CardError):
                if (limit := self._nvml.limit_mw(uuid)) < self._nvml.default_limit_mw(uuid):
                    limits[uuid] = limit
        return limits

    def _record(self, uuid: str, found_mw: int, ours_mw: set[int]) -> bool:
        record = LimitRecord(found_mw=found_mw, ours_mw=frozenset(ours_mw), boot_id=self._boot_id)
        return self._journal.add({uuid: record})
