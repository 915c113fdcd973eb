"""The stage that checks any method's folds against the samples, a block at a time.

A method doubts what it knows itself, such as a close choice or lost lock. It cannot know that the board was
over range, or that the signal that it followed so smoothly has an edge in it.
"""

from nodes.dsp.jit import Table, step_kernel, table_of
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.smoothness import WINDOW
from nodes.dsp.pipeline.tape import GUARD, Tape
from nodes.dsp.trust.breaks import CLUSTER, Run, cut_at_doubts
from nodes.dsp.trust.edges import BLOCK, Edges, doubt_edges, new_edges
from nodes.dsp.trust.limits import LARGE_FLAW, doubt_over_range, doubt_overdriven


class Checks:
    def __init__(self, band: Band | None) -> None:
        self._edges, self._run, self._ahead = new_edges(band), table_of(Run), 0

    def advance(self, tape: Tape, board: Board, first: int, decoded: int, final: bool) -> int:
        """Adds marks from `first` on, and returns how far they are final."""
        checked = _check(tape, first + self._ahead, decoded, final, board, self._edges, self._run)
        end = decoded if final else max(checked - CLUSTER - 4 * GUARD, first)
        self._ahead = checked - end
        return end


@step_kernel
def _check(
    tape: Tape, at: int, decoded: int, final: bool, board: Board, edges: Edges, run: Table[Run]
) -> int:
    while at < decoded and (at + BLOCK + WINDOW <= decoded or final):
        end = min(at + BLOCK, decoded)
        outside = doubt_over_range(tape, at, end, decoded, board)
        doubt_edges(tape, at, end, decoded, board, edges)
        is_rough = max(edges.flaws[0], edges.flaws[1], edges.estimate[0].noise) > LARGE_FLAW
        if is_rough or outside:
            doubt_overdriven(tape, at, end, decoded, is_rough, edges.loudness)
        # The next block may still mark this one's last samples.
        cut_at_doubts(tape.marks, max(at - 2 * GUARD, 0), end if end == decoded else end - 2 * GUARD, run[0])
        at = end
    return at
