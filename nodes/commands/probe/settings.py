"""The decoder's settings for the config, from what the samples showed."""

from typing import Any

import numpy as np

from nodes.board.adc import TOP_CODE, Adc
from nodes.commands.probe.verdict import Verdict

DEFAULTS = {"sample_type": "uint16"}
SAME_STEP = 0.02  # within which the stated threshold stands


def decoder_settings(verdict: Verdict, threshold: float) -> dict[str, Any]:
    """All but the rate."""
    layout = {name: value for name, value in verdict.reading.settings.items() if DEFAULTS.get(name) != value}
    settings = ({"burst": verdict.burst} if verdict.burst else {}) | {"threshold": threshold} | layout
    values = verdict.values
    folding = [channel for channel in verdict.channels if channel.holds and channel.has_folds]
    if not len(values) or verdict.reading.decoder == "frames":
        return settings
    if values.dtype.kind != "f":
        settings |= _range_settings(verdict)
        # Volts are not known, so they are chosen to make a fold twice the threshold.
        scale = settings.get("scale", Adc.scale)
        if folding and abs(scale * folding[0].step / 2 / threshold - 1) > SAME_STEP:
            settings["scale"] = scale = float(f"{2 * threshold / folding[0].step:.5g}")
        if folding and "scale" in settings:
            settings["bias"] = round(float(scale * folding[0].middle), 4)
    scale = 1 if values.dtype.kind == "f" else settings.get("scale", Adc.scale)
    halves = [
        scale * each.step / 2 if any(each is other for other in folding) else threshold
        for each in verdict.channels
    ]
    thresholds = [
        float(f"{half:.4g}") if abs(half / threshold - 1) > SAME_STEP else threshold for half in halves
    ]
    return settings | {"threshold": thresholds if len(set(thresholds)) > 1 else thresholds[0]}


def _range_settings(verdict: Verdict) -> dict[str, Any]:
    """For the narrowest ADC that has these codes, as if it spanned the same volts as the paper's."""
    low, high = np.quantile(verdict.values, [0.001, 0.999], method="nearest").tolist()
    if 0 <= low <= high <= TOP_CODE:
        return {}
    is_signed = low < 0
    bits = max(max(high, ~low).bit_length() + is_signed, 12)
    lowest, scale = -(2 ** (bits - 1)) * is_signed, Adc.scale * (TOP_CODE + 1) / 2**bits
    settings: dict[str, Any] = {"scale": scale, "bias": 0.0 if is_signed else Adc.bias}
    layout = verdict.reading.settings
    has_range = "mask" in layout or "24" in layout.get("sample_type", "")  # which the decoder works out
    return settings if has_range else settings | {"code_range": (lowest, lowest + 2**bits - 1)}
