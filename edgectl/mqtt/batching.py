"""A socket that hands QoS 0 messages over in batches, and leaves all other packets to paho.

paho makes four system calls for each message. Under a flood, its thread then gives up Python's
lock and takes it back so quickly that no other thread gets a turn, and ticks come seconds late.
This one reads many messages in one call, and then rests for a moment.
"""

import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

Receiver = Callable[[str, bytes, bool], None]

LONGEST_PACKET = 5 << 20  # of a longer message, only so much is kept: enough to be refused
_BATCH_BYTES = 16 << 10
_REST_SECONDS = 0.001
_PUBLISH_QOS_0, _KIND_AND_QOS, _RETAIN = 0x30, 0xF6, 0x01


class BatchingSocket:
    def __init__(self, wire: socket.socket, receive: Receiver, *, version_5: bool) -> None:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wire = wire
        self._receive = receive
        self._version_5 = version_5
        self._unread = bytearray()
        self._for_paho = bytearray()
        self._to_skip = 0
        self.send, self.close = wire.send, wire.close
        self.fileno, self.setblocking = wire.fileno, wire.setblocking

    def pending(self) -> int:
        decrypted = self._wire.pending() if isinstance(self._wire, ssl.SSLSocket) else 0
        return len(self._for_paho) + decrypted

    def recv(self, size: int) -> bytes:
        if not self._for_paho:
            if not (data := self._wire.recv(_BATCH_BYTES)):
                return b""
            if self.split_packets(data):
                time.sleep(_REST_SECONDS)
            if not self._for_paho:
                raise BlockingIOError
        data = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return data

    def cut(self) -> None:
        """Ends the connection, and with it the thread that reads it."""
        with suppress(OSError):
            socket.socket.shutdown(self._wire, socket.SHUT_RDWR)

    def split_packets(self, data: bytes) -> int:
        """Takes the next bytes of the stream, and says how many messages they completed."""
        skipped = min(self._to_skip, len(data))
        self._to_skip -= skipped
        unread = self._unread
        unread += data[skipped:]
        start = messages = 0
        while found := _length_at(unread, start + 1):
            length, body = found
            end = body + min(length, LONGEST_PACKET)
            if end > len(unread):
                break
            if unread[start] & _KIND_AND_QOS == _PUBLISH_QOS_0:
                self._deliver(body, end, bool(unread[start] & _RETAIN))
                messages += 1
            elif length <= LONGEST_PACKET:
                self._for_paho += unread[start:end]
            else:
                raise ConnectionError("the broker sent a packet that is too long")
            start = min(body + length, len(unread))
            self._to_skip = body + length - start
        del unread[:start]
        return messages

    def _deliver(self, body: int, end: int, retained: bool) -> None:
        unread = self._unread
        payload = body + 2 + int.from_bytes(unread[body : body + 2], "big")
        topic = unread[body + 2 : payload].decode(errors="replace")
        if self._version_5:
            properties_length, properties = _length_at(unread, payload) or (0, end + 1)
            payload = properties + properties_length
        if payload > end:
            raise ConnectionError("the broker sent a malformed message")
        self._receive(topic, bytes(unread[payload:end]), retained)


def _length_at(data: bytearray, place: int) -> tuple[int, int] | None:
    """One of MQTT's variable-length numbers and the place after it, if it is all there."""
    length = 0
    for shift in (0, 7, 14, 21):
        if place >= len(data):
            return None
        byte, place = data[place], place + 1
        length |= (byte & 0x7F) << shift
        if byte < 0x80:
            return length, place
    raise ConnectionError("the broker sent a malformed length")
