"""The sounding waveform's stages, from a radio's samples to LS estimates."""

from collections.abc import Iterator

from ...carrier.front_end import FrontEnd, Radio
from ...carrier.resampler import Resampler, require_cover
from ...core.arrays import Rows
from ...core.plan import Carrier, Plan
from ...core.records import Estimates
from .estimators import Estimator
from .suppression import Suppressor
from .sync import Frames, Synchroniser


def _resampler(carrier: Carrier, radio: Radio) -> tuple[float, Resampler | None]:
    """The radio's rate, and what takes its samples to the carrier's own rate and centre."""
    own_hz = carrier.sample_rate_hz
    rate_hz, center_hz = radio.rate_hz or own_hz, radio.center_hz or carrier.center_hz
    require_cover(carrier, rate_hz, center_hz)
    if abs(rate_hz / own_hz - 1) <= 1e-9 and center_hz == carrier.center_hz:
        return rate_hz, None
    # The band is widened by the CFO that acquisition must be able to find.
    band_hz = min(carrier.used_tones + 22, carrier.fft_size) * carrier.spacing_hz
    return rate_hz, Resampler(rate_hz, own_hz, center_hz - carrier.center_hz, band_hz)


def _synchroniser(plan: Plan, index: int, radio: Radio, all_symbols: bool) -> Synchroniser:
    return Synchroniser(
        plan.carrier(index),
        plan.antennas,
        all_symbols,
        radio.max_cfo_hz,
        radio.full_scale or None,
        radio.bursts,
    )


def windows_front_end(plan: Plan, index: int, radio: Radio, all_symbols: bool) -> FrontEnd[Frames]:
    """The first stage alone, which gives FFT windows."""
    synchroniser = _synchroniser(plan, index, radio, all_symbols)
    return FrontEnd(synchroniser, *_resampler(plan.carrier(index), radio))


def front_end(
    plan: Plan, index: int, radio: Radio, suppression: str = "tracked"
) -> FrontEnd[Estimates]:
    carrier = plan.carrier(index)
    tracker = _Estimating(_synchroniser(plan, index, radio, False), carrier, suppression)
    return FrontEnd(tracker, *_resampler(carrier, radio))


class _Estimating:
    def __init__(self, synchroniser: Synchroniser, carrier: Carrier, suppression: str) -> None:
        self._sync, self._estimate = synchroniser, Estimator(carrier, False)
        self._suppress = Suppressor(carrier, False, suppression)
        self.skip, self.left_in_group = synchroniser.skip, synchroniser.left_in_group

    @property
    def position(self) -> int:
        return self._sync.position

    @property
    def mirrored(self) -> int:
        return self._sync.mirrored

    def push(self, samples: Rows) -> Iterator[Estimates]:
        for frames in self._sync.push(samples):
            tones = self._suppress(frames.windows, frames.info, spectra=frames.spectra)
            yield self._estimate(tones, frames.info)
