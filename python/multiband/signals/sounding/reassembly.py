"""Putting the carriers' chunks back in order.

Each carrier's chunks ascend, so this is a merge of sorted streams. A carrier whose chunk is not
yet due waits, which brings one that has lost frames back into step.
"""

from dataclasses import dataclass

from .payload import Chunk


@dataclass
class _Stream:
    held: Chunk | None = None  # not yet due
    restarted: bool = False  # it holds a chunk from after a new start of the sender
    last_offset: int = 0
    unreadable: int = 0  # frames in a row


class Reassembler:
    """Zeros stand in for a lost chunk, so later bytes keep their places."""

    PATIENCE = 4  # unreadable frames, after which a carrier is not waited for
    _RESTART_PATIENCE = 64  # frames for which a new start waits for the other carriers
    _LONGEST_FILL = 1 << 24

    def __init__(self, carriers: int) -> None:
        self._streams = [_Stream() for _ in range(carriers)]
        self._next = self._restart_waited = 0
        self._started = False
        self.lost = self.damaged = 0  # bytes that never came, and chunks with a wrong checksum

    @property
    def awaited(self) -> list[int]:
        """The carriers whose next frames `push` takes. There is always one."""
        return [k for k, stream in enumerate(self._streams) if stream.held is None]

    def push(self, chunks: list[Chunk | None]) -> bytes:
        """Take each awaited carrier's chunk, or None, and give the bytes that are now in order."""
        for k, chunk in zip(self.awaited, chunks, strict=True):
            stream = self._streams[k]
            stream.held, stream.unreadable = chunk, 0 if chunk else stream.unreadable + 1
            if chunk:
                stream.restarted = chunk.offset < stream.last_offset
                stream.last_offset = chunk.offset
                self._started |= not chunk.offset
        self._restart_waited += any(stream.restarted for stream in self._streams)
        ready = self._in_order()
        while self._nothing_earlier_can_come():
            later = [s.held.offset for s in self._streams if s.held and not s.restarted]
            ready += self._pass_to(min(later)) if later else self._restart()
            ready += self._in_order()
        return ready

    def _nothing_earlier_can_come(self) -> bool:
        return any(stream.held for stream in self._streams) and (
            all(stream.held or stream.unreadable > self.PATIENCE for stream in self._streams)
            or self._restart_waited > self._RESTART_PATIENCE
        )

    def _pass_to(self, offset: int) -> bytes:
        missing = (offset - self._next) * self._started
        self._next, self._started, self.lost = offset, True, self.lost + missing
        return bytes(missing if missing <= self._LONGEST_FILL else 0)

    def _restart(self) -> bytes:
        self._started = any(stream.held and not stream.held.offset for stream in self._streams)
        self._next = self._restart_waited = 0
        for stream in self._streams:
            stream.last_offset, stream.restarted = stream.last_offset * stream.restarted, False
        return b""

    def _in_order(self) -> bytes:
        ready = []
        holding = [(s.held, s) for s in self._streams if s.held and not s.restarted]
        for chunk, stream in sorted(holding, key=lambda pair: pair[0].offset):
            if chunk.offset > self._next:
                break
            stream.held = None
            if chunk.offset == self._next:
                ready.append(chunk.data)
                self._next += len(chunk.data)
                self.damaged += not chunk.intact
        return b"".join(ready)
