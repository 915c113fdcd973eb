"""The reconstruction maths: arrays in, arrays out. The names in `__all__` are its public interface."""

from nodes.dsp import published
from nodes.dsp.analysis.intermodulation import intermodulation
from nodes.dsp.analysis.line_spectrum import Tone, tones
from nodes.dsp.analysis.measurement import measure
from nodes.dsp.combiner import Combined, combine
from nodes.dsp.methods.informed import informed_lp
from nodes.dsp.pipeline.unfolder import METHODS, Unfolded, Unfolder, unfold
from nodes.dsp.reasons import Reason
from nodes.dsp.restore.diagnosis import Diagnosis

__all__ = [
    "METHODS",
    "Combined",
    "Diagnosis",
    "Reason",
    "Tone",
    "Unfolded",
    "Unfolder",
    "combine",
    "informed_lp",
    "intermodulation",
    "measure",
    "published",
    "tones",
    "unfold",
]
