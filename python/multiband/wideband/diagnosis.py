"""Whether the data agree with the coherence model that the user chose."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, spread_out
from .layout import Layout
from .learning import Given, learn
from .model import Model
from .offsets import DELAY, GAIN, OffsetFit, undo

SNAPSHOTS = 32

_EVIDENCE = {
    "locked": "the carriers' phases, delays or gains differ, but stay constant",
    "retuned": "the carriers' phases change from one snapshot to the next",
    "free": "the carriers differ in delay or gain, and are not constant",
}


def lenient_model(layout: Layout, tones: Array, present: Array) -> Model:
    """A rough model that assumes nothing about the radios."""
    some = spread_out(np.arange(len(tones)), max(SNAPSHOTS // tones.shape[1], 8))
    return learn(layout, tones[some], present[some], Given("free"), rough=True)


def contradiction(layout: Layout, tones: Array, present: Array, given: Given) -> str | None:
    """A warning that names the simplest coherence model that fits, if the given one does not."""
    pattern = present[present.sum(axis=1).argmax()]
    if given.coherence == "free" or pattern.sum() < 2:
        return None
    some = spread_out(np.flatnonzero((present == pattern).all(axis=1)), SNAPSHOTS)
    layout, index = layout.part(np.flatnonzero(pattern))
    tones, present = tones[some][..., index], present[some][:, pattern]
    model = lenient_model(layout, tones, present)
    fits = _fitting_models(model, tones, present, given.origin_reach_s)
    if given.coherence in fits:
        return None
    return (
        f"the data contradict the coherence model {given.coherence}: {_EVIDENCE[fits[0]]}; "
        f"use {fits[0]}"
    )


def _fitting_models(model: Model, tones: Array, present: Array, origin_reach_s: float) -> list[str]:
    """Each model's best offsets are tested against free ones, by their likelihood ratio."""
    subspace, count = model.subspace, len(model.layout)
    solution = model.solve(tones, present)
    z = subspace.project(tones)[0] / np.sqrt(solution.scale)[:, None, None]
    # A delay that all carriers share is the channel's, under any model.
    shared = np.zeros_like(solution.offsets.values)
    shared[:, DELAY] = solution.offsets.values[:, DELAY].mean(axis=1, keepdims=True)
    centred = z * undo(subspace, shared)
    centred *= np.exp(
        2j * np.pi * (model.layout.middle_hz[subspace.carrier] - model.layout.center_hz)
        * shared[:, DELAY, :1, None]
    )  # fmt: skip

    posterior = model.posterior(present[0])
    fit = OffsetFit(subspace, posterior.precision)
    flat = replace(model.offset_prior, delay_spread_s=1.0, gain_spread=1e3)
    loose = replace(flat, delay_spread_s=model.window.cell_s, gain_spread=1.0)
    best = fit.cost(z, solution.offsets.values, flat)
    reach_s = max(origin_reach_s, 0.05 / model.layout.span_hz)

    def excess(values: Array) -> dict[str, float]:
        pooled = values.reshape(1, -1, values.shape[-1])
        start = fit.search(pooled / np.sqrt(len(values)), posterior.covariance, loose)
        start[:, GAIN] -= start[:, GAIN].mean()
        found = {
            "coherent": fit.common_delay(values, reach_s),
            "locked": fit.all_kinds(values, start, loose, 10, pooled=1.0),
            "retuned": fit.phases(values),
        }
        return {
            name: float(np.median(fit.cost(values, offsets.values, flat) - best))
            for name, offsets in found.items()
        }

    plain, moved = excess(z), excess(centred)
    fits = []
    for name, kinds in (("coherent", 3), ("locked", 3), ("retuned", 2)):
        freed = kinds * (count - 1)
        if min(plain[name], moved[name]) < freed + 2 * np.sqrt(freed) + 8 / model.draws:
            fits.append(name)
    return [*fits, "free"]
