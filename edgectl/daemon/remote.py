"""The operator's side of a command: it is sent over MQTT, and the daemon's reply is awaited."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

from edgectl.config.root import Config
from edgectl.model.message import Message
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.native import Payload, to_json
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.system.errors import InputError
from edgectl.system.text import printable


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
    request, prefix = secrets.token_hex(8), config.topic_prefix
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
