"""The history as CSV files. They appear once all are whole, and replace nothing unasked."""

import math
import shlex
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from edgectl.config.site import Site
from edgectl.importers.writing import Cell, write_table
from edgectl.model.decision import BatteryAction, JobActions, Mode, PowerCapAction, ZoneAction
from edgectl.model.health import SlotRecord
from edgectl.model.snapshot import JOBS, battery_asset, power_cap_asset, zone_asset
from edgectl.model.times import HOUR, rfc3339
from edgectl.monitoring.explanation import limit_name
from edgectl.monitoring.moments import shown
from edgectl.monitoring.recording import JobLog, TraceLog
from edgectl.mqtt.outputs.native import decision_payload
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

Records = Callable[[], Iterable[SlotRecord]]

_FILES = ("decisions.csv", "assets.csv", "trace.csv", "jobs.csv")
_ASSET_NUMBERS = (
    "power_kw", "baseline_kw", "temperature_c", "target_c", "stored_kwh", "threshold_per_mwh"
)  # fmt: skip


class HistoryExport:
    """`records` is read twice, so that a long history is never all in memory."""

    def __init__(self, records: Records, site: Site) -> None:
        self._records = records
        self._site = site
        self._trace = TraceLog(tuple(group.name for group in site.power_caps))
        self._jobs = JobLog()
        self._count = self._degraded = self._last_sequence = 0

    def write(self, folder: Path, *, overwrite: bool) -> None:
        first = next(iter(self._records()), None)
        if first is None:
            raise InputError("there are no decisions to export in that time")
        try:
            if not overwrite and (old := [name for name in _FILES if (folder / name).exists()]):
                raise InputError(
                    f"{folder / old[0]} exists; choose another --out, or add --overwrite"
                )
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".export-") as drafts:
                self._write_all(Path(drafts), first)
                for name in _FILES:
                    Path(drafts, name).replace(folder / name)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None

    def report(self, folder: Path, config: Path) -> Iterator[str]:
        """What was written, what it lacks, and the command that backtests it."""
        yield f"Wrote {counted(self._count, 'decision')} to {folder}: {', '.join(_FILES)}."
        if sum(1 for _ in self._trace.rows()) < 2:
            yield "Fewer than two slots had all their readings, which is too few for a backtest."
            return
        command = ["edgectl", "backtest", "--config", config, "--trace", folder / "trace.csv"]
        if self._jobs.rows:
            command += ["--jobs", folder / "jobs.csv"]
        if self._degraded:
            yield (
                f"Degraded: {counted(self._degraded, 'slot')}. There, the power of an asset with "
                "no reading is part of load_kw."
            )
        if holes := self._trace.holes():
            zone = self._site.timezone
            hole = max(holes, key=lambda stretch: stretch.seconds)
            whole = max(self._trace.stretches(), key=lambda stretch: stretch.seconds)
            command += ["--fill-gaps", f"{math.ceil(hole.seconds / HOUR * 100) / 100:g}"]
            yield (
                f"The trace has {counted(len(holes), 'hole')}, left empty; the longest is "
                f"{span(hole.seconds)} from {shown(hole.start, zone)}. --fill-gaps holds the last "
                "values over them."
            )
            yield (
                f"For the longest stretch with no hole ({span(whole.seconds)}), export with "
                f"--since {rfc3339(whole.start)} --until {rfc3339(whole.end)}"
            )
        yield f"To backtest it: {shlex.join(map(str, command))}"

    def _write_all(self, folder: Path, first: SlotRecord) -> None:
        def table(name: str, headers: Sequence[str], rows: Iterable[Iterable[Cell]]) -> None:
            with (folder / name).open("w", encoding="utf-8", newline="") as file:
                write_table(file, headers, rows)

        table("decisions.csv", list(_decision_row(first)), self._decision_rows())
        table("assets.csv", ("time", "asset", *_ASSET_NUMBERS, "limit"), self._asset_rows())
        table("trace.csv", self._trace.headers, self._trace.rows())
        table("jobs.csv", self._jobs.headers, self._jobs.rows)

    def _decision_rows(self) -> Iterator[Iterable[Cell]]:
        for record in self._records():
            decision = record.decision
            self._count += 1
            self._degraded += decision.mode is Mode.DEGRADED
            self._last_sequence = record.sequence
            self._trace.add(decision)
            if decision.jobs:
                self._jobs.add(decision, decision.jobs)
            yield _decision_row(record).values()

    def _asset_rows(self) -> Iterator[list[Cell]]:
        for record in self._records():
            if record.sequence > self._last_sequence:  # decided since the first pass
                return
            decision, time = record.decision, rfc3339(record.decision.slot_start)
            for zone in decision.zones:
                yield [time, zone_asset(zone.name), *_asset_cells(zone)]
            if decision.jobs:
                yield [time, JOBS, decision.jobs.total_kw, *_asset_cells(decision.jobs)[1:]]
            for battery in decision.batteries:
                yield [time, battery_asset(battery.name), *_asset_cells(battery)]
            for cap in decision.power_caps:
                cells = _asset_cells(cap)[2:]
                yield [time, power_cap_asset(cap.name), cap.power_kw, cap.uncapped_kw, *cells]


def _decision_row(record: SlotRecord) -> dict[str, Cell]:
    """The fields of the `decision` topic, and what the meter read."""
    row = decision_payload(record.sequence, record.decision)
    del row["power_caps"]  # They are in assets.csv.
    reasons = " ".join(row.pop("reasons"))
    row["shadow"] = "true" if row["shadow"] else "false"
    return row | {"metered_kw": record.metered_kw, "reasons": reasons}


def _asset_cells(action: ZoneAction | JobActions | BatteryAction | PowerCapAction) -> list[Cell]:
    return [*(getattr(action, name, None) for name in _ASSET_NUMBERS), limit_name(action.limit)]
