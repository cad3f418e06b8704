"""Frame synchronisation: acquire once, then follow timing, clock and frequency frame by frame.

Frames are cut out in groups, on a schedule that is revised only between groups. A group is
fixed by the count of frames since acquisition, so the way samples arrive changes nothing.
"""

import cmath
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, power
from ..flags import Flag
from ..frames import FRAME_INFO, frame_info
from ..line import Line
from ..plan import Carrier
from .acquisition import Acquired, Acquisition
from .probe import Probe, Reading
from .store import SampleStore

DEFAULT_CFO_SUBCARRIERS = 10
MOST_CLOCK_ERROR = 120e-6

_LARGEST_GROUP = 128
_EVIDENCE_TO_HOLD = 12.0
_TIMING_MEMORY, _CFO_MEMORY = 64, 24
# Once this many frames have measured the CFO, one in so many is enough to follow it.
_CFO_SETTLED, _CFO_STRIDE = 64, 3
# After this many failures in a row, only every third frame is searched.
_EAGER_ATTEMPTS = 16
_DISTURBED = Flag.DISTURBED.value


@dataclass(frozen=True)
class Frames:
    windows: Array  # [frame, antenna, symbol, sample]; zeros where not locked
    info: Array  # FRAME_INFO records


class _Track:
    """The state of a lock. Positions are in samples on the stream's clock."""

    def __init__(self, carrier: Carrier, start: float, cfo: float, antennas: int) -> None:
        self._carrier = carrier
        self._origin = round(start)
        self.timing = Line(_TIMING_MEMORY, MOST_CLOCK_ERROR * carrier.frame_samples)
        self.timing.value = start - self._origin
        self.frame = self.seen = 0  # the next frame, counting those skipped, and those measured
        self.cfo = cfo
        self.edges = (0.0, 0.0)  # of the impulse response, about its mean delay
        self.spread = 0.0
        self._prefix_sum, self._mean_tone = 0j, 0.0
        self._surprise_squares, self._surprises = 0.0, 0
        self.dc = np.zeros(antennas, np.complex64)
        self.forget_dc()
        self.clock_error = 0.0
        self.schedule()

    def schedule(self) -> None:
        """Fix the windows, the CFO and the DC offset for the next group of frames."""
        prefix = self._carrier.shortest_prefix
        self.group_left = min(max(self.seen, 1), _LARGEST_GROUP)
        slack = max(prefix - (self.edges[1] - self.edges[0]), 0)
        self.backoff = min(max(round(slack / 2.5 - self.edges[0]), 1), prefix - 1)
        self.group_cfo, self.group_edges = self.cfo, self.edges
        self._anchor = (self.frame, self.timing.predict(self.frame), self.timing.slope)
        self._revise_dc()

    def forget_dc(self) -> None:
        self._dc_sum, self._dc_weight = np.zeros(len(self.dc), complex), 0.0
        self._dc_readings: list[tuple[Array, Array]] = []

    def note_dc(self, reading: Reading, frames: list[int]) -> None:
        noise = (reading.noise + 1e-6 * reading.signal)[frames]
        weights = 1 / np.maximum(noise * reading.dc_variance, 1e-300)
        self._dc_readings.append((weights, reading.dc[frames] + self.dc))

    def _revise_dc(self) -> None:
        if self._dc_readings:
            weights, values = map(np.concatenate, zip(*self._dc_readings, strict=True))
            kept, self._dc_readings = 0.98 ** len(weights), []
            self._dc_sum = kept * self._dc_sum + (weights[:, None] * values).sum(axis=0)
            self._dc_weight = kept * self._dc_weight + weights.sum()
        clear = power(self._dc_sum) > 9 * self._dc_weight
        self.dc = (clear * self._dc_sum / max(self._dc_weight, 1e-300)).astype(np.complex64)

    def expected(self, ahead: int = 0) -> int:
        first, value, slope = self._anchor
        frame = self.frame + ahead
        return (
            self._origin
            + frame * self._carrier.frame_samples
            + round(value + slope * (frame - first))
        )

    @property
    def _nominal(self) -> int:
        return self._origin + self.frame * self._carrier.frame_samples

    def start(self) -> float:
        """The smoothed start of the current frame."""
        return self._nominal + self.timing.predict(self.frame)

    def has_moved(self, position: float, spread: float) -> bool:
        """Whether the mean delay is further from its prediction than fading takes it."""
        unsure = 1 if self.timing.count < 2 else 0.01
        drift = (
            unsure * MOST_CLOCK_ERROR * self._carrier.frame_samples * (self.frame - self.timing.at)
        )
        allowed = 2.5 + drift + 4 * max(spread, self.spread)
        return self.seen > 0 and abs(position - self.start()) > allowed

    def update(self, position: float, spread: float, first: float, last: float) -> None:
        surprise = self.timing.update(self.frame, position - self._nominal)
        if self.timing.count > 2:
            self._surprises = min(self._surprises + 1, _TIMING_MEMORY)
            self._surprise_squares += (surprise**2 - self._surprise_squares) / self._surprises
        # Edges open at once and close slowly, so a path that fades is not forgotten.
        self.edges = (min(first, 0.98 * self.edges[0]), max(last, 0.98 * self.edges[1]))
        self.spread = max(spread, 0.98 * self.spread)
        self.clock_error = self._significant_slope()

    def update_cfo(self, prefixes: complex, mean_tone: float) -> None:
        self._prefix_sum = self._prefix_sum * (1 - 1 / _CFO_MEMORY) + prefixes
        self._mean_tone += (mean_tone - self._mean_tone) / min(self.timing.count, _CFO_MEMORY)
        if self._prefix_sum:
            size = self._carrier.fft_size
            # Under a clock error, the prefixes measure the offset where the power lies.
            turns = cmath.phase(self._prefix_sum) / (2 * cmath.pi)
            turns += self.clock_error * self._mean_tone
            self.cfo += ((turns - self.cfo * size + 0.5) % 1 - 0.5) / size

    def _significant_slope(self) -> float:
        """The timing's slope, shrunk to zero while fading could explain it."""
        count, slope = self.timing.count, self.timing.slope
        if count < 2:
            return 0.0
        stride = self.frame / max(self.seen, 1) or 1
        scatter = self._surprise_squares + self.spread**2 / (1 + self._surprises) ** 2
        doubt = 4 * 12 * scatter / (count**3 - count) / stride**2 + 1e-12
        return slope**3 / (slope**2 + doubt) / self._carrier.frame_samples


