"""What the radios add to a response, measured through a cable to be divided out."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import DB_PER_NEPER, Array, power, to_db
from ..core.band import Band
from ..core.errors import MultibandError
from ..kriging.layout import Layout
from ..kriging.subspace import Subspace
from .window import find_window

# Snapshots that agree less well than this would put their noise into every later result.
_LEAST_SNR_DB = 10.0
# A cable's response does not fade. One that dips this far was measured over the air.
_DEEPEST_DIP_DB = 25.0
# A phase that wanders by this much leaves an error of −20 dB.
_STEADY_RAD = 0.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each measured tone f holds the channel times `shape` [antenna, tone], and times its
    carrier's and antenna's 10^(gain_db / 20) × exp(j phase_rad − j2π(f − middle) delay_s).

    Tones run carrier after carrier, `tones[k]` of each.
    """

    freq_hz: Array
    tones: Array
    shape: Array
    gain_db: Array
    delay_s: Array
    phase_rad: Array
    steady: Array  # [carrier]: whether its phase held still against the first carrier's

    def correction(self, plan: Band) -> Array:
        return self.correction_on(Layout.of_plan(plan), plan.antennas)

    def correction_on(self, layout: Layout, antennas: int) -> Array:
        """The factors [antenna, measured tone] that undo the radios."""
        same_tones = self.tones.tolist() == layout.sizes.tolist() and np.allclose(
            self.freq_hz, np.concatenate(layout.carrier_freq_hz), rtol=0, atol=1.0
        )
        if not same_tones or len(self.shape) != antennas:
            raise MultibandError("the calibration was made for other carriers or antennas")
        offsets = np.stack([self.phase_rad.T, self.delay_s.T, self.gain_db.T / DB_PER_NEPER], 1)
        return np.asarray(
            layout.corrected(1 / self.shape[:, None], offsets)[:, 0].astype(np.complex64)
        )


def learned_calibration(
    layout: Layout, antennas: int, filters: Array, applied: Calibration | None
) -> Calibration:
    """From the `filters` [measured tone] that were learned, after any calibration was `applied`."""
    if applied:
        return replace(applied, shape=applied.shape * filters)
    zeros = np.zeros((len(layout), antennas))
    freq_hz, shape = np.concatenate(layout.carrier_freq_hz), np.tile(filters, (antennas, 1))
    return Calibration(
        freq_hz, layout.sizes, shape, zeros, zeros, zeros, np.zeros(len(layout), bool)
    )


def calibrate(plan: Band, tones: Array) -> Calibration:
    """From aligned snapshots [snapshot, antenna, measured tone] of a through connection."""
    layout = Layout.of_plan(plan)
    tones = tones.astype(complex)
    # Each snapshot may have its own phase and delay on each carrier, which the antennas share.
    turns = np.zeros((len(tones), 3, len(layout)))
    template = tones[len(tones) // 2]
    for _ in range(2):
        for k, part in enumerate(layout.slices):
            product = (tones[..., part] * template[:, part].conj()).sum(axis=1)
            turns[:, 0, k], turns[:, 1, k] = _phase_and_delay(layout, k, product)
        turns[:, 1] -= turns[:, 1].mean(axis=0)
        matched = layout.corrected(tones, turns)
        template = matched.mean(axis=0)
    snr_db = to_db(
        power(template).mean(axis=1) / (power(matched - template).mean(axis=(0, 2)) + 1e-300)
    )
    if snr_db.min() < _LEAST_SNR_DB:
        raise MultibandError(
            f"the snapshots agree only to {snr_db.min():.0f} dB: a through connection must be "
            "steady, and well above the noise"
        )
    subspace = Subspace(layout, find_window(layout, template[None]))
    z = subspace.coefficients(template[None])[0]
    smooth = np.concatenate(
        [z[:, own] @ b.T for own, b in zip(subspace.slices, subspace.bases, strict=True)], 1
    )

    offsets = np.zeros((plan.antennas, 3, len(layout)))
    for k, part in enumerate(layout.slices):
        offsets[:, 0, k], offsets[:, 1, k] = _phase_and_delay(layout, k, smooth[:, part])
        offsets[:, 2, k] = np.log(power(smooth[:, part]).mean(axis=1)) / 2
    shape = layout.corrected(smooth[:, None], offsets)[:, 0]
    if to_db(power(shape).min()) < -_DEEPEST_DIP_DB:
        raise MultibandError(
            f"the response dips {-to_db(power(shape).min()):.0f} dB within a carrier, which no "
            "cable does: connect the radios through one, or mask those tones"
        )
    # The delay that all carriers share depends on when the radios started, so it is not stored.
    shared_s = offsets[:, 1].mean()
    offsets[:, 1] -= shared_s
    offsets[:, 0] += 2 * np.pi * (layout.middle_hz - layout.center_hz) * shared_s
    steadiness = np.abs(np.exp(1j * (turns[:, 0] - turns[:, 0, :1])).mean(axis=0))
    return Calibration(
        np.concatenate(layout.carrier_freq_hz),
        layout.sizes,
        shape,
        offsets[:, 2].T * DB_PER_NEPER,
        offsets[:, 1].T,
        np.angle(np.exp(1j * (offsets[:, 0] - offsets[0, 0, 0]))).T,
        steadiness > np.cos(_STEADY_RAD),
    )


def _phase_and_delay(layout: Layout, carrier: int, rows: Array) -> tuple[Array, Array]:
    """The straight line through the phase of each of `rows` [row, tone]."""
    offset_hz = layout.carrier_freq_hz[carrier] - layout.middle_hz[carrier]
    neighbours = np.diff(offset_hz) < 1.5 * layout.spacing_hz[carrier]
    steps = (rows[:, 1:] * rows[:, :-1].conj())[:, neighbours].sum(axis=1)
    delay_s = -np.angle(steps) / (2 * np.pi * layout.spacing_hz[carrier])
    for lag in (len(offset_hz) // 16 + 1, len(offset_hz) // 2):
        flat = rows * np.exp(2j * np.pi * np.outer(delay_s, offset_hz))
        apart_hz = np.mean(offset_hz[lag:] - offset_hz[:-lag])
        delay_s -= np.angle((flat[:, lag:] * flat[:, :-lag].conj()).sum(axis=1)) / (
            2 * np.pi * apart_hz
        )
    return np.angle((rows * np.exp(2j * np.pi * np.outer(delay_s, offset_hz))).sum(axis=1)), delay_s
