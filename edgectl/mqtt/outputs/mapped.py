"""Setpoints on a controller's own topics, in its own unit.

Such a receiver cannot see `valid_until`. So each value is written at every tick, the baseline is
written whenever its asset is not controlled, and a heartbeat shows that edgectl is still there.
"""

import json
from math import isfinite
from typing import Any

from pydantic import JsonValue

from edgectl.config.mapping import Output, sparkplug_address
from edgectl.config.root import Config
from edgectl.config.wiring import GRID, HEARTBEAT, setpoints_of
from edgectl.model.setpoints import Message, Setpoints, Stamp
from edgectl.model.snapshot import JOBS, power_cap_asset
from edgectl.model.times import Instant, rfc3339
from edgectl.mqtt.outputs.native import Payload, setpoint_values
from edgectl.mqtt.telemetry.readings import Readings

_HIGHEST_BEAT = 32767  # fits any 16-bit register


class MappedOutputs:
    def __init__(self, config: Config, readings: Readings | None = None) -> None:
        """With `readings`, a Sparkplug command follows the alias and type of the last birth."""
        self._config = config
        self._readings = readings
        self._outputs = () if config.control.shadow else config.outputs
        self._setpoints = setpoints_of(config) if self._outputs else {}
        self._beat = 0
        if self._outputs and not any(output.setpoint == HEARTBEAT for output in self._outputs):
            self._outputs += (Output(setpoint=HEARTBEAT, topic=config.topic_prefix + HEARTBEAT),)

    def messages(self, setpoints: Setpoints, stamp: Stamp, now: Instant) -> list[Message]:
        if not self._outputs:
            return []
        self._beat = self._beat % _HIGHEST_BEAT + 1
        assets = self._assets(setpoints)
        shared = {
            "$mode": setpoints.mode.value,
            "$sequence": stamp.sequence,
            "$valid_until": rfc3339(stamp.valid_until),
        }
        messages = []
        for output in self._outputs:
            asset = assets.get(self._setpoints[output.setpoint].asset)
            if asset is None or (value := self._value(output, asset)) is None:
                continue
            if output.format == "sparkplug":
                messages.append(self._command(output, value, now))
                continue
            values = shared | {"$value": value, "$controlled": asset["controlled"]}
            payload = json.dumps(_filled(output.payload, values), separators=(",", ":")).encode()
            # A baseline is right however late it arrives.
            life = max(stamp.valid_until - now.wall, 1.0) if asset["controlled"] else None
            messages.append(Message(output.topic, payload, expiry_seconds=life))
        return messages

    def _assets(self, setpoints: Setpoints) -> dict[str, Payload]:
        assets = dict(setpoint_values(setpoints))
        assets[GRID][HEARTBEAT] = self._beat
        if (jobs := setpoints.jobs) and (cluster := self._config.jobs):
            cap_kw = float(jobs.power_kw.sum()) if jobs.controlled else cluster.max_power_kw
            assets[JOBS]["power_kw"] = cap_kw
        for group in self._config.power_caps:  # A limit that is being lifted can pass the rating.
            if values := assets.get(power_cap_asset(group.name)):
                values["limit_kw"] = min(values["limit_kw"], group.max_power_kw)
        return assets

    def _value(self, output: Output, asset: Payload) -> Any:
        """In the device's terms. None if there is nothing to write."""
        setpoint = self._setpoints[output.setpoint]
        value = asset[setpoint.field]
        if not setpoint.unit:
            return int(value) if isinstance(value, bool) else value
        if output.baseline is not None and not asset["controlled"]:
            value = output.baseline
        elif value is not None:
            value = output.conversion(setpoint.unit, setpoint.rating).outward(value)
        if value is None or not isfinite(value):
            return None
        value = round(value, output.decimals)
        return int(value) if value == int(value) else value

    def _command(self, output: Output, value: float, now: Instant) -> Message:
        from edgectl.mqtt.sparkplug.payload import DATATYPES, command  # needs the extra

        metric, alias, datatype = output.metric or "", None, DATATYPES[output.datatype or "Double"]
        address = sparkplug_address(output.topic, "CMD")
        if self._readings and (declared := self._readings.declared(address, metric)):
            alias = declared.alias
            datatype = declared.datatype if declared.datatype in DATATYPES.values() else datatype
        return Message(output.topic, command(metric, alias, datatype, value, now.wall), qos=0)


def _filled(template: JsonValue, values: dict[str, Any]) -> Any:
    if isinstance(template, dict):
        return {key: _filled(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [_filled(item, values) for item in template]
    return values.get(template, template) if isinstance(template, str) else template
