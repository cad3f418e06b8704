"""Host Clock."""

import pmt

from ..carrier.arrivals import ArrivalClock
from ..carrier.clock import require_rate
from ..core.arrays import Array
from ..core.band import MAX_ANTENNAS
from ..core.errors import require_integer, require_number
from .runtime import tags
from .runtime.base import SAMPLE, Block, host_time_s

# The input holds a driver's whole block, so that its last sample is seen as soon as it comes.
_BLOCK_SAMPLES = 1 << 17
_SHORTEST_S = 0.002


class host_clock(Block):
    """Puts a radio that shares no time source on the host's clock. It goes right behind the radio.

    The radio's own `rx_time` only measures gaps, and only those that the host has seen too. The
    Carrier Aligner pairs such radios' frames by when their samples arrive.
    """

    takes_turns = False

    def __init__(self, rate_hz: float, channels: int = 1) -> None:
        self._rate_hz = require_number("the sample rate", rate_hz, 1)
        ports = [SAMPLE] * require_integer("the number of channels", channels, 1, MAX_ANTENNAS)
        super().__init__("Host Clock", ports, ports)
        self.set_relative_rate(1, _BLOCK_SAMPLES)  # GNU Radio sizes the input's buffer by this
        self._clock, self._now_s = ArrivalClock(rate_hz), host_time_s

    def process(self, inputs: list[Array]) -> None:
        now_s, count, clock = self._now_s(), min(map(len, inputs)), self._clock
        for notice, part in tags.split_at(count, self.notices_on(count)):
            clock.arrived(count - (part.start or 0), now_s)
            broken = False
            if notice:
                require_rate(notice.rate_hz, self._rate_hz)
                broken = clock.announce(notice.time) is not None
            labels = {tags.RX_RATE: [pmt.from_double(self._rate_hz)]} if broken else {}
            if not clock.position or (broken and clock.counted):
                labels |= tags.time_labels(clock.date, host_dated=True)
            if not clock.position:
                labels[tags.ARRIVED] = [pmt.from_double(sum(clock.date))]
            pieces = [samples[part].copy() for samples in inputs]
            clock.position += len(pieces[0])
            self.emit(pieces[0][:-1], labels)
            arrived = {tags.ARRIVED: [pmt.from_double(now_s)]} if part.stop == count else None
            self.emit(pieces[0][-1:], arrived)
            for port, piece in enumerate(pieces[1:], 1):
                self.emit(piece, port=port)
        self.consume_each(count)
        if count < _SHORTEST_S * self._rate_hz:
            self.rest(_SHORTEST_S)
