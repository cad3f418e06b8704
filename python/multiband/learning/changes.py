"""Where, in a run of snapshots, the channel's profile changes or a locked phase jumps."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..kriging.layout import Layout
from ..kriging.offsets import DELAY, PHASE
from .assumptions import Assumptions
from .diagnosis import lenient_model
from .window import delay_spectrum

# A profile needs a few snapshots, and is learned anew after so many in any case.
_SHORTEST_RUN, LONGEST_STRETCH = 8, 4096


def stretches(layout: Layout, tones: Array, present: Array, assumed: Assumptions) -> list[slice]:
    """The runs of snapshots that one model serves. The tests' levels were set by simulation."""
    cuts = [0]
    for start, stop in pairwise([0, *profile_changes(layout, tones, present), len(tones)]):
        pieces = -(-(stop - start) // LONGEST_STRETCH)
        for first, last in pairwise(np.linspace(start, stop, pieces + 1).astype(int).tolist()):
            own, holds, jumps = tones[first:last], present[first:last], []
            if assumed.coherence.constant and len(own) >= 4:
                offsets = lenient_model(layout, own, holds, assumed).solve(own, holds).offsets
                jumps = phase_jumps(layout, offsets.values, holds)
            # So many jumps are no retunes. The model is wrong, and the diagnosis will say so.
            cuts += [first + jump for jump in jumps if len(jumps) <= 4 + len(own) // 16] + [last]
    return [slice(*pair) for pair in pairwise(cuts)]


def profile_changes(layout: Layout, tones: Array, present: Array) -> list[int]:
    """The snapshots at which the delay profile or the noise steps by more than fading explains."""
    if len(tones) < 2 * _SHORTEST_RUN:
        return []
    spectra = np.concatenate(
        [
            _mean_spectra(layout, tones[start : start + 256], present[start : start + 256])
            for start in range(0, len(tones), 256)
        ]
    )
    noise = np.median(spectra, axis=1, keepdims=True)
    spectra += 1e-12 * spectra.max()
    mean = spectra.mean(axis=0)
    cells = np.argsort(-mean)[: np.clip((mean > 2 * np.median(mean)).sum(), 1, 48)]
    # The noise level rests on many cells, and does not fade, so it counts as several.
    features = np.concatenate([spectra[:, cells], np.tile(noise + spectra.min(), 8)], axis=1)

    def best_cut(rows: Array) -> int | None:
        count = len(rows)
        if count < 2 * _SHORTEST_RUN:
            return None
        before = np.arange(_SHORTEST_RUN, count - _SHORTEST_RUN + 1)
        sums = np.cumsum(rows, axis=0)[before - 1]
        rests = np.cumsum(rows[::-1], axis=0)[count - before - 1]
        gain = count * np.log(rows.mean(axis=0)).sum()
        gain -= before * np.log(sums / before[:, None]).sum(axis=1)
        gain -= (count - before) * np.log(rests / (count - before)[:, None]).sum(axis=1)
        cut = int(before[gain.argmax()])
        needed = (5 + 0.25 * min(cut, count - cut)) * rows.shape[1] + 2 * min(cut, count - cut)
        return cut if gain.max() > needed else None

    return _cuts(features, best_cut)


def _mean_spectra(layout: Layout, tones: Array, present: Array) -> Array:
    total = np.zeros(1)
    for k, part in enumerate(layout.slices):
        taper = np.hanning(layout.sizes[k] + 2)[1:-1].astype(np.float32)
        total = total + delay_spectrum(layout, k, tones[..., part] * taper).sum(axis=1)
    return np.asarray(total / present.sum(axis=1, keepdims=True))


def phase_jumps(layout: Layout, offsets: Array, present: Array) -> list[int]:
    """The snapshots at which offsets [snapshot, kind, carrier], fitted to each alone, step."""
    order = np.argsort(layout.middle_hz)
    below, above = order[:-1], order[1:]
    if len(offsets) < 4 or not len(below):
        return []
    # The phase difference midway between neighbours is blind to a common delay.
    between_hz = (layout.high_hz[below] + layout.low_hz[above]) / 2
    phases = [
        offsets[:, PHASE, side]
        - 2 * np.pi * offsets[:, DELAY, side] * (between_hz - layout.middle_hz[side])
        for side in (below, above)
    ]
    steps = np.exp(1j * (phases[1] - phases[0]))
    known = present[:, below] & present[:, above]
    last_known = np.maximum.accumulate(np.where(known, np.arange(len(steps))[:, None], 0))
    steps = np.take_along_axis(steps, np.maximum(last_known, known.argmax(axis=0)), axis=0)
    scatter = np.median(np.abs(np.diff(steps, axis=0)), axis=0) ** 2 + 1e-6

    def best_cut(rows: Array) -> int | None:
        count = len(rows)
        if count < 2:
            return None
        before = np.arange(1, count)[:, None]
        sums = np.cumsum(rows, axis=0)[:-1]
        size = np.abs(sums / before - (rows.sum(axis=0) - sums) / (count - before))
        score = (size**2 / scatter * (size > 0.1)).max(axis=1) * (before * (count - before)).ravel()
        return int(score.argmax()) + 1 if score.max() > 50 * count else None

    return _cuts(steps, best_cut)


def _cuts(features: Array, best_cut: Callable[[Array], int | None]) -> list[int]:
    """Binary segmentation."""
    cuts, waiting = [], [(0, len(features))]
    while waiting:
        start, stop = waiting.pop()
        cut = best_cut(features[start:stop])
        if cut is not None:
            cuts.append(start + cut)
            waiting += [(start, start + cut), (start + cut, stop)]
    return sorted(cuts)
