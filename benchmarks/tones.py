"""How well `tones` does on 500 samples with white noise.

python benchmarks/tones.py

All inputs are simulated. Frequencies are in bins.
"""

import numpy as np

from nodes.dsp import tones

COUNT, RECORDS = 500, 1_000
RANDOM = np.random.default_rng(0)


def found_in(bins: list[float], noise: float) -> list[float]:
    """The frequencies found among tones of amplitude 1, at random phases."""
    angles = 2 * np.pi * np.outer(np.arange(COUNT) / COUNT, bins) + RANDOM.uniform(0, 2 * np.pi, len(bins))
    samples = np.cos(angles).sum(axis=1) + RANDOM.normal(0, noise, COUNT)
    return sorted(tone.frequency for tone in tones(samples, rate=COUNT))


def main() -> None:
    apart, noise = [24.4, 83.6, 162.8], np.sqrt(0.5 / 100)
    errors = np.subtract([found_in(apart, noise) for _ in range(RECORDS)], apart)
    bound = 24 * noise**2 * COUNT / (COUNT**2 - 1) / (2 * np.pi) ** 2
    print("three tones at 20 dB, dB over the Cramér-Rao bound:", 10 * np.log10(np.mean(errors**2, 0) / bound))
    for name, bins, noise, records in (
        ("a tone of 0.6 of the noise's rms", [60.3], 1 / 0.6, RECORDS),
        ("two tones 0.6 bins apart at 37 dB", [24.4, 25.0], 0.01, RECORDS),
        ("noise alone", [], 1, 30 * RECORDS),
    ):
        right = sum(len(found_in(bins, noise)) == len(bins) for _ in range(records))
        print(f"{name}: the right number of tones in {right:,} of {records:,} records")


if __name__ == "__main__":
    main()
