"""A stream's time, from the radio's tags where they are sound and from counting where not."""

import math

from ..core.errors import MultibandError

# A later time than this is taken for garbage, rather than for a gap.
LONGEST_GAP_S = 5.0


class StreamClock:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self.position = 0  # samples since the start, the lost ones included
        self.epoch_s, self.origin_s = 0, 0.0  # the time of position zero
        self.timed = False
        self.drops = 0
        self._stated: tuple[int, float, int] | None = None  # the last time, and its position

    def time_at(self, position: int) -> tuple[int, float]:
        whole, fraction = divmod(self.origin_s + position / self._rate_hz, 1)
        return self.epoch_s + int(whole), fraction

    @property
    def now(self) -> tuple[int, float]:
        return self.time_at(self.position)

    def announce(self, time: tuple[int, float] | None) -> int | None:
        """Take a tag at the current position, with its (seconds, fraction) if it has any.

        Returns None if the stream is unbroken. Otherwise returns how many samples were lost,
        as far as that is known.
        """
        if time is not None and not (math.isfinite(time[1]) and 0 <= time[1] < 2):
            time = None
        if time is not None and not 0 <= time[0] < 1 << 40:
            time = None
        if not self.position:
            if time is not None:
                (self.epoch_s, self.origin_s), self.timed = time, True
                self._stated = (*time, 0)
            return None
        lost, self.timed = 0, False
        if time is not None and self._stated is not None:
            seconds, fraction, position = self._stated
            gap = (time[0] - seconds + time[1] - fraction) * self._rate_hz - (
                self.position - position
            )
            self.timed = -0.5 < gap <= LONGEST_GAP_S * self._rate_hz
            lost = round(gap) * self.timed
        self.position += lost
        if time is not None:
            self._stated = (*time, self.position)
        if self.timed and not lost:
            return None
        self.drops += 1
        return lost


def require_rate(stated_hz: float | None, expected_hz: float) -> None:
    if stated_hz is not None and not abs(stated_hz / expected_hz - 1) < 1e-6:
        raise MultibandError(
            f"the radio's rx_rate is {stated_hz:.10g} S/s, but {expected_hz:.10g} was expected"
        )
