"""Bare words, with nothing to mark where one begins."""

from collections.abc import Iterator

import numpy as np

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.decoder import Decoder, Unpacked
from nodes.board.protocols.frames import split_words
from nodes.board.protocols.samples import SampleFormat, Words

_BLOCK = 32  # words judged together
_SMOOTHER = 4  # another alignment takes over when it is this many times smoother
CLEARLY_SMOOTHER = 0.1  # in mean log roughness: several times what chance gives a few thousand samples


class WordDecoder(Decoder[Words]):
    """Reads each block at every alignment. A byte out, the words are far rougher, and often out of range.

    A slip may begin unseen at the end of a block, so a bad block takes the one before it along.
    With `counts`, the top four bits of a 16-bit word are its fold count.
    """

    def __init__(
        self,
        form: SampleFormat | None = None,
        code_range: tuple[int, int] = (0, TOP_CODE),
        counts: bool = False,
    ) -> None:
        self._form = form = form or SampleFormat()
        if counts and (form.size != 2 or form.mask):
            raise ValueError('"counts" needs 16-bit words, and no "mask"')
        super().__init__(bytes_per_sample=form.size)
        if counts:  # then any word is possible, and the counts' sign keeps the words smooth
            self._form = SampleFormat("int16", form.byte_order)
        self._low, self._high = self._form.code_range if counts else code_range
        self._counts = counts
        self._held = b""
        self._alignment = 0
        self._waiting: Words | None = None

    def _scan(self, data: bytes) -> Iterator[tuple[int, int, Words]]:
        data, size = self._held + data, self._form.size
        blocks = max(len(data) - size + 1, 0) // (size * _BLOCK)  # the last alignment needs the most bytes
        used = blocks * size * _BLOCK
        self._held = data[used:]
        if blocks:
            readings = np.stack([self._form.words(data[at : at + used]) for at in range(size)])
            yield from self._judge(readings.reshape(size, blocks, _BLOCK))
        self.pending = len(self._held) // size + (0 if self._waiting is None else len(self._waiting))

    def _scan_rest(self) -> Iterator[tuple[int, int, Words]]:
        tail = self._held[self._alignment :]
        words = self._form.words(tail)
        self.tally.skipped_bytes += len(tail) % self._form.size
        yield from self._settle(words, is_good=self._roughness(words).item() < np.inf)
        yield from self._settle(words[:0], is_good=True)
        self._held, self._alignment, self.pending = b"", 0, 0

    def _judge(self, readings: Words) -> Iterator[tuple[int, int, Words]]:
        for block, roughness in enumerate(self._roughness(readings).T.tolist()):
            ours, least = roughness[self._alignment], min(roughness)
            has_slipped = least * _SMOOTHER < ours
            yield from self._settle(readings[self._alignment, block], ours < np.inf and not has_slipped)
            if has_slipped:
                before, self._alignment = self._alignment, roughness.index(least)
                self.timeline.skip(self._alignment > before)  # the bytes lost have added up to one more word

    def _settle(self, words: Words, is_good: bool) -> Iterator[tuple[int, int, Words]]:
        """Passes or drops the block that waits, by the verdict on the next one."""
        if is_good and self._waiting is not None:
            yield self.timeline.append(len(self._waiting)), len(self._waiting), self._waiting
        elif not is_good:
            lost = len(words) + (0 if self._waiting is None else len(self._waiting))
            self.timeline.skip(lost)
            self.tally.skipped_bytes += self._form.size * lost
        self._waiting = words if is_good and len(words) else None

    def _roughness(self, words: Words) -> Words:
        """Infinite if a code is impossible. Bits outside the mask are mostly steady, so they count too."""
        codes = self._form.codes(words).astype(np.int64)
        roughness = _typical_bend(codes)
        if self._form.mask:
            roughness = np.sqrt(roughness * _typical_bend(words.astype(np.int64)))
        return np.where(((codes < self._low) | (codes > self._high)).any(axis=-1), np.inf, roughness)

    def _unpack(self, pieces: list[Words]) -> Unpacked:
        words = np.concatenate(pieces)
        if not self._counts:
            return self._form.codes(words), None
        codes, counts = split_words(words.astype("<u2").tobytes())
        return codes, np.frombuffer(counts, np.int8)


def _typical_bend(values: Words) -> Words:
    """A geometric mean, so that the jumps at folds do not drown the rest."""
    steps = values[..., 1:] - values[..., :-1]
    bends = abs(steps[..., 1:] - steps[..., :-1])
    return np.asarray(np.exp(np.log1p(bends).sum(axis=-1) / (_BLOCK - 2)))


def byte_order_looks_wrong(values: Words) -> bool:
    """In the wrong order and one byte out, words are in range, but each has its neighbour's low byte."""
    high, low = np.divmod(values.astype(np.int64), 256)
    before, here, after = (log_roughness(256 * high + np.roll(low, lag)) for lag in (-1, 0, 1))
    return min(before, after) < here - CLEARLY_SMOOTHER


def log_roughness(values: Words) -> float:
    """On a log scale, so that the jumps at folds do not drown the rest."""
    return float(np.log1p(abs(np.diff(values, 3))).mean())
