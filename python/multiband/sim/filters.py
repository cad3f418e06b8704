"""Receivers' filters, as responses over u, which runs from −1 to 1 across a carrier."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.signal
from scipy.optimize import brentq

from ..core.arrays import DB_PER_NEPER, Array
from ..core.errors import require_choice, require_number

_Response = Callable[[Array], Array]
_PASSBAND = np.linspace(-1, 1, 201)


def _analogue(zeros: Array, poles: Array, gain: float) -> _Response:
    return lambda x: scipy.signal.freqs_zpk(zeros, poles, gain, x)[1]


def _halfband(ripple_db: float) -> _Response:
    """A decimator's equiripple FIR, whose passband ends at x = 1."""
    taps = scipy.signal.remez(47, [0, 0.2, 0.24, 0.5], [1, 0], fs=1)

    def amplitude(x: Array) -> Array:
        return np.cos(0.4 * np.pi * np.multiply.outer(x, np.arange(47) - 23)) @ taps

    ripple = np.ptp(amplitude(_PASSBAND))
    # Within the passband, its ripple is scaled to what is asked.
    return lambda x: amplitude(x) * np.exp(
        (ripple_db / DB_PER_NEPER / ripple - 1) * np.clip(amplitude(x) - 1, -ripple, ripple)
    )


# Each takes the ripple in dB, and gives a response that starts to fall near x = 1.
_DESIGNS: dict[str, Callable[[float], _Response]] = {
    "none": lambda _: np.ones_like,
    "butterworth": lambda _: _analogue(*scipy.signal.buttap(5)),
    "bessel": lambda _: _analogue(*scipy.signal.besselap(4, "mag")),
    "chebyshev": lambda ripple_db: _analogue(*scipy.signal.cheb1ap(4, max(ripple_db, 1e-3))),
    "cic": lambda _: lambda x: np.sinc(x / 4) ** 4,
    "fir": _halfband,
}
FILTERS = tuple(_DESIGNS)


@dataclass(frozen=True)
class Filter:
    """The carrier's edges lie `droop_db` below its middle, or below the ripple's troughs.

    `stretch` moves the corner, as the tolerances of one radio do. The design's own mean gain
    and delay are taken out.
    """

    kind: str = "none"
    droop_db: float = 1.0
    ripple_db: float = 0.1
    stretch: float = 1.0

    def __post_init__(self) -> None:
        require_choice("the filter", self.kind, FILTERS)
        require_number("the filter's droop in dB", self.droop_db, 0.01, 10)
        require_number("the filter's ripple in dB", self.ripple_db, 0, 3)

    def __call__(self, u: Array) -> Array:
        design, edge, line = _fitted(self.kind, self.droop_db, self.ripple_db)
        return np.asarray(design(u * edge / self.stretch) * np.exp(-line[0] - 1j * line[1] * u))

    def copies(self, count: int, tolerance: float, rng: np.random.Generator) -> list["Filter"]:
        return [replace(self, stretch=1 + x) for x in tolerance * rng.uniform(-1, 1, count)]

    def taps(self, half_width: float, reach: int) -> Array:
        """An FIR from −reach to reach, for a carrier whose edge is at `half_width` cycles a sample.

        The fit follows the response closely over the carrier, and loosely beyond.
        """
        cycles = (np.arange(16 * reach) + 0.5) / (16 * reach) - 0.5
        weights = np.where(np.abs(cycles) <= 1.05 * half_width, 1, 1e-3)
        waves = np.exp(-2j * np.pi * np.outer(cycles, np.arange(-reach, reach + 1)))
        wanted = self(cycles / half_width)
        return np.asarray(np.linalg.lstsq(waves * weights[:, None], wanted * weights, None)[0])


@lru_cache(maxsize=32)
def _fitted(kind: str, droop_db: float, ripple_db: float) -> tuple[_Response, float, Array]:
    """The design, the x at the carrier's edge, and the mean log gain and phase slope."""
    design = _DESIGNS[kind](ripple_db)
    if kind == "none":
        return design, 1.0, np.zeros(2)
    level = np.abs(design(np.linspace(0, 1, 201) * (kind in ("chebyshev", "fir")))).min()
    level *= np.exp(-droop_db / DB_PER_NEPER)
    trials = np.linspace(0, 3, 301)
    beyond = trials[(np.abs(design(trials)) < level).argmax()]
    edge = brentq(lambda x: abs(design(np.array([x]))[0]) - level, beyond - 0.01, beyond)
    passed = design(_PASSBAND * edge)
    slope = np.polyfit(_PASSBAND, np.unwrap(np.angle(passed)), 1)[0]
    return design, edge, np.array([np.log(np.abs(passed)).mean(), slope])
