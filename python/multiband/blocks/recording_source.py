"""Plays recordings as a radio would deliver them, with `rx_time` after every gap."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..io.matching import Source
from .runtime import tags
from .runtime.base import SAMPLE, Block

_CHUNK = 1 << 18


class RecordingSource(Block):
    takes_turns = False

    def __init__(self, source: Source) -> None:
        super().__init__("Reading", [], [SAMPLE] * source.antennas)
        self._chunk = max(_CHUNK // source.antennas, 4096)
        self._pieces = self._read(source)
        self.played = 0

    def _read(self, source: Source) -> Iterator[Array]:
        for number, capture in enumerate(source.recordings[0].captures):
            assert capture.time is not None
            self.emit(np.zeros(0), {tags.RX_TIME: [tags.time_value(capture.time)]})
            readers = [r.read(r.captures[number], self._chunk) for r in source.recordings]
            for pieces in zip(*readers, strict=True):
                yield pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def process(self, inputs: list[Array]) -> None:
        samples = next(self._pieces, None)
        if samples is None:
            self.end()
            return
        for port, row in enumerate(samples):
            self.emit(row, port=port)
        self.played += samples.shape[1]
