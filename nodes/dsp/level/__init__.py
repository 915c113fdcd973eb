"""The level stage. Modulo samples fix a stretch only up to a whole number of folds, and this finds it.

The level is known from the board's counts, or from a start in range. Otherwise it is assumed from the mean
at each break, and held by continuity until the next.
"""

from nodes.dsp.level.stage import LevelRule, new_level, settle

__all__ = ["LevelRule", "new_level", "settle"]
