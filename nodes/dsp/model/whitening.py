"""The autoregression of a signal, from its covariance."""

import numpy as np

from nodes.dsp.jit import Floats


def whitener_for(covariance: Floats) -> Floats:
    """The inverse Cholesky factor: row k whitens sample k, given the k before it."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
