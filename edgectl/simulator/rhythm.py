"""Which readings are really sent: slow points wait for their turn, and others for a change."""

from edgectl.model.snapshot import METER
from edgectl.simulator.chance import generator
from edgectl.simulator.habits import Habits
from edgectl.simulator.messages import Payload


class SendingRhythm:
    def __init__(self, habits: Habits, seed: int) -> None:
        self._battery_reports = habits.battery_reports
        self._periods = {"crac": habits.room_period_seconds, METER: habits.meter_period_seconds}
        self._phases = {kind: generator(seed, f"rhythm/{kind}").random() for kind in self._periods}
        self._sent_at: dict[str, float] = {}
        self._sent: dict[str, Payload] = {}

    def reconnected(self) -> None:
        """Every device sends all that it has at the next round."""
        self._sent_at = {}
        self._sent = {}

    def sent(self, moment: float, device: str, values: Payload) -> Payload | None:
        """What goes out of a reading, if anything. A round may bring a device's in parts."""
        kind = device.partition("/")[0]
        if kind == "battery" and self._battery_reports != "always":
            return self._changed(device, values)
        if self._periods.get(kind) and not self._take_turn(moment, device, kind):
            return None
        return values

    def _take_turn(self, moment: float, device: str, kind: str) -> bool:
        last = self._sent_at.get(device, moment)
        if last != moment and self._turn(last, kind) == self._turn(moment, kind):
            return False
        self._sent_at[device] = moment
        return True

    def _turn(self, moment: float, kind: str) -> int:
        return int(moment / self._periods[kind] + self._phases[kind])

    def _changed(self, device: str, values: Payload) -> Payload | None:
        known = self._sent.setdefault(device, {})
        points = {name: value for name, value in values.items() if name != "time"}
        same = {name for name, value in points.items() if known.get(name) == value}
        known.update(points)
        if len(same) == len(points):
            return None
        if self._battery_reports == "message on change":
            return values
        return {name: value for name, value in values.items() if name not in same}