class Synchroniser:
    """Turns a stream of samples into frames of FFT windows.

    While there is no lock, it gives an empty frame for each frame's worth of samples, so that
    later stages need not wait for this carrier. If the stream comes in `bursts`, as from a
    hopping radio, it gives one frame for each.
    """

    def __init__(
        self,
        carrier: Carrier,
        antennas: int = 1,
        all_symbols: bool = False,
        max_cfo_hz: float | None = None,
        full_scale: float | None = None,
        bursts: bool = False,
    ) -> None:
        self._carrier, self._full_scale = carrier, full_scale
        self._bursts, self._resting = bursts, False
        if max_cfo_hz is None:
            max_cfo_hz = DEFAULT_CFO_SUBCARRIERS * carrier.spacing_hz
        self._acquisition, self._probe = Acquisition(carrier, max_cfo_hz), Probe(carrier)
        symbols = kept_symbols(carrier, all_symbols)
        self._bodies = carrier.body_starts[symbols]
        self._pilot_row = symbols.index(carrier.pilot.symbols[0])
        self._shape = (antennas, len(symbols), carrier.fft_size)
        self._margin = carrier.shortest_prefix // 8  # for the ringing of band-limited symbols
        self._store = SampleStore(antennas, self._acquisition.samples_needed)
        self._search_from = 0
        self._track: _Track | None = None
        self._failures = 0
        self._noises: deque[float] = deque(maxlen=5)
        self.mirrored = 0  # how often in a row the pilot was found conjugated

    @property
    def position(self) -> int:
        """Of the next sample to come."""
        return self._store.end

    def skip(self, count: int) -> None:
        """Take note that `count` samples, perhaps none, are missing here."""
        self._store.skip(count)
        self._search_from, self._resting = self.position, False
        if track := self._track:
            track.schedule()
            length = self._carrier.frame_samples
            track.frame += max((self.position - track.expected()) // length - 1, 0)
            while track.expected() - track.backoff + self._carrier.body_starts[0] < self.position:
                track.frame += 1

    def push(self, samples: Array) -> Iterator[Frames]:
        """Take `samples` [antenna, sample], and give every frame that is now complete."""
        self._store.add(samples)
        with np.errstate(invalid="ignore", over="ignore"):
            found = list(iter(self._advance, None))
        keep = self._search_from if self._track is None else self._resume_point(self._track)
        self._store.release(self.position if self._resting else keep)
        return (frames for frames in found if len(frames.info))

    def _resume_point(self, track: _Track) -> int:
        return track.expected() - 2 * self._carrier.shortest_prefix

    def _advance(self) -> Frames | None:
        """One step, or None if more samples are needed."""
        if self._resting:
            return None
        if self._track is not None:
            return self._follow(self._track)
        needed = self._acquisition.samples_needed
        if self._search_from + needed > self.position:
            return None
        found = None
        if self._failures < _EAGER_ATTEMPTS or self._failures % 3 == 0 or self._bursts:
            found = self._acquisition.search(
                self._store.gather(np.array(self._search_from), needed)
            )
        if found is None or found.mirrored:
            self.mirrored += found is not None
            return self._give_up()
        self._lock_on(found)
        return self._unlocked(0)

    def _lock_on(self, found: Acquired) -> None:
        carrier = self._carrier
        earliest = carrier.shortest_prefix // 2 - int(carrier.body_starts[0])
        start = self._search_from + (found.start - earliest) % carrier.frame_samples + earliest
        self._track = _Track(carrier, start, found.cfo, self._shape[0])

    def _give_up(self) -> Frames:
        frames = self._unlocked(1)
        self._search_from += self._carrier.frame_samples
        self._failures += 1
        return frames

    def _unlocked(self, count: int) -> Frames:
        info = np.zeros(count, FRAME_INFO)
        info["center_hz"] = self._carrier.center_hz
        info["time_s"] = self._search_from / self._carrier.sample_rate_hz
        return Frames(np.zeros((count, *self._shape), np.complex64), info)

    def _follow(self, track: _Track) -> Frames | None:
        end = self.position - self._carrier.frame_samples + min(track.backoff, self._margin)
        starts: list[int] = []
        most = 1 if self._bursts else track.group_left
        while len(starts) < most and (start := track.expected(len(starts))) <= end:
            starts.append(start)
        if not starts:
            return None
        first = np.array(starts)
        if not track.seen:
            self._find_dc(track, first)
        windows = self._cut(first[:, None] + self._bodies - track.backoff, self._shape[2], track)
        whole = np.isfinite(windows.sum(axis=(1, 2, 3)))
        windows[~whole] = np.nan_to_num(windows[~whole], posinf=0, neginf=0)
        reading = self._probe.read(windows[:, :, self._pilot_row], track.group_cfo, track.backoff)
        flags = Flag.DISTURBED * ~whole | Flag.CLIPPED * self._clipped(windows, track)
        rows = self._digest(track, starts, reading, self._prefix_products(first, track), flags)
        if len(rows) < len(starts):
            self._track = None
            if not track.seen:
                return self._give_up()
            self._search_from = max(self._resume_point(track), self._store.first)
        elif not track.group_left:
            track.schedule()
        self._resting = self._bursts and bool(rows)
        return Frames(windows[: len(rows)], frame_info(rows))

    def _cut(self, firsts: Array, length: int, track: _Track) -> Array:
        """[frame, antenna, symbol, sample], without the DC offset."""
        pieces = self._store.gather(firsts, length)
        if track.dc.any():
            pieces -= track.dc[:, None, None, None]
        return np.asarray(pieces.swapaxes(0, 1))

    def _find_dc(self, track: _Track, first: Array) -> None:
        """Measure it on a lock's first frame, so that this frame is free of it too."""
        body = first[:1, None] + self._bodies[self._pilot_row] - track.backoff
        backoff = track.backoff
        for _ in range(2):
            reading = self._probe.read(
                self._cut(body, self._shape[2], track)[:, :, 0], track.cfo, backoff
            )
            if np.isfinite(reading.noise[0]):
                track.forget_dc()
                track.note_dc(reading, [0])
                track.schedule()

    def _prefix_products(self, first: Array, track: _Track) -> Array:
        """Each frame's correlation of prefixes with symbol ends, where no other symbol intrudes."""
        carrier, found = self._carrier, np.zeros(len(first), complex)
        count = track.seen + np.arange(len(first))
        measured = np.flatnonzero(
            (count < _CFO_SETTLED) | (count % _CFO_STRIDE == 0) | self._bursts
        )
        if not len(measured):
            return found
        first, prefix = first[measured], carrier.shortest_prefix
        margin = self._margin + max(round(-track.group_edges[0]), 0)
        length = max(prefix - margin - self._margin - round(track.group_edges[1]), prefix // 4)
        firsts = first[:, None] + carrier.body_starts - min(margin + length, prefix)
        early, late = (self._cut(firsts + lag, length, track) for lag in (0, carrier.fft_size))
        for frame, one, other in zip(measured, early, late, strict=True):
            # Weighed by coherence, so that a burst of interference cannot drag the estimate.
            size = (np.vdot(one, one) + np.vdot(other, other)).real
            if 0 < size < np.inf:
                found[frame] = np.vdot(one, other) / size
        return found

    def _clipped(self, windows: Array, track: _Track) -> Array:
        if self._full_scale is None:
            return np.zeros(len(windows), bool)
        raw = (windows + track.dc[:, None, None]).reshape(len(windows), -1).view(np.float32)
        return np.asarray(np.abs(raw).max(axis=1) >= 0.99 * self._full_scale)

    def _digest(
        self, track: _Track, starts: list[int], reading: Reading, prefixes: Array, flags: Array
    ) -> list[tuple[float, ...]]:
        """Update the track from each frame in turn, up to the first that has lost the lock."""
        rate, center_hz = self._carrier.sample_rate_hz, self._carrier.center_hz
        columns = (
            reading.evidence,
            reading.mean_delay,
            reading.spread,
            reading.first,
            reading.last,
            reading.signal,
            reading.noise,
            reading.mean_tone,
            prefixes,
            flags,
        )
        rows: list[tuple[float, ...]] = []
        sound = []
        for start, *values in zip(starts, *(each.tolist() for each in columns), strict=True):
            evidence, mean, spread, first, last, signal, noise, tone, products, flag = values
            if not evidence > _EVIDENCE_TO_HOLD or track.has_moved(start + mean, spread):
                break
            # Errors in the CFO leave noise in proportion to the signal, which is no disturbance.
            if (
                self._noises
                and noise > 3 * sorted(self._noises)[len(self._noises) // 2] + 1e-4 * signal
            ):
                flag |= _DISTURBED
            self._noises.append(noise)
            if not flag & _DISTURBED or not track.seen:
                track.update(start + mean, spread, first - mean, last - mean)
                if products:
                    track.update_cfo(products, tone)
                sound.append(len(rows))
            smooth = track.start()
            late = start - smooth
            times_s = (smooth / rate, (late - track.backoff) / rate, (late + mean) / rate)
            measured = ((late + first) / rate, spread / rate, track.cfo * rate, track.clock_error)
            rows.append((1, flag, 0, *times_s, *measured, signal, noise, center_hz, 0, 0, 0))
            track.frame += 1
            track.seen += 1
            track.group_left -= 1
            self._failures = self.mirrored = 0
        track.note_dc(reading, sound)
        return rows


def kept_symbols(carrier: Carrier, all_symbols: bool) -> list[int]:
    """The symbols of each frame that the receiver passes on."""
    return list(range(carrier.symbols_per_frame) if all_symbols else carrier.pilot.symbols)
