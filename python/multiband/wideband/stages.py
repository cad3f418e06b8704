"""The two steps that every snapshot takes under a model: stitching, then gap filling.

The joint Gaussian solution is always found. When a published method is chosen instead, its
variance is the joint one plus the squared distance between the two estimates, which is its
expected error given the data.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, power
from ..flags import Flag
from ..response import Response
from . import published
from .filling import Filled, Filler
from .layout import Layout
from .model import Model, Solution, by_pattern
from .offsets import DELAY, GAIN, PHASE, undo
from .priors import SampleCovariance
from .settings import Settings


@dataclass(frozen=True)
class Stitched:
    """What the stitching found. Every array starts with the snapshot axis."""

    offsets: Array  # [snapshot, kind, carrier]: what the chosen method takes out
    joint_phase: Array  # [snapshot, carrier]: what the joint solution would take out besides
    root: Array  # of the joint solution's covariance
    present: Array
    scale: Array
    noise: Array  # [snapshot, carrier]
    flags: Array


def stitched_by(settings: Settings, model: Model, tones: Array, solution: Solution) -> Stitched:
    joint, present = solution.offsets.values, solution.present
    offsets = joint.copy()
    if settings.stitching == "derivative":
        for pattern, index in by_pattern(present):
            offsets[index, PHASE] = published.derivative_phases(
                model.layout, tones[index], pattern, settings.per_side
            )
    flags = Flag.MISFIT * solution.unlikely | Flag.MISSING_CARRIER * ~present.all(axis=1)
    noise = solution.noise_level[:, None] * model.noise
    besides = joint[:, PHASE] - offsets[:, PHASE]
    return Stitched(offsets, besides, solution.offsets.root, present, solution.scale, noise, flags)


def fill_by(settings: Settings, filler: Filler, tones: Array, stitched: Stitched) -> Filled:
    """Fill the grid from `tones` [snapshot, antenna, tone] that have had the offsets taken out."""
    model = filler.model
    z, _ = model.subspace.project(tones)

    def krige(w: Array) -> Filled:
        return filler.fill(w, stitched.root, stitched.present, stitched.scale, tones.dtype)

    besides = np.zeros_like(stitched.offsets)
    besides[:, PHASE] = stitched.joint_phase
    differs = stitched.joint_phase.any()
    joint = krige(z * undo(model.subspace, besides) if differs else z)
    if settings.fills_locally:
        h = _fill_locally(settings, model, tones, stitched.present).astype(tones.dtype)
    elif differs:
        h = krige(z).h
    else:
        return joint
    turn = np.angle(np.einsum("saf,saf->s", joint.h.conj(), h))[:, None, None]
    variance = joint.variance + power(h - joint.h * np.exp(1j * turn)).astype(h.real.dtype)
    return Filled(h, variance, joint.unbridged)


def _fill_locally(settings: Settings, model: Model, tones: Array, present: Array) -> Array:
    prior = settings.prior if isinstance(settings.prior, SampleCovariance) else model.profile
    method = {
        "linear": published.linear,
        "spline": published.spline,
        "kriging": published.local_kriging(prior, model.profile.power.sum()),
    }[settings.interpolation]
    stated = settings.noise_for(len(model.layout))
    noise = model.noise if stated is None else stated
    h = np.empty((*tones.shape[:2], len(model.layout.grid_hz)), complex)
    for pattern, index in by_pattern(present):
        h[index] = published.fill_gaps(
            model.layout, tones[index], pattern, noise, method, settings.per_side
        )
    return h


def as_response(
    layout: Layout,
    coherence: str,
    filled: Filled,
    offsets: Array,
    present: Array,
    noise: Array,
    flags: Array,
) -> Response:
    """The result as users see it. An absent carrier's offsets and noise are NaN."""
    absent = np.where(present, 0, np.nan)
    gaps = np.array([(gap.start, gap.stop - 1) for gap in layout.gaps], int).reshape(-1, 2)
    return Response(
        layout.grid_hz,
        filled.h,
        variance=filled.variance,
        measured=layout.measured,
        coherence=coherence,
        carrier_edges_hz=np.stack([layout.low_hz, layout.high_hz], axis=1),
        gap_edges_hz=layout.grid_hz[gaps],
        flags=(flags | Flag.UNBRIDGED_GAP * filled.unbridged.any(axis=1)).astype(np.uint32),
        unbridged=filled.unbridged,
        present=present,
        phase_rad=(offsets[:, PHASE] + np.pi) % (2 * np.pi) - np.pi + absent,
        delay_s=offsets[:, DELAY] + absent,
        gain_db=offsets[:, GAIN] * (20 / np.log(10)) + absent,
        noise_variance=noise + absent,
    )
