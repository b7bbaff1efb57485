"""A loopback relay that holds a client to a hosted broker's rules, or else cuts it off."""

import socket
import threading
import time
from contextlib import suppress

PUBLISH, PUBACK, SUBSCRIBE = 3, 4, 8


def packets(wire):
    stream = wire.makefile("rb")
    while head := stream.read(1):
        length = shift = 0
        while True:
            head += stream.read(1)
            length, shift = length | (head[-1] & 127) << shift, shift + 7
            if head[-1] < 128:
                break
        yield head, stream.read(length)


def filters(body):
    """How many a SUBSCRIBE of MQTT 5 has, if it has no properties."""
    count, at = 0, 3
    while at < len(body):
        count, at = count + 1, at + 3 + int.from_bytes(body[at : at + 2])
    return count


class StrictRelay:
    def __init__(self, broker_port, receive_maximum):
        self.offences = []
        self._broker_port, self._most = broker_port, receive_maximum
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.close()

    def _accept(self):
        with suppress(OSError):
            while client := self._server.accept()[0]:
                broker, waiting = socket.create_connection(("127.0.0.1", self._broker_port)), []
                for ends in ((client, broker), (broker, client)):
                    threading.Thread(target=self._carry, args=(*ends, waiting), daemon=True).start()

    def _carry(self, source, target, waiting):
        with suppress(OSError, IndexError), source:
            for head, body in packets(source):
                kind = head[0] >> 4
                if kind == PUBLISH and head[0] & 6:
                    waiting.append(head)
                elif kind == PUBACK:
                    time.sleep(0.002)
                    waiting.pop()
                if len(waiting) > self._most or (kind == SUBSCRIBE and filters(body) > 8):
                    self.offences.append(kind)
                    break
                target.sendall(head + body)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)
