"""The hardware as pure code: test signals, a model of the circuit, and the serial protocols."""

from nodes.board.circuit import PAPER_BOARD, Board
from nodes.board.experiments import EXPERIMENTS, Experiment
from nodes.board.record import Record
from nodes.board.signals import Signal

__all__ = ["EXPERIMENTS", "PAPER_BOARD", "Board", "Experiment", "Record", "Signal"]
