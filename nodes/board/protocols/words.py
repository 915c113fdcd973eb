"""Bare 16-bit words, with nothing to mark where one begins."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.decoder import Decoder, Run, consecutive
from nodes.board.protocols.frames import split_words

Words = NDArray[Any]

_BLOCK = 32  # words judged together
_SMOOTHER = 4  # the other alignment takes over when it is this many times smoother
CLEARLY_SMOOTHER = 0.1  # in mean log roughness: several times what chance gives a few thousand samples
_OUT_OF_RANGE = 1 << 24  # the roughness of an impossible code: more than a whole block's steps can add up to


class WordDecoder(Decoder):
    """Reads each block at both alignments. One byte out, the words are far rougher, and often out of range.

    A slip may begin unseen at the end of a block, so a bad block takes the one before it along.
    """

    def __init__(
        self,
        byte_order: Literal["little", "big"] = "little",
        code_range: tuple[int, int] = (0, TOP_CODE),
        counts: bool = False,
    ) -> None:
        super().__init__(bytes_per_sample=2)
        # Fold counts fill the top four bits, so that any word is possible.
        self._low, self._high = (-(2**15), 2**15) if counts else code_range
        self._type = np.dtype(np.int16 if self._low < 0 else np.uint16).newbyteorder(byte_order)
        self._counts = counts
        self._held = b""
        self._alignment = 0
        self._waiting: Words | None = None

    def feed(self, data: bytes) -> list[Run]:
        data = self._held + data
        blocks = max(len(data) - 1, 0) // (2 * _BLOCK)  # the second alignment needs one more byte
        self._held = data[blocks * 2 * _BLOCK :]
        runs = [self._run(start, words) for start, words in consecutive(self._judge(data, blocks))]
        self.pending = len(self._held) // 2 + (0 if self._waiting is None else len(self._waiting))
        return runs

    def flush(self) -> list[Run]:
        tail = self._held[self._alignment :]
        words = np.frombuffer(tail, self._type, len(tail) // 2)
        self.tally.skipped_bytes += len(tail) % 2
        pieces = list(self._settle(words, good=int(self._roughness(words)) < _OUT_OF_RANGE))
        pieces += self._settle(words[:0], good=True)
        self._held, self._alignment, self.pending = b"", 0, 0
        self.timeline.break_off()
        return [self._run(start, words) for start, words in consecutive(pieces)]

    def _judge(self, data: bytes, blocks: int) -> Iterator[tuple[int, int, Words]]:
        if not blocks:
            return
        readings = np.stack([np.frombuffer(data, self._type, blocks * _BLOCK, at) for at in (0, 1)])
        readings = readings.reshape(2, blocks, _BLOCK)
        for block, roughness in enumerate(self._roughness(readings).T.tolist()):
            ours, other = roughness[self._alignment], roughness[1 - self._alignment]
            slipped = other * _SMOOTHER < ours and other < _OUT_OF_RANGE
            yield from self._settle(readings[self._alignment, block], ours < _OUT_OF_RANGE and not slipped)
            if slipped:
                self._alignment = 1 - self._alignment
                self.timeline.skip(self._alignment)  # every second byte lost is one more whole word

    def _settle(self, words: Words, good: bool) -> Iterator[tuple[int, int, Words]]:
        """Passes or drops the block that waits, by the verdict on the next one."""
        if good and self._waiting is not None:
            yield self.timeline.append(len(self._waiting)), len(self._waiting), self._waiting
        elif not good:
            lost = len(words) + (0 if self._waiting is None else len(self._waiting))
            self.timeline.skip(lost)
            self.tally.skipped_bytes += 2 * lost
        self._waiting = words if good and len(words) else None

    def _roughness(self, words: Words) -> Words:
        values = words.astype(np.int64)
        impossible = ((values < self._low) | (values > self._high)).any(axis=-1)
        roughness: Words = abs(np.diff(values)).sum(axis=-1) + impossible * _OUT_OF_RANGE
        return roughness

    def _run(self, start: int, blocks: list[Words]) -> Run:
        words = np.concatenate(blocks)
        if not self._counts:
            return Run(start, words)
        codes, counts = split_words(words.astype("<u2").tobytes())
        return Run(start, codes, np.frombuffer(counts, np.int8))


def byte_order_looks_wrong(values: Words) -> bool:
    """In the wrong order and one byte out, words are in range, but each has its neighbour's low byte."""
    high, low = np.divmod(values.astype(np.int64), 256)
    before, here, after = (log_roughness(256 * high + np.roll(low, lag)) for lag in (-1, 0, 1))
    return min(before, after) < here - CLEARLY_SMOOTHER


def log_roughness(values: Words) -> float:
    """On a log scale, so that the jumps at folds do not drown the rest."""
    return float(np.log1p(abs(np.diff(values, 3))).mean())
