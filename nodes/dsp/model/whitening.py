"""The autoregression of a signal, from its covariance."""

import numpy as np
from scipy.linalg import lapack

from nodes.dsp.jit import Floats


def whitener_for(covariance: Floats) -> Floats:
    """The inverse Cholesky factor: row k whitens sample k, given the k before it."""
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0])
