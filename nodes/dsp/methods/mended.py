"""Lets any method hold lock on a board that spoils samples, which by itself only `auto` can."""

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks
from nodes.dsp.methods.tracking.tracker import Tracker
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.tape import DOUBT, FAR_OFF, SPOILT, Method, Tape


class Mended:
    """The beam reads the samples first, and `method` gets its estimates in place of the spoilt ones."""

    def __init__(self, band: Band | None, method: Method) -> None:
        self._method, self._scout = method, Tracker(band, searches=True)
        # The mended samples, and the scout's own columns of the tape
        self._columns = Columns[tuple[Floats, Marks, Integers, Floats]](float, np.uint16, np.int64, float)
        self._seen = self._read = 0  # samples past the decided ones

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        self._columns.add(tape.wrapped[first + self._seen :])
        self._columns.drop(len(self._columns) - tape.size)
        mended, marks, folds, signal = self._columns.columns
        scouted, since = tape._replace(marks=marks, folds=folds, signal=signal), first + self._read
        read = self._scout.decode(scouted, board, since, final)
        spoilt = since + np.flatnonzero(marks[since:read] & (SPOILT | DOUBT) == SPOILT)
        mended[spoilt] = signal[spoilt] - folds[spoilt]
        end = self._method.decode(tape._replace(wrapped=mended).view(slice(read)), board, first, final)
        spoilt = first + np.flatnonzero(mended[first:end] != tape.wrapped[first:end])
        tape.marks[spoilt] |= marks[spoilt] & (SPOILT | FAR_OFF)
        self._seen, self._read = tape.size - end, read - end
        return end
