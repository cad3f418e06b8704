"""What a lock knows of the timing, the clock, the frequency, the DC offset and the image.

It holds still within a group of frames. Positions are in samples on the stream's clock, and the
CFO is in cycles a sample.
"""

import cmath
import math

import numpy as np

from ...carrier.drift import (
    FAINT_BELIEF,
    MOST_CLOCK_ERROR,
    FrameTiming,
    fading_weights,
    largest_group,
    visits_remembered,
)
from ...core.arrays import Array, power
from ...core.plan import Carrier
from .probe import Reading

# In frames. They were set on simulated radios in fading of up to 100 Hz.
_CFO_MEMORY, _SHAPE_MEMORY, _FIRST_ALIAS_CHECK = 24, 50, 4
# Of a pilot that one frame does not show: its evidence at first, the frames in which it must be
# seen, and the leverage of a slope that the search of many frames has borne out.
_WEAK_EVIDENCE, _WEAK_TRIES, _WEAK_BELIEF = 15.0, 8, 400.0
# By which a warming crystal's error may differ from the line's, and from what the CFO implies.
_MOST_WANDER, _MOST_UNTIED = 1e-7, 1e-6


class Leak:
    """Each antenna's DC offset, or its image. It is zero until it stands clear of its error."""

    def __init__(self, antennas: int) -> None:
        self.value: Array = np.zeros(antennas, np.complex64)
        self.forget()

    def forget(self) -> None:
        self._sum, self._weight = np.zeros(len(self.value), complex), np.zeros(len(self.value))
        self._readings: list[tuple[Array, Array]] = []

    def note(
        self, reading: Reading, frames: Array, left: Array, information: Array | float
    ) -> None:
        """`left` [frame, antenna] of it was seen. Its variance is the noise over `information`."""
        noise = (reading.noise + 1e-6 * reading.signal)[frames, None]
        weights = np.broadcast_to(information / np.maximum(noise, 1e-300), left.shape)
        self._readings.append((weights, left + self.value))

    def revise(self) -> None:
        if self._readings:
            weights, values = map(np.concatenate, zip(*self._readings, strict=True))
            kept, self._readings = (1 - 1 / _SHAPE_MEMORY) ** len(weights), []
            self._sum = kept * self._sum + (weights * values).sum(axis=0)
            self._weight = kept * self._weight + weights.sum(axis=0)
        clear = power(self._sum) > 9 * self._weight
        self.value = (clear * self._sum / np.maximum(self._weight, 1e-300)).astype(np.complex64)


class CfoLoop:
    """The CFO's fraction of a tone, from the cyclic prefixes."""

    def __init__(self, cfo: float, fft_size: int) -> None:
        self.value, self._size = cfo, fft_size
        self.memory: float = _CFO_MEMORY
        self._sums = np.zeros(5)  # of the prefixes' two parts, their due, mean tones and ones

    def revise(self, notes: Array, clock_error: float) -> bool:
        """Returns False if the prefixes are far less coherent than the SNR would make them."""
        weights = fading_weights(notes.shape[1], self.memory)
        self._sums = weights[0] * self._sums + notes @ weights[1:]
        real, imaginary, due, tones, count = self._sums.tolist()
        if not count:
            return True
        coherence, phase = cmath.polar(complex(real, imaginary))
        # Under a clock error, the prefixes measure the offset where the power lies.
        turns = phase / (2 * cmath.pi) + clock_error * tones / count
        self.value += ((turns - self.value * self._size + 0.5) % 1 - 0.5) / self._size
        return bool(coherence >= 0.75 * due)


