"""Sparkplug's protobuf payload: the numbers in it, and commands.

Only the fields in use are declared. Protobuf skips the rest, such as templates and data sets.
"""

from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

MAX_METRICS = 20_000
_SHORT_BYTES = 2 * MAX_METRICS  # too short to hold more metrics than that

DATATYPES = {
    "Int8": 1,
    "Int16": 2,
    "Int32": 3,
    "Int64": 4,
    "UInt8": 5,
    "UInt16": 6,
    "UInt32": 7,
    "UInt64": 8,
    "Float": 9,
    "Double": 10,
    "Boolean": 11,
}
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED_BITS = {5: 8, 6: 16, 7: 32, 8: 64}
_GOOD_QUALITY = 192

# Each field's name, number and type. A type in brackets is repeated.
_MESSAGES = {
    "Payload": (("timestamp", 1, "uint64"), ("metrics", 2, "[Metric]"), ("seq", 3, "uint64")),
    "Envelope": (("metrics", 2, "[bytes]"),),
    "Metric": (
        ("name", 1, "bytes"),
        ("alias", 2, "uint64"),
        ("timestamp", 3, "uint64"),
        ("datatype", 4, "uint32"),
        ("is_historical", 5, "bool"),
        ("is_null", 7, "bool"),
        ("properties", 9, "bytes"),
        ("int_value", 10, "uint32"),
        ("long_value", 11, "uint64"),
        ("float_value", 12, "float"),
        ("double_value", 13, "double"),
        ("boolean_value", 14, "bool"),
        ("string_value", 15, "bytes"),
    ),
    "Properties": (("keys", 1, "[bytes]"), ("values", 2, "[Property]")),
    "Property": (("int_value", 3, "uint32"),),
}


def _build_classes() -> dict[str, Any]:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="edgectl")
    kinds = descriptor_pb2.FieldDescriptorProto
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field_name, number, kind in fields:
            label = kinds.LABEL_REPEATED if kind.startswith("[") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=field_name, number=number, label=label)
            if (bare := kind.strip("[]")) in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".edgectl.{bare}"
            else:
                field.type = getattr(kinds, f"TYPE_{bare.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    find = pool.FindMessageTypeByName
    return {name: message_factory.GetMessageClass(find(f"edgectl.{name}")) for name in _MESSAGES}


_CLASSES = _build_classes()


class Metric:
    """One metric as it came. Its value cannot be read without its type, which the birth gives."""

    def __init__(self, wire: Any, sent_ms: int) -> None:
        self._wire = wire
        self.name: str = wire.name.decode(errors="replace")
        self.alias: int | None = wire.alias if wire.HasField("alias") else None
        self.datatype: int = wire.datatype
        self.historical: bool = wire.is_historical
        self.time: float | None = (wire.timestamp or sent_ms) / 1000 or None

    def value(self, datatype: int) -> float | bool | str | None:
        """None if the metric is null, of bad quality, or neither a number nor text."""
        wire = self._wire
        if wire.is_null or (wire.properties and not _is_good(wire.properties)):
            return None
        for field in ("float_value", "double_value", "boolean_value"):
            if wire.HasField(field):
                return getattr(wire, field)  # type: ignore[no-any-return]
        if wire.HasField("string_value"):
            return str(wire.string_value, errors="replace")
        if not (wire.HasField("int_value") or wire.HasField("long_value")):
            return None
        whole: int = wire.int_value or wire.long_value
        if bits := _SIGNED_BITS.get(datatype):  # some stacks extend the sign, and some do not
            return (whole + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
        return whole if datatype in _UNSIGNED_BITS else None


class Payload(NamedTuple):
    seq: int | None
    metrics: list[Metric]


def decode(data: bytes) -> Payload:
    """Raises ValueError."""
    try:
        if len(data) > _SHORT_BYTES:
            count = len(_CLASSES["Envelope"].FromString(data).metrics)
            if count > MAX_METRICS:
                raise ValueError(f"it has {count:,} metrics; the limit is {MAX_METRICS:,}")
        wire = _CLASSES["Payload"].FromString(data)
    except DecodeError:
        raise ValueError("it is not a Sparkplug B payload") from None
    seq = wire.seq if wire.HasField("seq") else None
    return Payload(seq, [Metric(metric, wire.timestamp) for metric in wire.metrics])


def command(name: str, alias: int | None, datatype: int, value: float, moment: float) -> bytes:
    """A whole number that does not fit its type is held at the type's limit."""
    wire = _CLASSES["Payload"](timestamp=round(moment * 1000))
    metric = wire.metrics.add(timestamp=wire.timestamp, datatype=datatype)
    if alias is None:
        metric.name = name.encode()
    else:  # the specification forbids both
        metric.alias = alias
    if bits := _SIGNED_BITS.get(datatype) or _UNSIGNED_BITS.get(datatype):
        low = -(1 << bits - 1) if datatype in _SIGNED_BITS else 0
        whole = min(max(round(value), low), low + (1 << bits) - 1)
        if bits == 64:
            metric.long_value = whole % (1 << 64)
        else:
            metric.int_value = whole % (1 << 32)
    elif datatype == DATATYPES["Boolean"]:
        metric.boolean_value = bool(value)
    elif datatype == DATATYPES["Float"]:
        metric.float_value = value
    else:
        metric.double_value = value
    return bytes(wire.SerializeToString())


def _is_good(data: bytes) -> bool:
    try:
        properties = _CLASSES["Properties"].FromString(data)
    except DecodeError:
        return False
    pairs = zip(properties.keys, properties.values, strict=False)
    return all(value.int_value == _GOOD_QUALITY for key, value in pairs if key == b"Quality")
