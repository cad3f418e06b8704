"""What a lock knows of the timing, the clock, the frequency and the DC offset.

It is revised between groups of frames, and holds still within one. A group is fixed by the count
of frames since acquisition, so the way samples arrive changes nothing. Positions are in samples
on the stream's clock, and the CFO is in cycles a sample.
"""

import cmath

import numpy as np

from ...carrier.drift import MOST_CLOCK_ERROR, Line, fading_weights, group_size, largest_group
from ...core.arrays import Array, power
from ...core.plan import Carrier
from .probe import Reading

_CFO_MEMORY, _SHAPE_MEMORY = 24, 50
_FIRST_DOUBT = 4


class DcOffset:
    """Each antenna's offset. It stays at zero until it stands clear of its own error."""

    def __init__(self, antennas: int) -> None:
        self.value: Array = np.zeros(antennas, np.complex64)
        self.forget()

    def forget(self) -> None:
        self._sum, self._weight = np.zeros(len(self.value), complex), 0.0
        self._readings: list[tuple[Array, Array]] = []

    def note(self, reading: Reading, frames: Array) -> None:
        noise = (reading.noise + 1e-6 * reading.signal)[frames]
        weights = 1 / np.maximum(noise * reading.dc_variance, 1e-300)
        self._readings.append((weights, reading.dc[frames] + self.value))

    def revise(self) -> None:
        if self._readings:
            weights, values = map(np.concatenate, zip(*self._readings, strict=True))
            kept, self._readings = (1 - 1 / _SHAPE_MEMORY) ** len(weights), []
            self._sum = kept * self._sum + weights @ values
            self._weight = kept * self._weight + weights.sum()
        clear = power(self._sum) > 9 * self._weight
        self.value = (clear * self._sum / max(self._weight, 1e-300)).astype(np.complex64)