class Track(FrameTiming):
    def __init__(
        self, carrier: Carrier, start: float, cfo: float, antennas: int, bursts: bool
    ) -> None:
        super().__init__(
            start, carrier.frame_samples, 1 if bursts else largest_group(carrier.frame_s)
        )
        self._carrier, self._bursts = carrier, bursts
        self.evidence, self.first_tries = math.inf, 0  # what its pilot usually gives
        self.cfo = CfoLoop(cfo, carrier.fft_size)
        self.dc, self.image = Leak(antennas), Leak(antennas)
        self.shape = np.zeros(3)  # how far the response reaches before and after, and its spread
        self.clock_error = self._surprise_squares = 0.0
        # A CAZAC pilot also matches whole subcarriers away, at a time that the prefixes belie.
        self.may_be_alias, self._check_from = False, _FIRST_ALIAS_CHECK
        self._notes: list[Array] = []
        self.revise()

    def has_cfo(self, cfo: float) -> bool:
        """To the nearest subcarrier."""
        return abs(cfo - self.cfo.value) * self._carrier.fft_size <= 0.5

    def start_weak(self, slope: float) -> None:
        self.evidence, self.first_tries = _WEAK_EVIDENCE, _WEAK_TRIES
        self.line.expect(slope, _WEAK_BELIEF if slope else 0)

    def foresee_visits(self, old: "Track | None") -> None:
        """Between a hopping radio's visits, frames slip by far more than a prefix.

        The CFO nearly always says how far. Where the `old` track has missed this visit, its slope
        holds if it has ever foreseen one, as then samples were lost. If not, the miss corrects it.
        """
        carrier, steepest = self._carrier, MOST_CLOCK_ERROR * self.length
        cfo_hz = self.cfo.value * carrier.sample_rate_hz
        slope = -cfo_hz / max(carrier.center_hz + cfo_hz, 1) * self.length
        if old and old.seen and old.has_cfo(self.cfo.value):
            away = math.remainder(self.starts(1)[0] - old.starts(1)[0], self.length)
            slope = old.line.slope
            corrected = slope + away / max(old.frame - old.line.at, 1)
            slope = corrected if old.line.count == 1 and abs(corrected) < steepest else slope
        self.line.expect(slope, FAINT_BELIEF)

    def skip_to(self, position: float) -> None:
        """Pass over the frames whose windows begin before `position`."""
        self.revise()
        super().skip_to(position + self.backoff - self._carrier.body_starts[0] - 0.5)

    def without_leaks(self, pieces: Array) -> Array:
        """Takes the DC offset and the image out of `pieces` [antenna, frame, piece, sample]."""
        if self.dc.value.any():
            pieces -= self.dc.value[:, None, None, None]
        if self.image.value.any():
            pieces -= self.image.value[:, None, None, None] * pieces.conj()
        return pieces

    def has_moved(self, away: Array, reading: Reading) -> Array:
        """Whether the next frames lie further `away` from their starts than fading takes them."""
        passed = self.length * (self.frame - self.line.at + np.arange(len(away)))
        if self._bursts:
            # The channel is all but still between visits, and one lost sample would tilt the line.
            noise = np.sqrt(reading.noise / np.maximum(reading.signal, 1e-300))
            unknown = _MOST_WANDER if self.line.count >= 2 else _MOST_UNTIED
            allowed = 0.5 + unknown * passed + self.shape[2] / 4 + 2 * np.minimum(noise, 2)
        else:
            unknown = MOST_CLOCK_ERROR * (1 if self.line.count < 2 else 0.01)
            allowed = 2.5 + unknown * passed + 4 * np.maximum(reading.spread, self.shape[2])
        return np.asarray((np.abs(away) > allowed) & (self.seen > 0))

    def follow(self, reading: Reading, positions: Array, prefixes: Array, sound: Array) -> None:
        """Pass over the next frames, and keep what the `sound` ones say for the next revision."""
        shape = (
            reading.mean_delay - reading.first,
            reading.last - reading.mean_delay,
            reading.spread,
        )
        signal = reading.signal * (self._carrier.used_tones / self._carrier.fft_size)
        due = signal / np.maximum(signal + reading.noise, 1e-300)
        frequency = (prefixes.real, prefixes.imag, due, reading.mean_tone, prefixes != 0)
        self._notes.append(
            np.array([reading.evidence, *shape, *frequency])[:, np.flatnonzero(sound)]
        )
        frames = np.flatnonzero(sound)
        self.dc.note(reading, frames, reading.dc[frames], reading.dc_information)
        if self.advance(positions, sound):
            self.revise()

    def revise(self) -> None:
        """Take in the notes, and fix the windows, the CFO and the DC offset for a new group."""
        notes, self._notes = np.concatenate([np.zeros((9, 0)), *self._notes], axis=1), []
        evidence, notes = notes[0], notes[1:]
        if notes.size:
            weights = fading_weights(len(evidence), _SHAPE_MEMORY)
            usual = evidence.mean() if math.isinf(self.evidence) else self.evidence
            self.evidence = usual * weights[0] + evidence.mean() * (1 - weights[0])
            # Edges open at once and close slowly, so a path that fades is not forgotten.
            sizes = np.column_stack([self.shape, notes[:3]])
            self.shape = (sizes * fading_weights(notes.shape[1], _SHAPE_MEMORY)).max(axis=1)
            self._revise_timing()
            coherent = self.cfo.revise(notes[3:, notes[-1] > 0], self.clock_error)
            if not coherent and self.seen >= self._check_from:
                self.may_be_alias, self._check_from = True, 2 * self.seen
        self.dc.revise()
        self.image.revise()
        prefix, (before, after, _) = self._carrier.shortest_prefix, self.shape
        self.backoff = min(
            max(round(max(prefix - before - after, 0) / 2.5 + before), 1), prefix - 1
        )
        self.begin()

    def _revise_timing(self) -> None:
        """The clock error is the timing's slope, shrunk to zero while fading could explain it."""
        line, (frames, late) = self.line, self.line.notes
        if self._bursts:  # a crystal wanders between visits, and no fading is as quick as its drift
            cycle_s = (frames[-1] - line.at) * self._carrier.frame_s
            line.memory = self.cfo.memory = visits_remembered(max(cycle_s, self._carrier.frame_s))
            line.revise()
            self.clock_error = line.slope / self.length if line.leverage else 0.0
            return
        surprises = max(line.count + len(frames) - 2, 0)
        if line.count >= 2:
            squares = np.mean((late - line.predict(frames)) ** 2)
            share = len(frames) / min(surprises, max(line.memory, len(frames)))
            self._surprise_squares += share * (squares - self._surprise_squares)
        line.revise()
        if line.leverage:
            scatter = self._surprise_squares + (self.shape[2] / (1 + surprises)) ** 2
            two_sigmas = 4 * scatter / line.leverage + 1e-12  # squared
            self.clock_error = float(line.slope**3 / (line.slope**2 + two_sigmas) / self.length)
