"""Slurm's commands, each with a time limit and no shell."""

import os
import re
import secrets
import shutil
import subprocess
import time
from collections.abc import Sequence
from itertools import cycle

from edgectl.system.errors import InputError

# With a list of jobs, scontrol does what it can, names the rest, and exits 1.
_HARMLESS = ("Invalid job id", "already finished", "no longer pending", "No error")
_WRITTEN_BACK = ("admin_comment",)  # and so read byte for byte

AT_ONCE = 0  # as a begin time


class SlurmError(Exception):
    """A Slurm command failed, took too long, or printed something unreadable."""


class DeniedError(SlurmError):
    """The bridge's user lacks the right."""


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
            if not name.startswith(("SQUEUE_", "SINFO_", "SCONTROL_", "SACCT_"))
        } | {"SLURM_BITSTR_LEN": "0", "SLURM_TIME_FORMAT": "%s", "LC_ALL": "C", "TZ": "UTC"}

    def table(self, command: Sequence[str], fields: Sequence[str]) -> list[list[str]]:
        """The rows of squeue, sinfo or sacct.

        A job's name may hold any character, so fields end in a mark that its owner cannot know.
        A cut-off answer is refused, since a job missing from it would be taken for finished.
        """
        mark = f"|{secrets.token_hex(4)}|"
        if command[0] == "sacct":
            form = ["--parsable", f"--delimiter={mark}", f"--format={','.join(fields)}"]
        else:
            form = ["--Format=" + ",".join(f"{field}:{mark}" for field in fields)]
        *printed, rest = self._output(*command, "--noheader", *form).split(mark.encode())
        if rest.strip() or len(printed) % len(fields):
            raise SlurmError(f"{command[0]} printed no whole table: {_text(rest)[:100]!r}")
        readers = (os.fsdecode if field in _WRITTEN_BACK else _text for field in fields)
        cells = [read(cell) for read, cell in zip(cycle(readers), printed)]
        return [cells[at : at + len(fields)] for at in range(0, len(cells), len(fields))]

    def update(self, addresses: Sequence[str], begin: int | None, comment: str | None) -> None:
        """Sets a begin time and an AdminComment in one step. None leaves either as it is."""
        changes = []
        if begin is not None:
            changes.append(f"StartTime={'now' if begin == AT_ONCE else slurm_time(begin)}")
        if comment is not None:
            changes.append(f"AdminComment={comment}")
        self.run("scontrol", "update", f"JobId={','.join(addresses)}", *changes)

    def run(self, *command: str) -> str:
        return self._output(*command).decode(errors="replace")

    def _output(self, *command: str) -> bytes:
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
            cause = faults[0][:300] if faults else str(done.returncode)
            kind = DeniedError if "permission denied" in cause else SlurmError
            raise kind(f"{name} failed: {cause}")
        return done.stdout


def _text(cell: bytes) -> str:
    return cell.decode(errors="replace").strip()


def slurm_time(moment: float) -> str:
    """As the commands take it, which run in UTC."""
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(moment))


def settings_in(listing: str, key: str) -> dict[str, dict[str, str]]:
    """The lines of `scontrol --oneliner show`, by their value of `key`, which may hold spaces."""
    lines = re.findall(rf"(?m)^{key}=(.*?)( \w+=.*)?$", listing)
    return {name: dict(re.findall(r"(\w+)=(\S+)", rest)) for name, rest in lines}
