"""Stitching stored snapshots, where each estimate may also learn from later ones."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array, power, ramp
from ..core.blas import single_thread
from ..core.coherence import FREE
from ..core.errors import MultibandError, warn
from ..core.flags import Flag
from ..core.records import snapshot_dtype
from ..core.response import PER_SNAPSHOT, Response
from ..kriging.layout import Layout
from ..kriging.model import Model
from ..kriging.priors import DelayProfile
from ..learning.calibration import Calibration
from ..learning.delays import coarse_delays, delay_offsets, timing_jitter
from ..learning.diagnosis import finding
from .carriers import gather
from .driver import CHUNK, Driver, SolvedRun
from .estimate import as_response, estimate, with_shape
from .settings import Settings

MOST_VALUES = 1 << 28

Progress = Callable[[int, int], None]


@single_thread()
def stitch_with(
    carriers: Sequence[Response],
    settings: Settings,
    progress: Progress | None = None,
    diagnose: bool = True,
    calibration: Calibration | None = None,
) -> tuple[Response, DelayProfile]:
    """The response, and the profile that served most snapshots. The shape is that one's too."""
    layout, tones, present = gather(carriers)
    if calibration:
        tones *= calibration.correction_on(layout, tones.shape[1])
        settings = replace(settings, calibrated=True)
    if tones[..., 0].size * len(layout.grid_hz) > MOST_VALUES:
        raise MultibandError(
            f"the result would hold more than {MOST_VALUES} values: stitch fewer snapshots"
        )
    held = np.asarray(present.any(axis=1))
    tones, present = tones[held], present[held]
    size = _unit_size(tones)
    tones /= size
    stated = settings.noise_for(len(layout))
    if stated is not None:
        settings = replace(settings, noise_variance=stated / size**2)
    assumed = settings.assumptions(len(layout))

    own_s: Array = np.zeros(present.shape)
    common_s: Array = np.zeros(len(tones))
    if settings.prior == "learned":  # any other prior fixes the origin of delay
        if assumed.automatic and diagnose and coarse_delays(layout, tones, present, FREE)[0].any():
            warn(finding(assumed, FREE.name, "the carriers' timings are far apart"))
            assumed = replace(assumed, coherence=FREE)
        own_s, common_s = coarse_delays(layout, tones, present, assumed.coherence)
        _take_out(layout, tones, own_s, common_s)
        if not assumed.coherence.own_clocks:
            jitter_s = timing_jitter(layout, tones, present)
            _take_out(layout, tones, 0 * own_s, jitter_s)
            common_s += jitter_s

    driver, parts, served = Driver(layout, assumed, warn), [], Counter[Model]()
    for run in driver.look_ahead(tones, present, diagnose):
        part = response_of(settings, run)
        parts.append(_restored(layout, part, own_s[run.rows], common_s[run.rows], size))
        served[run.model] += len(part)
        if progress:
            progress(run.rows.stop, len(tones))
    model = max(served, key=served.__getitem__)
    response = _with_empty_snapshots(Response.concatenate(parts), held)
    first = carriers[0]
    time_s = np.full(len(held), np.nan) if first.time_s is None else first.time_s
    assert response.flags is not None
    flags = response.flags | np.uint32(Flag.MISFIT * driver.check.contradicted)
    response = replace(response, flags=flags, time_s=time_s, epoch_s=first.epoch_s)
    return with_shape(response, model.shape.summary), model.profile.scaled(size**2)


def _unit_size(tones: Array) -> float:
    """A power of two near the largest value, so that squares neither overflow nor vanish."""
    size = 2.0 ** np.round(np.log2(float(np.abs(tones).max())))
    limit = 1e15 if tones.dtype == np.complex64 else 1e100
    if not 1 / limit < size < limit:
        raise MultibandError(
            f"h is of the order {size:.0e}, too extreme for its variance to be stored"
        )
    return float(size)


def _take_out(layout: Layout, tones: Array, own_s: Array, common_s: Array) -> None:
    if own_s.any() or common_s.any():
        offsets = delay_offsets(layout, own_s, common_s)
        for start in range(0, len(tones), CHUNK):
            rows = slice(start, start + CHUNK)
            tones[rows] = layout.corrected(tones[rows], offsets[rows])


def response_of(settings: Settings, run: SolvedRun) -> Response:
    info = np.zeros(len(run.tones), snapshot_dtype(len(run.model.layout)))
    info["present"] = run.solution.present
    response = as_response(run.model.layout, *estimate(settings, run, info), info)
    return replace(response, cfo_hz=None, clock_offset_s=None)


def _restored(
    layout: Layout, part: Response, own_s: Array, common_s: Array, size: float
) -> Response:
    """Give back the scale and the common delay, and report the carriers' own."""
    assert part.variance is not None
    assert part.noise_variance is not None
    h = part.h * size
    if common_s.any():
        first_hz = layout.grid_hz[0] - layout.center_hz
        turns = ramp(-first_hz * common_s, -layout.grid_step_hz * common_s, h.shape[2], h.dtype)
        h *= turns[:, None]
    return replace(
        part,
        h=h,
        variance=part.variance * size**2,
        noise_variance=part.noise_variance * size**2,
        delay_s=part.delay_s + own_s,
    )


def _with_empty_snapshots(response: Response, held: Array) -> Response:
    """Where no carrier was present, the estimate is zero and its variance the channel's power."""
    if held.all():
        return response
    empty = {"h": 0, "variance": power(response.h).mean(), "unbridged": True, "present": False}
    empty["flags"] = Flag.MISSING_CARRIER | Flag.UNBRIDGED_GAP
    empty["absolute_delay"] = True
    full: dict[str, Any] = {}
    for name in PER_SNAPSHOT:
        if (values := getattr(response, name)) is not None:
            full[name] = np.full(
                (len(held), *values.shape[1:]), empty.get(name, np.nan), values.dtype
            )
            full[name][held] = values
    return replace(response, **full)
