"""What is wrong with each simulated radio."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.coherence import Coherence
from ..core.errors import MultibandError, require_integer, require_number
from ..core.plan import Plan
from .filters import Filter

PerCarrier = float | Sequence[float]


@dataclass(frozen=True)
class Radio:
    """One carrier's receiver. A positive STO makes the signal late, and a positive clock
    error makes the receiver sample too fast."""

    phase_rad: float
    hops: bool  # a new phase in every frame
    cfo_hz: float
    sto_s: float
    clock_error: float
    gain: float
    snr_db: float
    filter: Filter
    spur_hz: float  # from the carrier's centre


@dataclass(frozen=True)
class Impairments:
    """The radios' errors.

    For `cfo_hz`, `sto_s`, `clock_ppm` and `gain_db`, one number is a limit within which values
    are drawn, and a list gives each carrier's exact value. Radios draw their own errors only
    where `coherence` lets them differ. The clock drives the LO too, so its error adds to the
    CFO unless `cfo_hz` is a list.
    """

    snr_db: PerCarrier = 20.0  # infinity for no noise
    coherence: str = "retuned"
    cfo_hz: PerCarrier = 0.0
    sto_s: PerCarrier = 0.0
    clock_ppm: PerCarrier = 0.0
    gain_db: PerCarrier = 0.0
    linewidth_hz: float = 0.0  # of the LO's Wiener phase noise
    dc_offset: float = 0.0  # as a share of the signal's rms
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    filter: str = "none"
    droop_db: float = 1.0
    ripple_db: float = 0.1
    filter_tolerance: float = 0.0  # each radio's corner is off by up to this share
    spur_db: float | None = None  # relative to the signal

    def __post_init__(self) -> None:
        Coherence.of(self.coherence)
        require_number("the linewidth in hertz", self.linewidth_hz, 0, 1e9)
        require_number("the DC offset", self.dc_offset, 0, 1e3)
        require_number("the IQ gain imbalance in dB", self.iq_gain_db, -20, 20)
        require_number("the IQ phase imbalance in degrees", self.iq_phase_deg, -90, 90)
        require_number("the filters' tolerance", self.filter_tolerance, 0, 0.2)
        if self.spur_db is not None:
            require_number("the spur's level in dB", self.spur_db, -200, 40)

    def radios(self, plan: Plan, seed: int) -> list[Radio]:
        rng = np.random.default_rng([require_integer("the seed", seed, 0), 2])
        count, model = len(plan), Coherence.of(self.coherence)

        def values(name: str, limit: float, own: bool) -> list[float]:
            given, draws = getattr(self, name), rng.uniform(-1, 1, count)
            if np.ndim(given) == 0:
                size = require_number(name, given, -limit, limit)
                return list(size * (draws if own else np.full(count, draws[0])))
            return [
                require_number(name, value, -limit, limit) for value in _each(name, given, count)
            ]

        clock_ppm = values("clock_ppm", 1000, model.own_clocks)
        cfo_hz = values("cfo_hz", 1e9, model.varies)
        sto_s = values("sto_s", 1e-3, model.delays)
        gain_db = values("gain_db", 200, model.delays)
        snr_db = (
            _each("snr_db", self.snr_db, count) if np.ndim(self.snr_db) else [self.snr_db] * count
        )
        phase_rad = rng.uniform(-np.pi, np.pi, count) * model.phases
        filters = Filter(self.filter, self.droop_db, self.ripple_db).copies(
            count, self.filter_tolerance, rng
        )
        spurs = rng.uniform(-0.5, 0.5, count)
        radios = []
        for k, carrier in enumerate(plan.carriers):
            error = clock_ppm[k] * 1e-6
            pulled_hz = error * carrier.center_hz * (np.ndim(self.cfo_hz) == 0)
            snr = np.inf if snr_db[k] == np.inf else require_number("snr_db", snr_db[k], -200, 400)
            hops, gain = model.varies, 10 ** (gain_db[k] / 20)
            radios.append(
                Radio(
                    phase_rad[k],
                    hops,
                    cfo_hz[k] - pulled_hz,
                    sto_s[k],
                    error,
                    gain,
                    snr,
                    filters[k],
                    spurs[k] * carrier.used_tones * carrier.spacing_hz,
                )
            )
        return radios


def _each(name: str, given: object, count: int) -> list[object]:
    values = list(np.asarray(given, object).ravel())
    if len(values) != count:
        raise MultibandError(f"{name} has {len(values)} values, but the plan has {count} carriers")
    return values
