"""Carrier estimates from recordings."""

from collections.abc import Sequence
from itertools import pairwise

from ..alignment.timeline import MOST_SKEW_S
from ..blocks.carrier_receiver import carrier_receiver
from ..blocks.recording_source import RecordingSource
from ..core.band import Band
from ..core.errors import MultibandError, warn, within
from ..io.matching import Source
from ..io.recording import seconds_between
from .sounder import Feed


def recorded_feed(
    plan: Band,
    sources: Sequence[Source],
    suppression: str = "tracked",
    max_cfo_hz: float | None = None,
) -> Feed:
    feed = Feed(plan, lags_s=_lags(plan, sources))
    feed.absolute = not all(source.recordings[0].loosely_timed for source in sources)
    players = [RecordingSource(source) for source in sources]
    for k, (source, player) in enumerate(zip(sources, players, strict=True)):
        with within(source.name):
            chain = carrier_receiver(
                plan,
                k,
                suppression=suppression,
                rate_hz=source.rate_hz,
                center_hz=source.center_hz,
                max_cfo_hz=max_cfo_hz,
                full_scale=source.recordings[0].full_scale,
                bursts=any(feed.lags_s) and len(source.recordings[0].captures) > 1,
            )
        for antenna in range(plan.antennas):
            feed.connect((player, antenna), (chain, antenna))
        feed.estimates[k], feed.statuses[k], feed.names[k] = chain, chain._status, source.name
    totals = [source.recordings[0].samples for source in sources]
    feed.fraction_done = lambda: max(
        p.played / total for p, total in zip(players, totals, strict=True)
    )
    return feed


def _lags(plan: Band, sources: Sequence[Source]) -> list[float]:
    """Zeros for recordings that were made together, and each one's lag for a hopping radio's."""
    starts_s = [seconds_between(sources[0].start, source.start) for source in sources]
    ends_s = [
        start_s + source.duration_s for start_s, source in zip(starts_s, sources, strict=True)
    ]
    apart_s = max(starts_s) - min(starts_s)
    first_s = [source.recordings[0].captures[0].samples / source.rate_hz for source in sources]
    visits = sorted(zip(starts_s, first_s, strict=True))
    in_turn = all(
        start + length <= later + 1e-6 for (start, length), (later, _) in pairwise(visits)
    )
    # Our own waveform is timed only from a second visit.
    together = min(ends_s) - max(starts_s) >= plan.frame_s or (in_turn and plan.foreign_clock)
    if not together or apart_s > MOST_SKEW_S:
        raise MultibandError(
            f"by their core:datetime, the recordings start up to {apart_s:.4g} s apart, so they "
            "are not of one moment; if the channel was still, use --ignore-times"
        )
    if in_turn and len(sources) > 1:
        return [
            round((start_s - min(starts_s)) / plan.frame_s) * plan.frame_s for start_s in starts_s
        ]
    if max(ends_s) - min(ends_s) > 2 * plan.frame_s + 0.05 * (max(ends_s) - min(starts_s)):
        shortest = sources[ends_s.index(min(ends_s))]
        warn(
            f"{shortest.name} ends {max(ends_s) - min(ends_s):.3g} s before another recording, "
            "and the estimates end with it"
        )
    return []
