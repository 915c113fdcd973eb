"""One signal, folded at two thresholds."""

import numpy as np

PAIR = (0.25, 0.3)  # a divisor of 0.1 V, and a combined threshold of 1.5 V
INDEX = np.arange(8_000)
WHITE = np.random.default_rng(0).uniform(-1.4, 1.4, INDEX.size)
LOUD = 3 * np.sin(1.4 * INDEX) + 2 * np.sin(0.83 * INDEX + 1)  # below a quarter of the rate


def folded_twice(signal, thresholds=PAIR, noise=0.0):
    """`signal` may have a column for each channel."""
    limits = np.asarray(thresholds)
    y = (np.c_[signal] + limits) % (2 * limits) - limits
    return y + np.random.default_rng(1).normal(0, noise, y.shape)
