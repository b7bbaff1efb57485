"""The price of the present slot, from published lists or from a bare price.

A list carries its own times and does not go stale. A bare price holds to the end of the slot in
which it was sent, and beyond that only while it is fresh. Where there are both, a day-ahead
market goes by the list, and a real-time market by the bare price.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import isnan, nan
from typing import Any

from pydantic import ValidationError

from edgectl.config.signals import PRICE_LIST, PRICE_NOW, Signal
from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.health import SignalStatus
from edgectl.model.prices import PriceCurve
from edgectl.model.times import HOUR, Instant, rfc3339
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.gauge import implausible
from edgectl.mqtt.telemetry.messages import MAX_PRICES, Price, refusal_for
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, shown
from edgectl.mqtt.telemetry.timeline import Quote, curve_of, overlay

_LONGEST_WAIT_SECONDS = 360.0
_EARLY_SECONDS = 60.0


def native_quote(entry: Any) -> Quote:
    try:
        price = Price.model_validate(entry)
    except ValidationError as error:
        raise refusal_for(error, "a price's") from None
    value = nan if price.price_per_mwh is None else price.price_per_mwh
    return Quote(price.start.timestamp(), price.end.timestamp() if price.end else nan, value)


class PriceReader:
    def __init__(
        self,
        site: Site,
        signal: Signal,
        bare: Channel[float],
        native_list: Channel[PriceCurve],
        mapped_lists: Sequence[Channel[PriceCurve]],
        counter: MessageCounter,
    ) -> None:
        self.curve = PriceCurve()
        self.bare = bare
        self.lists = [native_list, *mapped_lists]
        self._expected: Channel[Any] = mapped_lists[0] if mapped_lists else bare
        self._site = site
        self._signal = signal
        self._counter = counter
        self._slot_seconds = site.control.slot_seconds
        self._real_time = site.market.kind == "real-time"

    def put_list(
        self,
        channel: Channel[PriceCurve],
        read: Callable[[Any], Quote],
        entries: Any,
        stamp: float | None,
        retained: bool,
        now: Instant,
    ) -> None:
        """Raises `Refusal` if no entry can be read. Otherwise a bad entry leaves a hole."""
        quotes, faults = self._quotes(entries, read)
        lone = min(HOUR, self._slot_seconds)
        curve = curve_of(quotes, lone, max(HOUR, self._slot_seconds))
        if faults and not len(curve.starts):
            raise faults[0]
        channel.put(curve, stamp, False, now)  # its entries date it, retained or not
        self.curve = overlay(self.curve, curve, now.wall)
        if faults:
            self._counter.refuse(channel.topic, faults[0], len(faults))
            channel.fault = f"{len(faults)} of {len(entries)} prices left out; {faults[0]}"

    def price(self, now: Instant) -> float | None:
        listed, bare = self._listed(now), self._bare(now)
        if bare is not None and (listed is None or self._real_time):
            return bare
        return self.bare.value if listed is None and self.wait_seconds(now) else listed

    def wait_seconds(self, now: Instant) -> float:
        """For how much longer a decision should wait for this slot's bare price.

        A sender cannot hit the slot's boundary exactly. For a tenth of the slot at most, the last
        slot's price stands in, so that control goes on, but nothing new is decided on it.
        """
        bare, start = self.bare, self._site.slot_start(now.wall)
        longest = _EARLY_SECONDS if bare.standing else _LONGEST_WAIT_SECONDS
        left = start + min(self._slot_seconds / 10, longest) - now.wall
        lapsed = self._bare_slot() == start - self._slot_seconds
        carried = bare.standing and self._bare_slot() < start
        longest_gap = max(bare.interval, start - bare.dated)
        streamed = self._slot_seconds < 60 and longest_gap < self._slot_seconds / 2
        if left <= 0 or streamed or not (lapsed or carried):
            return 0.0
        return left if self._real_time or self._listed(now) is None else 0.0

    def statuses(self, now: Instant) -> list[SignalStatus]:
        price = self.price(now)
        heard = [channel for channel in self.lists if channel.value is not None or channel.fault]
        ages = [age for channel in self.lists if (age := channel.age(now)) is not None]
        list_age = min(ages, default=None)
        fault = next((channel.fault for channel in heard if channel.fault), None)
        if price is None:
            value, age, problem = self.bare.value, self.bare.age(now), self._absence(now, fault)
        elif price == self.bare.value:
            value, age, problem = price, self.bare.age(now), self.bare.fault
        else:
            value, age, problem = price, list_age, None
        unit = self._signal.unit
        found = [SignalStatus(PRICE_NOW, value, unit, age, price is not None, True, problem)]
        if heard:
            hours = float(
                (self.curve.ends - self.curve.starts.clip(min=now.wall)).clip(min=0).sum()
            )
            hours /= HOUR
            problem = fault or (None if hours else "no listed price lies ahead")
            found.append(SignalStatus(PRICE_LIST, hours, "h", list_age, hours > 0, False, problem))
        return found

    def _quotes(
        self, entries: Any, read: Callable[[Any], Quote]
    ) -> tuple[list[Quote], list[Refusal]]:
        if not isinstance(entries, list):
            raise Refusal(Reason.MISTYPED, f"prices is {shown(entries)}; it should be a list")
        if len(entries) > MAX_PRICES:
            raise Refusal(Reason.TOO_LARGE, f"{len(entries):,} prices; the limit is {MAX_PRICES:,}")
        quotes: list[Quote] = []
        faults: list[Refusal] = []
        for entry in entries:
            try:
                quotes.append(self._checked(read(entry)))
            except Refusal as refusal:
                faults.append(faults[0] if faults else refusal.with_traceback(None))
        by_start: dict[float, set[float]] = defaultdict(set)
        for quote in quotes:
            by_start[quote.start].update(() if isnan(quote.per_mwh) else (quote.per_mwh,))
        if doubtful := [quote.start for quote in quotes if len(by_start[quote.start]) > 1]:
            cause = (
                f"there are several prices from {rfc3339(doubtful[0])}; keep one area or channel"
            )
            faults += [Refusal(Reason.AMBIGUOUS, cause)] * len(doubtful)
        return [
            quote._replace(per_mwh=min(known) if len(known := by_start[quote.start]) == 1 else nan)
            for quote in quotes
        ], faults

    def _checked(self, quote: Quote) -> Quote:
        if abs(quote.per_mwh) > self._signal.high:
            raise implausible(self._signal, quote.per_mwh)
        if quote.end <= quote.start:
            raise Refusal(Reason.IMPLAUSIBLE, "a price does not end after its start")
        return quote

    def _listed(self, now: Instant) -> float | None:
        """The slot's mean; or that of what is left of it, for a list that starts in mid-slot."""
        if not len(self.curve.starts):
            return None
        start = self._site.slot_start(now.wall)
        end = start + self._slot_seconds
        spans = [(start, end), (min(now.wall, end - 0.01), end)]
        if self._real_time:  # the rest of the slot is not published yet
            spans.append((now.wall, now.wall + 1))
        return next((mean for s in spans if (mean := self.curve.mean(*s)) is not None), None)

    def _bare(self, now: Instant) -> float | None:
        ahead = self._bare_slot() - self._site.slot_start(now.wall)
        return self.bare.value if 0 <= ahead <= self._slot_seconds else self.bare.read(now)

    def _bare_slot(self) -> float:
        """The start of the slot that the bare price was sent for."""
        bare = self.bare
        if bare.measured is None or bare.offline or bare.dated < 0:
            return float("-inf")
        once_a_slot = bare.interval > self._slot_seconds / 2
        early = min(self._slot_seconds / 20, _EARLY_SECONDS) if once_a_slot else 0.0
        return self._site.slot_start(bare.dated + early)

    def _absence(self, now: Instant, fault: str | None) -> str | None:
        if self.bare.fault or fault:
            return self.bare.fault or fault
        if any(channel.value is not None for channel in self.lists):
            start = rfc3339(self._site.slot_start(now.wall))
            return f"the published prices do not cover the slot from {start}"
        return (self._expected if self.bare.value is None else self.bare).problem(now)


class TariffPrices(PriceReader):
    """For a site with no price feed. Whatever is sent as a price is not used."""

    _listed_from: float | None = None

    def put_list(self, *_: Any) -> None:
        raise Refusal(Reason.UNKNOWN_TOPIC, 'market.kind is "tariff", so no price is read')

    def price(self, now: Instant) -> float | None:
        start = self._site.slot_start(now.wall)
        if (listed_from := min(start, start // 60 * 60)) != self._listed_from:
            self.curve, self._listed_from = (
                tariff_of(self._site).own_prices(listed_from),
                listed_from,
            )
        return self.curve.mean(start, start + self._slot_seconds)

    def wait_seconds(self, now: Instant) -> float:
        return 0.0

    def statuses(self, now: Instant) -> list[SignalStatus]:
        return [SignalStatus(PRICE_NOW, self.price(now), self._signal.unit, 0.0, True, True, None)]