class Track:
    def __init__(
        self, carrier: Carrier, start: float, cfo: float, antennas: int, bursts: bool
    ) -> None:
        self._carrier, self._origin = carrier, round(start)
        self._largest = 1 if bursts else largest_group(carrier.frame_s)
        self._timing = Line(self._largest, MOST_CLOCK_ERROR * carrier.frame_samples)
        self._timing.value = start - self._origin
        self._frame = self.seen = 0  # the next frame, counting those skipped, and those measured
        self.cfo, self.clock_error, self.dc = cfo, 0.0, DcOffset(antennas)
        self.edges = (0.0, 0.0)  # of the impulse response, about its mean delay
        self._spread = self._surprise_squares = 0.0
        self._cfo_sums = np.zeros(5)  # of the prefixes' two parts, their due, mean tones and ones
        self.doubted, self._doubt_from = False, _FIRST_DOUBT
        self._notes: list[Array] = []
        self.revise()

    def starts(self, count: int, first: int = 0) -> Array:
        """Where frames should start, at the channel's mean delay. The next frame is number 0."""
        frames = self._frame + np.arange(first, first + count)
        return self._nominal(frames) + self._timing.predict(frames)

    def _nominal(self, frames: Array) -> Array:
        return self._origin + frames * self._carrier.frame_samples

    def skip_to(self, position: int) -> None:
        """Pass over the frames whose windows begin before `position`."""
        self.revise()
        self._frame += max(int((position - self.starts(1)[0]) / self._carrier.frame_samples) - 1, 0)
        while round(self.starts(1)[0]) - self.backoff + self._carrier.body_starts[0] < position:
            self._frame += 1

    def has_moved(self, away: Array, spread: Array) -> Array:
        """Whether the next frames lie further `away` from their starts than fading takes them."""
        unsure = 1 if self._timing.count < 2 else 0.01
        elapsed = self._frame - self._timing.at + np.arange(len(away))
        drift = unsure * MOST_CLOCK_ERROR * self._carrier.frame_samples * elapsed
        allowed = 2.5 + drift + 4 * np.maximum(spread, self._spread)
        return np.asarray((np.abs(away) > allowed) & (self.seen > 0))

    def advance(self, reading: Reading, positions: Array, prefixes: Array, sound: Array) -> None:
        """Pass over the next frames, and keep what the `sound` ones say for the next revision."""
        count = len(sound)
        frames, mean = self._frame + np.arange(len(positions)), reading.mean_delay
        timing = (frames, positions - self._nominal(frames))
        shape = (mean - reading.first, reading.last - mean, reading.spread)
        signal = reading.signal * (self._carrier.used_tones / self._carrier.fft_size)
        due = signal / np.maximum(signal + reading.noise, 1e-300)
        frequency = (prefixes.real, prefixes.imag, due, reading.mean_tone, prefixes != 0)
        chosen = np.flatnonzero(sound)
        self._notes.append(np.array([*timing, *shape, *frequency])[:, chosen])
        self.dc.note(reading, chosen)
        self._frame += count
        self.seen += count
        self.group_left -= count
        if not self.group_left:
            self.revise()

    def revise(self) -> None:
        """Take in the notes, and fix the windows, the CFO and the DC offset for a new group."""
        notes, self._notes = np.concatenate([np.zeros((10, 0)), *self._notes], axis=1), []
        if notes.size:
            self._revise_shape(notes[2:5])
            self._revise_timing(*notes[:2])
            self._revise_cfo(notes[5:, notes[-1] > 0])
        self.dc.revise()
        prefix = self._carrier.shortest_prefix
        slack = max(prefix - (self.edges[1] - self.edges[0]), 0)
        self.backoff = min(max(round(slack / 2.5 - self.edges[0]), 1), prefix - 1)
        self.group = self.group_left = group_size(self.seen, self._largest)

    def _revise_shape(self, sizes: Array) -> None:
        """Edges open at once and close slowly, so a path that fades is not forgotten."""
        earlier = [[-self.edges[0]], [self.edges[1]], [self._spread]]
        faded = np.hstack([earlier, sizes]) * fading_weights(sizes.shape[1], _SHAPE_MEMORY)
        before, after, self._spread = faded.max(axis=1).tolist()
        self.edges = (-before, after)

    def _revise_timing(self, frames: Array, late: Array) -> None:
        """The clock error is the timing's slope, shrunk to zero while fading could explain it."""
        line = self._timing
        surprises = max(line.count + len(frames) - 2, 0)
        if line.count >= 2:
            squares = np.mean((late - line.predict(frames)) ** 2)
            share = len(frames) / min(surprises, max(line.memory, len(frames)))
            self._surprise_squares += share * (squares - self._surprise_squares)
        line.update(frames, late)
        if line.leverage:
            scatter = self._surprise_squares + (self._spread / (1 + surprises)) ** 2
            doubt = 4 * scatter / line.leverage + 1e-12
            slope = line.slope**3 / (line.slope**2 + doubt)
            self.clock_error = float(slope / self._carrier.frame_samples)

    def _revise_cfo(self, notes: Array) -> None:
        weights = fading_weights(notes.shape[1], _CFO_MEMORY)
        self._cfo_sums = weights[0] * self._cfo_sums + notes @ weights[1:]
        real, imaginary, due, tones, count = self._cfo_sums.tolist()
        if not count:
            return
        size, (coherence, phase) = self._carrier.fft_size, cmath.polar(complex(real, imaginary))
        # Under a clock error, the prefixes measure the offset where the power lies.
        turns = phase / (2 * cmath.pi) + self.clock_error * tones / count
        self.cfo += ((turns - self.cfo * size + 0.5) % 1 - 0.5) / size
        # A CAZAC pilot also matches whole subcarriers away, at a time that the prefixes belie.
        if coherence < 0.75 * due and self.seen >= self._doubt_from:
            self.doubted, self._doubt_from = True, 2 * self.seen
