"""A Sparkplug gateway made with pysparkplug, and run by the Python of that library's environment.

It obeys words on the topic `peer/do`, and prints each command that it can decode as a JSON line.
"""

import json
import sys
import threading
from dataclasses import replace

import pysparkplug as psp
from paho.mqtt.client import Client


def metric(name, datatype, value, alias=None):
    now = psp.get_current_timestamp()
    return psp.Metric(timestamp=now, name=name, datatype=datatype, value=value, alias=alias)


def main(port):
    types, reborn = psp.DataType, threading.Event()

    def obey(_, message):
        for given in message.payload.metrics:
            print(
                json.dumps([given.name or "", given.alias, given.datatype.name, given.value]),
                flush=True,
            )
            if given.name == "Node Control/Rebirth" and given.value is True:
                reborn.set()

    def start():
        room = [
            metric("Return/TempC", types.FLOAT, 24.5, 7),
            metric("Power", types.UINT16, 30, 8),
            metric("Setpoint", types.DOUBLE, 24.0, 9),
            metric("Watchdog", types.INT32, 0, 10),
        ]
        mains = [metric("Mains/Power", types.INT32, 420_000, 1)]
        node = psp.EdgeNode("plant", "gw1", mains, cmd_callback=obey)
        node.register(psp.Device("crac-1", room, cmd_callback=obey))
        node.connect("127.0.0.1", port=port)
        return node

    def by_alias(seq, value):
        changed = replace(metric(None, types.FLOAT, value), alias=7)
        data = psp.DData(psp.get_current_timestamp(), seq, (changed,))
        orders.publish("spBv1.0/plant/DDATA/gw1/crac-1", data.encode())

    def act(_, __, message):
        {
            b"export": lambda: node.update([metric("Mains/Power", types.INT32, -500)]),
            b"alias": lambda: by_alias(node._seq, 25.5),
            b"gap": lambda: by_alias(node._seq + 1, 29.0),
            b"unplug": lambda: node.deregister("crac-1"),
        }[message.payload]()

    orders = Client()
    orders.on_message = act
    orders.on_subscribe = lambda *_: print("ready", flush=True)
    node = start()
    orders.connect("127.0.0.1", port)
    orders.subscribe("peer/do")
    orders.loop_start()
    while reborn.wait():  # the library has no rebirth of its own, but a new session is one
        reborn.clear()
        node.disconnect()
        node = start()


if __name__ == "__main__":
    main(int(sys.argv[1]))
