"""Slurm's own commands, each with a time limit and none through a shell."""

import os
import shutil
import subprocess
from collections.abc import Sequence

from edgectl.bridges.slurm.records import Record, SlurmError, parse_records
from edgectl.system.errors import InputError

_UNKNOWN_JOB = "Invalid job id"
_FINISHED = "already finished"


class Commands:
    def __init__(self, timeout_seconds: float) -> None:
        for program in ("squeue", "scontrol"):
            if not shutil.which(program):
                raise InputError(
                    f"{program} is not on the PATH; run the bridge on a host with Slurm's commands"
                )
        self._timeout_seconds = timeout_seconds
        # SQUEUE_* would hide jobs, and a long list of array tasks is cut short by default.
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")
        } | {"SLURM_BITSTR_LEN": "0", "LC_ALL": "C"}

    def queue(self) -> list[Record]:
        return parse_records(self._run("squeue", "--all", "--json"))

    def hold(self, addresses: Sequence[str]) -> None:
        """Places the kind of hold that a job's owner can lift."""
        self._run("scontrol", "uhold", *addresses)

    def release(self, addresses: Sequence[str]) -> None:
        self._run("scontrol", "release", *addresses)

    def held_by_administrator(self, job: str) -> bool:
        return b"Reason=JobHeldAdmin" in self._run("scontrol", "show", "job", job)

    def _run(self, *command: str) -> bytes:
        name = " ".join(command[:2])
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self._timeout_seconds,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the bridge, not for a release under way
            )
        except subprocess.TimeoutExpired:
            raise SlurmError(f"{name} gave no answer in {self._timeout_seconds:g} s") from None
        except OSError as error:
            raise SlurmError(f"{name} could not be run: {error}") from None
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        faults = [line for line in lines if _UNKNOWN_JOB not in line and _FINISHED not in line]
        if done.returncode and (faults or not lines):
            raise SlurmError(f"{name} failed: {faults[0][:300] if faults else done.returncode}")
        return done.stdout
