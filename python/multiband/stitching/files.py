"""Stitching stored snapshots, where each estimate may also learn from later ones."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.arrays import Array, power, ramp
from ..core.blas import single_thread
from ..core.errors import MultibandError, MultibandWarning
from ..core.flags import Flag
from ..core.records import snapshot_dtype
from ..core.response import PER_SNAPSHOT, Response
from ..kriging.layout import Layout
from ..kriging.priors import DelayProfile
from ..learning.changes import phase_jumps, profile_changes
from ..learning.delays import coarse_delays, delay_offsets, timing_jitter
from ..learning.diagnosis import contradiction, lenient_model
from ..learning.learn import Assumptions, learn
from .carriers import gather
from .estimate import as_response, estimate
from .filling import Filler
from .settings import Settings

MOST_VALUES = 1 << 28
_LONGEST_RUN = 4096
_CHUNK = 256

Progress = Callable[[int, int], None]


@single_thread()
def stitch_with(
    carriers: Sequence[Response],
    settings: Settings,
    progress: Progress | None = None,
    diagnose: bool = True,
) -> tuple[Response, DelayProfile]:
    """The response, and the profile that served most snapshots."""
    layout, tones, present = gather(carriers)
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
    assumed = Assumptions.of(settings, len(layout))

    own_s: Array = np.zeros(present.shape)
    common_s: Array = np.zeros(len(tones))
    if settings.prior == "learned":  # any other prior fixes the origin of delay
        own_s, common_s = coarse_delays(layout, tones, present, settings.coherence)
        _take_out(layout, tones, own_s, common_s)
        if settings.coherence != "free":
            jitter_s = timing_jitter(layout, tones, present)
            _take_out(layout, tones, 0 * own_s, jitter_s)
            common_s += jitter_s

    runs = list(_runs(layout, tones, present, assumed))
    longest = max(runs, key=lambda run: run.stop - run.start)
    problem = diagnose and contradiction(layout, tones[longest], present[longest], assumed)
    if problem:
        warnings.warn(problem, MultibandWarning, stacklevel=4)
    parts = []
    for run in runs:
        model = learn(layout, tones[run], present[run], assumed)
        if run is longest:
            profile = DelayProfile(model.profile.delay_s, model.profile.power * size**2)
        filler = Filler(model)
        for start in range(run.start, run.stop, _CHUNK):
            rows = slice(start, min(start + _CHUNK, run.stop))
            part = estimate_batch(settings, filler, tones[rows], present[rows])
            parts.append(_restored(layout, part, own_s[rows], common_s[rows], size))
            if progress:
                progress(rows.stop, len(tones))
    response = _with_empty_snapshots(Response.concatenate(parts), held)
    first = carriers[0]
    time_s = np.full(len(held), np.nan) if first.time_s is None else first.time_s
    assert response.flags is not None
    flags = response.flags | np.uint32(Flag.MISFIT * bool(problem))
    return replace(response, flags=flags, time_s=time_s, epoch_s=first.epoch_s), profile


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
        for start in range(0, len(tones), _CHUNK):
            rows = slice(start, start + _CHUNK)
            tones[rows] = layout.corrected(tones[rows], offsets[rows])


def _runs(layout: Layout, tones: Array, present: Array, assumed: Assumptions) -> Iterator[slice]:
    """Stretches of snapshots that one model serves."""
    for start, stop in pairwise([0, *profile_changes(layout, tones, present), len(tones)]):
        pieces = -(-(stop - start) // _LONGEST_RUN)
        for first, last in pairwise(np.linspace(start, stop, pieces + 1).astype(int).tolist()):
            own, holds, jumps = tones[first:last], present[first:last], []
            if assumed.coherence == "locked" and len(own) >= 4:
                offsets = lenient_model(layout, own, holds, assumed).solve(own, holds).offsets
                jumps = phase_jumps(layout, offsets.values, holds)
            # So many jumps are no retunes. The model is wrong, and the diagnosis will say so.
            if len(jumps) > 4 + len(own) // 16:
                jumps = []
            for begin, end in pairwise([0, *jumps, len(own)]):
                yield slice(first + begin, first + end)


def estimate_batch(settings: Settings, filler: Filler, tones: Array, present: Array) -> Response:
    model = filler.model
    info = np.zeros(len(tones), snapshot_dtype(len(model.layout)))
    info["present"] = present
    h, variance = estimate(settings, filler, tones, model.solve(tones, present), info)
    return replace(as_response(model.layout, h, variance, info), cfo_hz=None, clock_offset_s=None)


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
