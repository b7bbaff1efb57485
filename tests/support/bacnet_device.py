"""A cooling unit on legacy bacpypes, bound to loopback and with no broadcast.

It keeps its setpoint's value and priorities in the file given. A line on its input is a command:
`fault`, `override VALUE`, or `reboot`, which drops every priority.
"""

import json
import sys
from pathlib import Path
from threading import Thread

from bacpypes.app import BIPSimpleApplication
from bacpypes.core import deferred, run
from bacpypes.local.device import LocalDeviceObject
from bacpypes.local.object import AnalogValueCmdObject
from bacpypes.netservice import NetworkServiceElement
from bacpypes.object import AnalogInputObject, AnalogValueObject, register_object_type
from bacpypes.task import RecurringFunctionTask

port, state = int(sys.argv[1]), Path(sys.argv[2])
register_object_type(AnalogValueCmdObject, vendor_id=999)
NetworkServiceElement._startup_disabled = BIPSimpleApplication._startup_disabled = True
device = LocalDeviceObject(objectName="crac", objectIdentifier=("device", 7), vendorIdentifier=999)
application = BIPSimpleApplication(device, f"127.0.0.1:{port}")
application.mux.addrBroadcastTuple = ("127.0.0.1", port)


def added(kind, number, name, value, units, **more):
    item = kind(
        objectIdentifier=(kind.objectType, number),
        objectName=name,
        presentValue=value,
        units=units,
        statusFlags=[0, 0, 0, 0],
        **more,
    )
    application.add_object(item)
    return item


room = added(AnalogInputObject, 1, "return air", 71.6, "degreesFahrenheit")
added(AnalogInputObject, 2, "power", 110_000.0, "watts")
added(AnalogInputObject, 3, "outdoors", 18.0, "degreesCelsius")
added(AnalogValueObject, 2, "fixed", 5.0, "degreesCelsius")
setpoint = added(
    AnalogValueCmdObject, 1, "setpoint", 71.6, "degreesFahrenheit", relinquishDefault=71.6
)


def obey(word, *values):
    if word == "fault":
        room.statusFlags = [0, 1, 0, 0]
    elif word == "override":
        setpoint.WriteProperty("presentValue", float(values[0]), priority=8)
    else:
        for priority in range(1, 17):
            setpoint.WriteProperty("presentValue", (), priority=priority)


def listen():
    for line in sys.stdin:
        deferred(obey, *line.split())


def record():
    taken = [n for n in range(1, 17) if setpoint.priorityArray[n].null is None]
    state.with_suffix(".new").write_text(json.dumps([round(setpoint.presentValue, 2), taken]))
    state.with_suffix(".new").replace(state)


Thread(target=listen, daemon=True).start()
RecurringFunctionTask(50, record).install_task()
run(spin=0.05)
