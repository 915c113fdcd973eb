"""Compiles the kernels on two cores, a half on each. The tests' two workers would each compile them all."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from nodes.dsp import METHODS, unfold
from nodes.dsp.restore.calibration import calibrate

RATE = 102_400.0
VOLTS = 5 * np.sin(0.05 * np.arange(8_000))
FOLDS = np.rint(VOLTS / 2).astype(np.int64)
FOLDED = VOLTS - 2 * FOLDS


def methods():
    for method in METHODS:
        unfold(FOLDED, 1.0, RATE, 2_500, method, FOLDS.astype(np.int8))
    noise = np.random.default_rng(0).uniform(-1, 1, 500)  # only a hard signal needs the beam
    unfold(noise, 1.0, RATE, 2_500)


def restoration():
    calibrate(FOLDED, FOLDS, np.ones(FOLDS.size, bool), 2.0, RATE)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(methods), pool.submit(restoration)]:
            job.result()
