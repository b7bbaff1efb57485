"""Slurm's commands, each with a time limit and no shell."""

import os
import secrets
import shutil
import subprocess
import time
from collections.abc import Sequence

from edgectl.system.errors import InputError

# With a list of jobs, scontrol does what it can, names the rest, and exits 1.
_HARMLESS = ("Invalid job id", "already finished", "no longer pending", "No error")


class SlurmError(Exception):
    """A Slurm command failed, took too long, or printed something unreadable."""


class Commands:
    def __init__(self, timeout_seconds: float) -> None:
        for program in ("squeue", "sinfo", "scontrol"):
            if not shutil.which(program):
                raise InputError(
                    f"{program} is not on the PATH; run the bridge on a host with Slurm's commands"
                )
        self.timeout_seconds = timeout_seconds
        # These variables would hide jobs and nodes, and a long list of tasks is cut by default.
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SQUEUE_", "SINFO_", "SCONTROL_"))
        } | {"SLURM_BITSTR_LEN": "0", "SLURM_TIME_FORMAT": "%s", "LC_ALL": "C", "TZ": "UTC"}

    def table(self, command: Sequence[str], fields: Sequence[str]) -> list[list[str]]:
        """The rows of squeue or sinfo.

        A job's name may hold any character, so fields end in a mark that its owner cannot know.
        A cut-off answer is refused, since a job missing from it would be taken for finished.
        """
        mark = f"|{secrets.token_hex(4)}|"
        form = ",".join(f"{field}:{mark}" for field in fields)
        *cells, rest = self.run(*command, "--noheader", f"--Format={form}").split(mark)
        if rest.strip() or len(cells) % len(fields):
            raise SlurmError(f"{command[0]} printed no whole table: {rest.strip()[:100]!r}")
        cells = list(map(str.strip, cells))
        return [cells[at : at + len(fields)] for at in range(0, len(cells), len(fields))]

    def set_begin(self, addresses: Sequence[str], begin: int | None) -> None:
        """None lets the jobs start now."""
        when = "now" if begin is None else time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(begin))
        self.run("scontrol", "update", f"JobId={','.join(addresses)}", f"StartTime={when}")

    def run(self, *command: str) -> str:
        name = " ".join(word for word in command[:2] if word.isalpha())
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self.timeout_seconds,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the bridge, not for a release under way
            )
        except subprocess.TimeoutExpired:
            raise SlurmError(f"{name} gave no answer in {self.timeout_seconds:g} s") from None
        except OSError as error:
            raise SlurmError(f"{name} could not be run: {error}") from None
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        harmless = _HARMLESS if command[0] == "scontrol" else ()
        faults = [line for line in lines if not any(words in line for words in harmless)]
        if done.returncode and (faults or not lines):
            raise SlurmError(f"{name} failed: {faults[0][:300] if faults else done.returncode}")
        return done.stdout.decode(errors="replace")
