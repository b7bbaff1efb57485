"""Lifts the holds that the first release of the bridge placed, with `scontrol uhold`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import structlog
from pydantic import StringConstraints, TypeAdapter

from edgectl.bridges.journal import Journal
from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.squeue import Queue
from edgectl.bridges.slurm.updates import batches

log = structlog.get_logger()

JobNumber = Annotated[str, StringConstraints(pattern=r"^[0-9]+$")]


@dataclass(frozen=True, slots=True)
class _Hold:
    submitted: int  # tells the job from a later one with the same number


class Holds:
    def __init__(self, directory: Path, commands: Commands) -> None:
        self._journal = Journal(directory / "holds.json", TypeAdapter(dict[JobNumber, _Hold]))
        self._commands = commands

    @property
    def jobs(self) -> set[str]:
        return set(self._journal.entries)

    def lift(self, queue: Queue) -> bool:
        """Says whether there were any. A hold that an administrator took over is left."""
        addresses = []
        for job, hold in self._journal.entries.items():
            parts = queue.get(job, ())
            if any(part.submitted == hold.submitted for part in parts):
                held = [part.address for part in parts if part.reason == "JobHeldUser"]
                addresses += [job] if len(held) == len(parts) else held
        for batch in batches(addresses):
            self._commands.run("scontrol", "release", *batch)
            log.info("lifted holds", jobs=batch)
        self._journal.strike(self.jobs)
        return bool(addresses)
