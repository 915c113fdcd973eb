"""The hardware as pure code: test signals, a model of the circuit, and the serial protocols."""

from nodes.board.circuit import Board, Record
from nodes.board.experiments import EXPERIMENTS, Experiment
from nodes.board.signals import Signal

__all__ = ["EXPERIMENTS", "Board", "Experiment", "Record", "Signal"]
