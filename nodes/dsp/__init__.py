"""The reconstruction maths: arrays in, arrays out. The names in `__all__` are its public interface."""

from nodes.dsp import published
from nodes.dsp.combiner import Combined, combine
from nodes.dsp.informed import informed_lp
from nodes.dsp.line_spectrum import Tone, tones
from nodes.dsp.measurement import measure
from nodes.dsp.reasons import Reason
from nodes.dsp.restore.diagnosis import Diagnosis
from nodes.dsp.unfolder import METHODS, Unfolded, Unfolder, unfold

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
    "measure",
    "published",
    "tones",
    "unfold",
]
