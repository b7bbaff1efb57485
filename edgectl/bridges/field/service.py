"""A bridge to field devices as a process. However it ends, it tries to hand each device back."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Annotated, Any, NamedTuple

import structlog
from pydantic import AfterValidator, TypeAdapter

from edgectl.bridges.field.driver import Driver, Undo
from edgectl.bridges.field.outputs import undo_of
from edgectl.bridges.field.targets import OrderValues, order_values, target_of
from edgectl.bridges.field.telemetry import FieldTelemetry
from edgectl.bridges.field.worker import Surroundings, Worker
from edgectl.bridges.journal import Journal, own_directory
from edgectl.bridges.process import Process
from edgectl.bridges.reports import PointState, Reporter
from edgectl.bridges.setpoints import LatestOrders, Order
from edgectl.config.field_devices import FieldDevice
from edgectl.config.root import Config
from edgectl.model.times import Instant
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.systemd import notify

log = structlog.get_logger()

_REPORT_SECONDS = 0.25
_HUNG_SECONDS = 600.0
_STOP_SECONDS = 60.0
_JOURNAL = TypeAdapter(dict[str, Undo])


class FieldBus(NamedTuple):
    kind: str
    devices: Sequence[FieldDevice]
    table: type[FieldDevice]
    driver: Callable[[Any], Driver]


def run_field_bridge(config: Config, bus: FieldBus) -> bool:
    """Runs until a signal ends it, and says whether every device was handed back."""
    clock, reporter = Clock(), Reporter(config.topic_prefix, bus.kind)
    written = (point for device in bus.devices for point in device.all_points if point.setpoint)
    assets = (
        () if config.control.shadow else {target_of(config, each).output.asset for each in written}
    )
    orders = LatestOrders(config.topic_prefix, sorted(assets), order_values)
    process = Process(
        config,
        bus.kind,
        orders.topics,
        lambda topic, body, retained: orders.receive(topic, body, retained, clock.now()),
        reporter.reconnected.set,
        reporter.will,
    )

    def order_of(asset: str, now: Instant) -> Order[OrderValues] | None:
        if not process.link.connected:
            orders.drop_all()
        return orders.of(asset, now)

    with _journal(config, bus) as journal, process.link as link:
        if not bus.devices and not journal.entries:
            raise InputError(f"the configuration has no [[{bus.kind}]] table")
        drivers, stop = _drivers(bus, journal), threading.Event()
        around = Surroundings(
            config, journal, FieldTelemetry(config, drivers), order_of, link.publish, clock.now
        )
        workers = [Worker(driver, around) for driver in drivers]
        threads = [threading.Thread(target=each.run, args=(stop,), daemon=True) for each in workers]
        log.info("bridge started", devices=len(workers), shadow=config.control.shadow)
        notify("READY=1")
        link.wait_connected(1.0, or_refused=True)
        for thread in threads:
            thread.start()
        try:
            well = _watch(process, reporter, workers, threads, clock)
        finally:
            stop.set()
            deadline = clock.now().monotonic + _STOP_SECONDS
            for thread in threads:
                thread.join(max(deadline - clock.now().monotonic, 0.0))
            link.publish(reporter.will)
        return _all_handed_back(journal, bus) and well


def release_devices(config: Config, bus: FieldBus) -> bool:
    """Hands back what a bridge that died has left, and says whether it could. Needs no broker."""
    with _journal(config, bus) as journal:
        drivers = _drivers(bus, journal)
        _at_once(Worker.hand_back, _idle_workers(config, drivers, journal))
        return _all_handed_back(journal, bus)


def read_once(config: Config, bus: FieldBus) -> list[PointState]:
    """Each point's state, with nothing written or published."""
    drivers = [bus.driver(device) for device in bus.devices]
    workers = _idle_workers(config, drivers, Journal(None, _JOURNAL))
    _at_once(Worker.poll, workers)
    for driver in drivers:
        driver.close()
    return [point for worker in workers for point in worker.points]


def _idle_workers(config: Config, drivers: list[Driver], journal: Journal[Undo]) -> list[Worker]:
    telemetry = FieldTelemetry(config, drivers)
    around = Surroundings(config, journal, telemetry, lambda *_: None, lambda _: None, Clock().now)
    return [Worker(driver, around) for driver in drivers]


def _at_once(work: Callable[[Worker], None], workers: list[Worker]) -> None:
    with ThreadPoolExecutor(len(workers) or 1) as pool:
        list(pool.map(work, workers))


@contextmanager
def _journal(config: Config, bus: FieldBus) -> Iterator[Journal[Undo]]:
    with own_directory(
        config.state.directory / f"bridge-{bus.kind}", "state.directory"
    ) as directory:
        checked = AfterValidator(lambda undo: bus.table.model_validate(undo.device) and undo)
        journal = Journal[Undo](
            directory / "written.json", TypeAdapter(dict[str, Annotated[Undo, checked]])
        )
        for driver in map(bus.driver, bus.devices if journal.was_damaged else ()):
            for point in driver.outputs:  # any of them may have been written
                journal.add(undo_of(driver, point, None))
        yield journal


def _drivers(bus: FieldBus, journal: Journal[Undo]) -> list[Driver]:
    """Also for a device that has left the configuration with a point still written."""
    left = (bus.table.model_validate(undo.device) for undo in journal.entries.values())
    devices = {device.label: device for device in (*left, *bus.devices)}
    return [bus.driver(device) for device in devices.values()]


def _watch(
    process: Process,
    reporter: Reporter,
    workers: list[Worker],
    threads: list[threading.Thread],
    clock: Clock,
) -> bool:
    """Until the process is told to stop. False if a device's thread has failed."""
    while process.rest(_REPORT_SECONDS):
        points = [point for worker in workers if worker.polled for point in worker.points]
        process.report(reporter.update(process.link, points), f"points: {len(points)}")
        hung = any(worker.alive_at < clock.now().monotonic - _HUNG_SECONDS for worker in workers)
        if hung or not all(thread.is_alive() for thread in threads):
            log.error("a device's thread has failed, so the bridge ends")
            return False
    return True


def _all_handed_back(journal: Journal[Undo], bus: FieldBus) -> bool:
    if journal.entries:
        log.error(
            f"not handed back; run `edgectl bridge {bus.kind} --release` when the devices answer",
            points=sorted(journal.entries),
        )
    return not journal.entries
