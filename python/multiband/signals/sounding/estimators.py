"""One carrier's channel response from its pilots: LS, DFT truncation and MMSE."""

from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Array, FixedMatrix, delay_matrix, power
from ...core.blas import svd
from ...core.errors import require_choice
from ...core.plan import Carrier
from ...core.records import Estimates
from ...kriging.layout import Layout
from ...learning.learn import Assumptions
from ...stitching.driver import StreamStitcher
from ...stitching.filling import Filler
from .pilots import pilot_grid
from .sync import kept_symbols

ESTIMATORS = ("ls", "dft", "mmse")


@lru_cache(maxsize=128)
def _pilot_weights(carrier: Carrier) -> Array:
    known = pilot_grid(carrier)[:, carrier.measured]
    return np.asarray(known.conj() / power(known).sum(axis=0))


def least_squares(carrier: Carrier, pilots: Array) -> Array:
    """[..., measured tone] from the pilot symbols [..., symbol, used tone]."""
    weights = _pilot_weights(carrier)
    heard = pilots if carrier.measured.all() else np.compress(carrier.measured, pilots, axis=-1)
    products = heard * weights.astype(pilots.dtype)
    return np.asarray(products.sum(axis=-2) if len(weights) > 1 else products[..., 0, :])


def noise_factor(carrier: Carrier) -> float:
    """The LS estimate's noise, relative to that of the first pilot symbol alone."""
    strength = power(pilot_grid(carrier))
    first, summed = strength[0], strength.sum(axis=0)
    return float(np.mean(1 / summed[summed > 0]) / np.mean(1 / first[first > 0]))


@lru_cache(maxsize=512)
def _delay_fit(carrier: Carrier, first: int, last: int) -> tuple[Array, Array]:
    """What takes measured tones to the span of these delay cells, and that to all used tones."""
    paths = delay_matrix(
        carrier.tones, np.arange(2 * first, 2 * last + 1) / (2 * carrier.used_tones)
    )
    left, singular, right = svd(paths[carrier.measured])
    kept = singular > 1e-3 * singular[0]
    synthesis = (paths @ right[kept].conj().T / singular[kept]).T
    return left[:, kept].conj().astype(np.complex64), synthesis.astype(np.complex64)


class Estimator:
    """Estimates on every used tone. Between pilots, `ls` interpolates linearly.

    `dft` keeps the delays at which the frame has power. A plain inverse DFT would smear guard
    bands and fractional delays over all taps, so those delays are fitted by least squares.
    `mmse` is the wideband kriging on one carrier, with the profile learned from earlier frames.
    """

    def __init__(self, carrier: Carrier, all_symbols: bool, method: str = "ls") -> None:
        self._carrier = carrier
        self._method = require_choice("the estimator", method, ESTIMATORS)
        symbols = kept_symbols(carrier, all_symbols)
        self._rows = [symbols.index(symbol) for symbol in carrier.pilot.symbols]
        self._noise_factor = noise_factor(carrier)
        shape = 1 / power(pilot_grid(carrier)).sum(axis=0)[carrier.measured]
        uneven = method == "ls" and np.ptp(shape) > 1e-3 * shape.mean()
        self._noise_shape = shape / shape.mean() if uneven else None
        self._known = np.flatnonzero(carrier.measured)
        layout = Layout([carrier.freq_hz[self._known]], carrier.freq_hz)
        self._learner = StreamStitcher(layout, Assumptions("coherent"), warn=lambda _: None)
        self._filler: Filler | None = None

    def __call__(self, tones: Array, info: Array) -> tuple[Array, Array]:
        """`h` [frame, antenna, used tone], and `info` with the noise variance of one LS tone."""
        info = info.copy()
        info["noise_variance"] *= self._noise_factor
        measured = least_squares(
            self._carrier, tones if len(self._rows) == tones.shape[2] else tones[:, :, self._rows]
        )
        if self._method == "ls":
            return self._joined(measured), info
        info["smoothed"] = 1
        h = np.zeros((*measured.shape[:2], self._carrier.used_tones), np.complex64)
        locked = np.flatnonzero(measured.any(axis=(1, 2)))
        if len(locked):
            smooth = self._truncated if self._method == "dft" else self._kriged
            h[locked] = smooth(measured[locked], info[locked])
        return h, info

    def with_noise(self, tones: Array, info: Array) -> Estimates:
        """The same, with each tone's own noise where the pilots differ in power."""
        h, info = self(tones, info)
        if self._noise_shape is None:
            return Estimates(h, info)
        return Estimates(h, info, np.outer(info["noise_variance"], self._noise_shape))

    def _joined(self, measured: Array) -> Array:
        if len(self._known) == self._carrier.used_tones:
            return measured
        place = np.interp(
            np.arange(self._carrier.used_tones), self._known, np.arange(len(self._known))
        )
        left = np.minimum(place.astype(int), len(self._known) - 2)
        share = (place - left).astype(np.float32)
        return np.asarray(measured[..., left] * (1 - share) + measured[..., left + 1] * share)

    @cached_property
    def _transform(self) -> tuple[Array, FixedMatrix]:
        """Delay cells, and what takes tones to them."""
        carrier = self._carrier
        reach = int(1.25 * carrier.shortest_prefix * carrier.used_tones / carrier.fft_size) + 2
        reach = min(reach, int(0.4 * len(self._known)))
        taper, cells = np.hanning(carrier.used_tones + 2)[1:-1], np.arange(-reach, reach + 1)
        turns = delay_matrix(carrier.tones, -cells / carrier.used_tones)
        return cells, FixedMatrix(turns * taper[:, None] / np.sqrt(taper @ taper))

    def _truncated(self, measured: Array, info: Array) -> Array:
        carrier, (cells, transform) = self._carrier, self._transform
        rows = self._joined(measured).reshape(-1, carrier.used_tones)
        profile = power(transform.after(rows)).reshape(*measured.shape[:2], -1).mean(axis=1)
        floor = 10 * info["noise_variance"] * carrier.used_tones / len(self._known)
        peak = profile.max(axis=1)
        strong = profile >= np.clip(floor, 1e-6 * peak, peak)[:, None]
        edges = np.stack(
            [cells[strong.argmax(axis=1)], cells[::-1][strong[:, ::-1].argmax(axis=1)]]
        )
        h = np.empty((*measured.shape[:2], carrier.used_tones), np.complex64)
        for frame, (first, last) in enumerate(edges.T.tolist()):
            analysis, synthesis = _delay_fit(carrier, first - 1, last + 1)
            h[frame] = measured[frame] @ analysis @ synthesis
        return h

    def _kriged(self, measured: Array, info: Array) -> Array:
        present, trusted = np.ones((len(measured), 1), bool), info["flags"] == 0
        h = np.empty((*measured.shape[:2], self._carrier.used_tones), np.complex64)
        for run in self._learner.push(measured, present, trusted):
            rows, model, solution = run.rows, run.model, run.solution
            if self._filler is None or self._filler.model is not model:
                self._filler = Filler(model)
            z, root = model.subspace.coefficients(measured[rows]), solution.offsets.root
            h[rows] = self._filler.fill(z, root, present[rows], solution.scale, h.dtype).h
        return h
