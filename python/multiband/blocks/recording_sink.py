"""Records a radio's samples as SigMF, with a new capture after every gap."""

from ..carrier.clock import StreamClock
from ..core.arrays import Array
from ..io.files import PathLike
from ..io.sigmf_writer import SigmfWriter
from .runtime import tags
from .runtime.base import SAMPLE, Block, as_rows


class RecordingSink(Block):
    takes_turns = False

    def __init__(self, stem: PathLike, rate_hz: float, center_hz: float, antennas: int) -> None:
        self._writer = SigmfWriter(stem, rate_hz, center_hz, antennas)
        super().__init__("Recording", [SAMPLE] * antennas, [])
        self._clock = StreamClock(rate_hz)

    def process(self, inputs: list[Array]) -> None:
        samples, clock = as_rows(inputs), self._clock
        for notice, part in tags.split_at(samples.shape[1], self.notices_on(samples.shape[1])):
            piece = samples[:, part]
            if notice and (clock.announce(notice.time) is not None or not clock.position):
                known = clock.timed or not clock.position
                self._writer.begin_capture(
                    clock.position if known else None, clock.now if clock.timed else None
                )
            self._writer.write(piece)
            clock.position += piece.shape[1]
        self.consume_each(samples.shape[1])

    def finish(self) -> None:
        self._writer.close()
