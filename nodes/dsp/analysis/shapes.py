"""Tells a sine, however noisy or clipped, from the signals whose figures would mean nothing."""

import numpy as np
from scipy import special

from nodes.dsp.analysis.harmonics import ORDERS, Periodic
from nodes.dsp.analysis.sines import Record, Sine, aliased, stands_out
from nodes.dsp.jit import Flags, Floats

COMPARABLE = 1 / 16  # of the sine's power, so a quarter of its amplitude: more is a signal and not a flaw
FALSE_REFUSAL = 1e-6  # the chance that the noise on a steady sine passes for modulation
MOST_MODULATION = 0.01  # of the sine's power, so 10 % RMS in amplitude or 0.1 radians in phase
MODULATED_SHARE = 0.3  # of the misfit's power: with less, the noise sets the figures and not the modulation
LEAST_FLANKS = 0.01  # of the samples, which a sine of 30 times the range has in the range's middle half
CREST = 0.9  # of the amplitude: beyond this, a clipped sine is on its rail
MOST_UNEXPLAINED = 0.1  # of the harmonics' power: with more, clipping is not their cause
FOLD_STEPS = 0.55, 1.15  # of the samples' range, which a board's overshoot widens
HALF_STEPS = 0.1  # kinks of about half a step, for each jump: folds give none, and other signals about 0.3
LOOK_FOLDED = "the samples look folded: unfold them first"


class NotASine(ValueError):
    """Figures for any other signal would look plausible, and mean nothing."""


class StillFolded(NotASine):
    def __init__(self, refusal: str) -> None:
        super().__init__(f"{refusal}, and {LOOK_FOLDED}")


def check_shape(periodic: Periodic, rest: Floats, tones: list[Sine], record: Record) -> None:
    """Harmonics count even beyond the band, or a band would hide that a wave is square, or still folded."""
    power, noise = periodic.powers[0], periodic.misfit.var()
    distortion = (periodic.powers - noise * periodic.noise_gains)[1:].sum()
    if distortion > COMPARABLE * power and stands_out(distortion, noise, record):
        raise NotASine(
            f"its harmonics are {np.sqrt(distortion / power):.0%} of its fundamental, "
            "as in a square wave, or two tones of which one is a multiple of the other"
        )
    for tone in tones:
        beats = np.abs(aliased(tone.frequency * ORDERS[1:]) - periodic.frequencies[0]) * record.spans.max()
        if tone.wave.var() > power / COMPARABLE and beats.min() < 0.5:
            raise NotASine("it is a harmonic of a stronger tone")
    # Noise is as strong at the crests as at the crossings. A change of amplitude or of phase is not.
    contrast = 2 * rest**2 * np.cos(2 * periodic.angle)
    is_sure = contrast.sum() ** 2 > special.chdtri(1, FALSE_REFUSAL) * (contrast @ contrast)
    # Nor is the error of rounding a sine to a few codes, but that is at most half a code.
    rounding = (np.diff(np.unique(record.values)).min() / 2) ** 2
    if is_sure and abs(contrast.mean()) > max(
        MOST_MODULATION * power, MODULATED_SHARE * rest.var(), rounding
    ):
        raise NotASine(
            f"its {'amplitude' if contrast.mean() > 0 else 'phase'} changes, "
            "as in a keyed or modulated signal, or where samples were lost with no gap to show it"
        )


def is_clipped(periodic: Periodic, record: Record) -> bool:
    """Whether a sine between two rails explains the harmonics. A square wave has no flanks to fit one to."""
    y, cos = record.centred(record.values), np.cos(periodic.angle)
    if not cos.min() < -CREST < CREST < cos.max():
        return False
    low, high = np.median(y[cos < -CREST]), np.median(y[cos > CREST])
    flanks = _in_middle(y, low, high)
    if flanks.sum() < max(LEAST_FLANKS * len(y), 2):
        return False
    line = np.linalg.lstsq(np.vander(cos[flanks], 2), y[flanks], rcond=None)[0]
    unexplained = (y - np.polyval(line, cos).clip(low, high)).var() - periodic.misfit.var()
    distortion = periodic.powers[1:].sum()
    return bool(unexplained < MOST_UNEXPLAINED * distortion and periodic.misfit.var() < distortion)


def looks_folded(values: Floats) -> bool:
    """Whether the samples cross their range smoothly, and jump back by one and the same step."""
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = np.nanmin(values), np.nanmax(values)
    kinks = np.abs(np.diff(values, 2))  # a fold shows as its step, whatever the slope
    jumps = kinks[kinks > (high - low) / 2]
    if not len(jumps) or _in_middle(values, low, high).sum() < np.isfinite(values).sum() / 10:
        return False
    step = np.median(jumps)
    halves = np.count_nonzero(np.abs(kinks / step - 0.5) < 0.1)
    return bool(FOLD_STEPS[0] < step / (high - low) < FOLD_STEPS[1] and halves < HALF_STEPS * len(jumps))


def _in_middle(values: Floats, low: float, high: float) -> Flags:
    return np.abs(values - (low + high) / 2) < (high - low) / 4
