"""A stream's time, from the radio's tags where they are sound and from counting where not."""

from ..core.errors import MultibandError

# A later time than this is taken for garbage, rather than for a gap.
LONGEST_GAP_S = 5.0
# In samples. Gaps are rounded to whole ones.
_MOST_ROUNDING = 2

Time = tuple[int, float]  # whole seconds, and a fraction


class StreamClock:
    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self.position = 0  # samples since the start, the lost ones included
        self.epoch_s, self.origin_s = 0, 0.0  # the time of position zero
        self.timed = False  # the time here is still the one that the tags state
        self.counted = True  # the length of the last gap is known
        self.drops = 0
        self._stated: tuple[Time, int] | None = None  # the last time, and its position

    def time_at(self, position: int) -> Time:
        whole, fraction = divmod(self.origin_s + position / self._rate_hz, 1)
        return self.epoch_s + int(whole), fraction

    @property
    def now(self) -> Time:
        return self.time_at(self.position)

    def announce(self, time: Time | None, most_s: float = LONGEST_GAP_S) -> int | None:
        """Take a tag at the current position, with its time if it has any.

        Returns None if the stream is unbroken. Otherwise returns how many samples were lost,
        as far as that is known. A gap of more than `most_s` is not believed.
        """
        if time is not None and not (0 <= time[1] < 2 and 0 <= time[0] < 1 << 40):
            time = None
        if not self.position:
            if time is not None:
                (self.epoch_s, self.origin_s), self.timed, self._stated = time, True, (time, 0)
            return None
        lost, self.timed, self.counted = 0, False, False
        if time is not None and self._stated is not None:
            gap = self._samples_since(*self._stated, time)
            self.counted = -0.5 < gap <= max(most_s * self._rate_hz, 0.5)
            lost = round(gap) * self.counted
        self.position += lost
        if time is not None:
            start = (self.epoch_s, self.origin_s)
            self.timed = self.counted and abs(self._samples_since(start, 0, time)) < _MOST_ROUNDING
            self._stated = (time, self.position)
        if self.counted and not lost:
            return None
        self.drops += 1
        return lost

    def _samples_since(self, then: Time, position: int, time: Time) -> float:
        """How many more than were counted from that `position` on."""
        elapsed_s = time[0] - then[0] + time[1] - then[1]
        return elapsed_s * self._rate_hz - (self.position - position)


def same_rate(stated_hz: float, expected_hz: float) -> bool:
    """Drivers round to whole hertz, and a crystal is further off than this anyway."""
    return abs(stated_hz - expected_hz) < 1e-6 * expected_hz + min(2, 1e-5 * expected_hz)


def require_rate(stated_hz: float | None, expected_hz: float) -> None:
    if stated_hz is not None and not same_rate(stated_hz, expected_hz):
        raise MultibandError(
            f"the radio's rx_rate is {stated_hz:.10g} S/s, but {expected_hz:.10g} was expected"
        )
