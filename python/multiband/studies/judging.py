"""Whether a response is right or says that it is not: its error beside its variance and flags."""

from dataclasses import asdict

import numpy as np

from ..core.arrays import Array, power, to_db
from ..core.response import Response
from ..core.scoring import alignment, score
from .study import Row


def judged(found: Response, truth: Response, in_gap: Array, moved: bool) -> dict[str, Array]:
    """Samples for `verdict`. If `moved`, a common delay and gain are no error."""
    assert found.variance is not None
    h, scored = found.h * truth.usable, in_gap & truth.usable
    gaps, carriers = (
        score(found.freq_hz, h, truth.h, tones, found.variance, moved)
        for tones in (scored, ~in_gap & truth.usable)
    )
    stated = found.variance * power(alignment(found.freq_hz, h, truth.h, moved))
    return asdict(gaps) | {
        "on_carriers": carriers.covered,
        "stated": stated[..., scored].sum(axis=(1, 2)),
        "flagged": np.asarray(found.flags != 0),
    }


def verdict(samples: dict[str, Array]) -> Row:
    """The median is over all snapshots, and the error bars are judged on the unflagged ones."""
    sound = ~samples["flagged"]
    count, error = sound.sum() or np.nan, samples["error"]
    return {
        "snapshots": len(sound),
        "median_db": float(np.median(to_db(error / samples["signal"]))),
        "coverage": float(samples["covered"] @ sound / count),
        "on_carriers": float(samples["on_carriers"] @ sound / count),
        "stated_over_true_db": float(to_db(samples["stated"] @ sound / (error @ sound or np.nan))),
        "flagged": float(1 - sound.mean()),
    }
