"""What can be done for a daemon that is not running."""

from contextlib import ExitStack, suppress
from dataclasses import replace

from edgectl.config.root import Config
from edgectl.control.baseline import baseline_setpoints
from edgectl.daemon.orders import Orders
from edgectl.daemon.remote import visit
from edgectl.daemon.setpoint_writer import SetpointWriter
from edgectl.daemon.slots import NO_SLOT
from edgectl.model.state import Feedback, State
from edgectl.store.archive import Archive
from edgectl.store.lock import InUseError, locked
from edgectl.store.store import open_store
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError

_PATIENCE_SECONDS = 10.0


def write_baseline(config: Config, clock: Clock) -> None:
    """Sends every asset's baseline once. State that cannot be read does not stand in the way."""
    slot, feedback = NO_SLOT, Feedback()
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(config.state.directory))
        except InUseError:
            raise InputError("the daemon is running; use `edgectl pause` instead") from None
        except OSError:
            pass
        with suppress(InputError), Archive(config.state.directory) as archive:
            slot = archive.last_slot() or slot
            feedback = (archive.recall(State) or State()).feedback
        link = stack.enter_context(visit(config, _PATIENCE_SECONDS))
        writer = SetpointWriter(config, link, None, clock.speed)
        writer.send(baseline_setpoints(config, feedback), slot, clock.now())
        if not link.flush(_PATIENCE_SECONDS) or link.problem:
            raise InputError(link.problem or "the broker did not acknowledge the setpoints")


def rewind(config: Config, now: float) -> int:
    """Forgets the slots that a wrong clock dated after `now`, and says how many there were."""
    with open_store(config.state, (State, Orders)) as store, Archive(store.directory) as archive:
        if count := archive.count_after(now):
            state = archive.recall(State) or State()
            kept = State(queue_kwh=state.queue_kwh, extremes=state.extremes)
            store.rewind(now, replace(kept, feedback=replace(state.feedback, time=None)))
        if store.problem:
            raise InputError(store.problem)
    return count
