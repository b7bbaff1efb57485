"""The reservation that withholds licences. It is short, so it ends soon after its bridge does."""

import re
import time

import structlog

from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.reservations import Reservation, read_reservations

log = structlog.get_logger()


class BudgetReservation:
    def __init__(self, commands: Commands, site: str) -> None:
        self._commands = commands
        self.name = "edgectl-" + re.sub(r"[^\w.-]", "_", site)
        self._address = f"ReservationName={self.name}"

    def withhold(
        self, licence: str, count: int, seconds: float, standing: Reservation | None, now: float
    ) -> None:
        """One that began later would bite early, since Slurm plans by time limits."""
        if standing and (count <= 0 or standing.end <= now):
            self._delete()
            standing = None
        if count <= 0:
            return
        terms = self._address, f"Licenses={licence}:{count}", f"EndTime=now+{seconds:.0f}"
        if standing:
            self._commands.run("scontrol", "update", *terms)
            return
        usual = "StartTime=now", "Users=root", "Flags=LICENSE_ONLY"
        self._commands.run("scontrol", "create", "reservation", *terms, *usual)
        log.info("the power budget is in force", licences_withheld=count)

    def remove(self) -> bool:
        """Says whether it is gone."""
        if self._stands():
            self._delete()
            return not self._stands()
        return True

    def _stands(self) -> bool:
        return read_reservations(self._commands, time.time(), self.name).own is not None

    def _delete(self) -> None:
        self._commands.run("scontrol", "delete", self._address)
        log.info("the power budget is lifted")
