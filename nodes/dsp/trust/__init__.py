"""The trust stage: it checks any method's folds against the samples, and marks doubts and breaks.

A method marks what it knows itself, such as a close choice or lost lock. It cannot know that the board was
over range, or that the signal it followed so smoothly has an edge in it.
"""

from nodes.dsp.trust.stage import judge, new_trust

__all__ = ["judge", "new_trust"]
