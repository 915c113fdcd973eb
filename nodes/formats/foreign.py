"""Names the formats that modstream does not read, and says what to save instead."""

import re

_AS_CSV = "save the waveform as CSV, on the instrument or in its maker's software"
_ISF = f"a Tektronix .isf waveform: {_AS_CSV}"

SIGNATURES = {
    rb"..:WFM#00": f"a Tektronix .wfm waveform: {_AS_CSV}",
    rb":WFM(P|PRE|O|OUTPRE):": _ISF,
    rb".{0,32}WAVEDESC": f"a LeCroy or Siglent binary waveform (.trc): {_AS_CSV}",
    rb"AG\d\d.{3}\0": f"a Keysight or Agilent .bin waveform: {_AS_CSV}",
    rb"RG\d\d.{3}\0": f"a Rigol .bin waveform: {_AS_CSV}",
    rb"\xa5\xa5..": f"a Rigol .wfm waveform: {_AS_CSV}",
    rb".{257}ustar": "a tar archive: unpack it first, or name it .sigmf if it is SigMF's",
    rb"Octave-1-[LB]": "Octave's own binary format: save it again with `save -v7`",
}
# For files that are not text, and have none of those signatures.
SUFFIXES = {
    ".wfm": f"an oscilloscope's .wfm waveform (Tektronix or Rigol): {_AS_CSV}",
    ".isf": _ISF,
    ".trc": f"a LeCroy .trc waveform: {_AS_CSV}",
    ".wdf": f"a Yokogawa .wdf waveform: {_AS_CSV}",
    ".psdata": "a PicoScope .psdata capture: save it as CSV or .mat in PicoScope",
    ".sal": "a Saleae .sal capture: export it as CSV in Logic",
    ".sr": "a sigrok .sr session: export it as CSV in PulseView",
    ".zip": "a ZIP archive: unpack it first",
}
UNKNOWN = (
    "not text, nor a format that modstream reads. If it is an oscilloscope's own, export it as CSV. "
    'Decode other firmware\'s bytes in a graph, from a "file" source with raw = true'
)


def by_signature(start: bytes) -> str | None:
    return next(
        (name for signature, name in SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None
    )


def what_binary_is(start: bytes, suffix: str) -> str:
    if re.match(rb"#[1-9]\d", start):
        return "an instrument's binary SCPI block: ask for ASCII, as with :WAVeform:FORMat ASCii"
    return SUFFIXES.get(suffix, UNKNOWN)
