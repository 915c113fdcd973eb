"""The signal's model, an autoregression, as the filter that turns the signal into white noise."""

import numpy as np

from nodes.dsp.jit import Floats


def whitener_for(covariance: Floats) -> Floats:
    """The inverse Cholesky factor: row k whitens sample k, given the k samples before it."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
