"""A device's objects, to help write its mapping."""

from collections.abc import Iterator

from edgectl.bridges.bacnet.client import BacnetPeer
from edgectl.bridges.field.driver import DeviceError, refusal_ignored
from edgectl.config.field_devices import bacnet_address
from edgectl.system.errors import InputError
from edgectl.system.text import printable

HEADERS = ("object", "Name", "Value", "Units", "Commandable")
_ANY_DEVICE = "device,4194303"
_MOST_OBJECTS = 10_000


def objects_of(address: str, instance: int | None) -> Iterator[list[str]]:
    """The list is read entry by entry, since a small device cannot send it whole."""
    try:
        peer = BacnetPeer(bacnet_address(address))
    except ValueError as error:
        raise InputError(f"--list {error}") from None
    device = _ANY_DEVICE if instance is None else f"device,{instance}"
    try:
        count = int(peer.read(device, "object-list", 0))
        for index in range(1, min(count, _MOST_OBJECTS) + 1):
            kind, number = peer.read(device, "object-list", index)
            item = f"{kind},{number}"
            name, value, units, slots = (
                _shown(peer, item, each)
                for each in ("object-name", "present-value", "units", "priority-array")
            )
            yield [item, name, value, units, "yes" if slots else ""]
    except DeviceError as error:
        cure = ". Give its device instance with --device" * (
            "unknown-object" in str(error) and instance is None
        )
        raise InputError(f"{address}: {error}{cure}") from None


def _shown(peer: BacnetPeer, item: str, name: str) -> str:
    with refusal_ignored():
        value = peer.read(item, name)
        return f"{value:.6g}" if isinstance(value, float) else printable(str(value)[:60])
    return ""
