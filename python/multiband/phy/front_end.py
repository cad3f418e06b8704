"""One radio's stream to one carrier's frames: time keeping, resampling, then synchronisation."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Rows
from ..errors import require_number
from ..plan import Carrier
from .clock import StreamClock, require_rate
from .resampler import Resampler, require_cover
from .sync import Frames, Synchroniser


class FrontEnd:
    def __init__(
        self,
        carrier: Carrier,
        synchroniser: Synchroniser,
        rate_hz: float | None = None,
        center_hz: float | None = None,
    ) -> None:
        """The radio's `rate_hz` and `center_hz` default to the carrier's own."""
        own_hz = carrier.sample_rate_hz
        self.rate_hz = require_number("the sample rate", rate_hz or own_hz, 1e-3, 1e11)
        center_hz = require_number("the centre frequency", center_hz or carrier.center_hz, 0)
        require_cover(carrier, self.rate_hz, center_hz)
        self._synchroniser, self._resampler = synchroniser, None
        if abs(self.rate_hz / own_hz - 1) > 1e-9 or center_hz != carrier.center_hz:
            # The band is widened by the CFO that acquisition must be able to find.
            band_hz = min(carrier.used_tones + 22, carrier.fft_size) * carrier.spacing_hz
            self._resampler = Resampler(
                self.rate_hz, own_hz, center_hz - carrier.center_hz, band_hz
            )
        self._radio_samples = self.rate_hz / own_hz
        self._clock = StreamClock(self.rate_hz)

    def announce(self, time: tuple[int, float] | None, rate_hz: float | None) -> None:
        """The radio has tagged the next sample with its time, its rate, or both."""
        require_rate(rate_hz, self.rate_hz)
        if self._clock.announce(time) is not None:
            position = self._clock.position
            if self._resampler:
                position = self._resampler.restart(position)
            self._synchroniser.skip(position - self._synchroniser.position)

    def worth_taking(self, available: int) -> int:
        """How many samples to push now. It is cheaper to leave a few frames to their group."""
        count = self._synchroniser.left_in_group() * self._radio_samples
        return int(count) + 1 if available / 2 < count < available - 1 else available

    def push(self, samples: Rows) -> Iterator[Frames]:
        clock = self._clock
        clock.position += len(samples[0])
        if self._resampler:
            samples = self._resampler.push(np.asarray(samples))
        for frames in self._synchroniser.push(samples):
            info = frames.info
            info["time_s"] += clock.origin_s
            info["epoch_s"], info["timed"], info["drops"] = clock.epoch_s, clock.timed, clock.drops
            yield frames
