"""The operator's side: commands for a running daemon, and what can be done for one that is down."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue

from edgectl.config.root import Config
from edgectl.control.safety.baseline import baseline_setpoints
from edgectl.control.state import Feedback, State
from edgectl.daemon.orders import Orders
from edgectl.daemon.setpoint_writer import SetpointWriter
from edgectl.daemon.slots import NO_SLOT
from edgectl.model.setpoints import Message
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.native import Payload, to_json
from edgectl.mqtt.peer import ask_broker, daemon_prefix
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.store.archive import Archive
from edgectl.store.store import InUseError, locked, open_store
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.text import printable

_PATIENCE_SECONDS = 10.0


@contextmanager
def visit(
    config: Config, patience: float, topics: Sequence[str] = (), receive: Receiver | None = None
) -> Iterator[Link]:
    """A short connection under a name of its own, which cannot displace the daemon's."""
    name = f"edgectl-{secrets.token_hex(6)}"
    with Link(config.mqtt, client_id=name, subscriptions=topics, on_message=receive) as link:
        if not link.wait_connected(patience):
            raise InputError(link.problem)
        yield link


def send_command(config: Config, verb: str, fields: Payload, patience: float) -> Payload:
    request, prefix = secrets.token_hex(8), daemon_prefix(config)
    replies: SimpleQueue[Payload] = SimpleQueue()

    def receive(_: str, payload: bytes, __: bool) -> None:
        with suppress(Refusal):
            if isinstance(reply := parse_json(payload), dict) and reply.get("request") == request:
                replies.put(reply)

    given = {name: value for name, value in fields.items() if value is not None}
    command = Message(f"{prefix}command/{verb}", to_json(given | {"request": request}))
    with visit(config, patience, [f"{prefix}reply"], receive) as link:
        link.publish(command)
        if not link.flush(patience) or link.problem:
            raise InputError(link.problem or "the broker did not acknowledge the command")
        try:
            reply = replies.get(timeout=patience)
        except Empty:
            raise InputError(
                f"no daemon answered on {prefix}reply within {patience:g} s, so the command is "
                "not confirmed; check that edgectl is running, and that [site] name is its own"
            ) from None
    if not reply["ok"]:
        raise InputError(printable(reply["error"]))
    return reply


def refuse_beside_live_daemon(config: Config, clock: Clock) -> None:
    if ask_broker(config, config.topic_prefix).in_control(clock.now().wall):
        raise InputError(
            f"another daemon is in control of the site {config.site.name!r} on this broker; stop "
            "it first, or give this one another [site] name, or set shadow = true"
        )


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
        refuse_beside_live_daemon(config, clock)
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
