"""The embedded broker: amqtt on a free loopback port, in its own thread, open to any client."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from amqtt.broker import Broker

_START_SECONDS = 60.0
_STOP_SECONDS = 10.0
# An external listener lets the socket be opened here, where its port can be read.
_SETTINGS = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Runs the broker for the length of the block, and yields its port."""
    # amqtt warns of ordinary things, such as a client that offers MQTT 5 before 3.1.1.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    port: Future[int] = Future()
    stop: Future[None] = Future()
    thread = threading.Thread(target=_run, args=(port, stop), name="broker", daemon=True)
    thread.start()
    try:
        yield port.result(_START_SECONDS)
    finally:
        stop.set_result(None)
        thread.join(_STOP_SECONDS)


def _run(port: Future[int], stop: Future[None]) -> None:
    try:
        asyncio.run(_serve(port, stop))
    except Exception as error:
        if port.done():
            raise
        port.set_exception(error)


async def _serve(port: Future[int], stop: Future[None]) -> None:
    # A client that vanishes leaves failed tasks behind in amqtt; they harm no other client.
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    broker = Broker(_SETTINGS)
    await broker.start()
    accept = partial(broker.stream_connected, listener_name="default")
    server = await asyncio.start_server(accept, "127.0.0.1", 0)
    port.set_result(server.sockets[0].getsockname()[1])
    await asyncio.wrap_future(stop)
    server.close()
    await broker.shutdown()
