"""How a device that takes a power answers its setpoints: its gain and its delay."""

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import Window, clamp, extended, extremes, toward
from edgectl.control.estimation.moment import Moment
from edgectl.model import record, replace


@record
class DeviceResponse:
    orders: Window = ()
    gain: float = 1.0  # the share of its setpoint that it gives
    delay_seconds: float = 0.0
    waited_seconds: float = 0.0  # for which it has been on its way to the latest setpoint

    def ordered(self, kw: float, age: float, at: Moment) -> "DeviceResponse":
        """With the setpoint that has held since the last tick."""
        keep_seconds = 2 * (k.LAG_SECONDS + age + at.control.tick_seconds)
        return replace(self, orders=extended(self.orders, at.now, kw, kw, keep_seconds))

    def lately_kw(self, age: float, at: Moment) -> tuple[float, float]:
        """The setpoints that a sound device could be showing in a reading of this age."""
        return extremes(self.orders, at.now - age - max(k.LAG_SECONDS, at.control.patience_seconds))

    def seen(self, power_kw: float, rating_kw: float, age: float, at: Moment) -> "DeviceResponse":
        """With what a reading shows, taken while nothing kept the device from following."""
        low_kw, high_kw = self.lately_kw(age, at)
        asked_kw, latest_kw = clamp(power_kw, low_kw, high_kw), self.orders[-1][1]
        gain = self.gain
        if low_kw * high_kw > 0 and abs(asked_kw) > k.POWER_NOISE * rating_kw:
            share = power_kw / asked_kw
            if share >= k.LEAST_GAIN:
                gain = toward(gain, min(share, 1.0), at.seconds, k.CLEARING_SECONDS)
        if abs(power_kw - gain * latest_kw) > tolerance_kw(latest_kw, rating_kw):
            return replace(self, gain=gain, waited_seconds=self.waited_seconds + at.seconds)
        delay_seconds = toward(self.delay_seconds, 0.0, at.seconds, k.FADING_SECONDS)
        if self.waited_seconds <= k.LAG_SECONDS:
            delay_seconds = max(delay_seconds, self.waited_seconds)
        return DeviceResponse(self.orders, gain, delay_seconds)


def tolerance_kw(asked_kw: float, rating_kw: float) -> float:
    """How far from a setpoint a sound device may be."""
    return max(k.POWER_NOISE * rating_kw, k.GAIN_ERROR * abs(asked_kw))
