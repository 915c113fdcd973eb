"""What `probe` prints, and the config that it writes."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from nodes.board.recognition.finding import Evidence, Finding
from nodes.dsp.pipeline.survey import WINDOW
from nodes.formats.capture import printable

DUMP_ROWS, ROW_BYTES = 8, 16
PATIENT_SECONDS = 2  # a longer wait for the first output is worth a note
REMARKS = {
    "rate": "samples a second, as measured: put in the board's true rate if you know it",
    "threshold": "volts: the board folds into ±threshold",
    "scale": "volts = code * scale - bias. Both are guesses: put in your ADC's",
    "bandwidth": "Hz: the highest frequency in your signal",
}


def dump(finding: Finding, data: bytes) -> Iterator[str]:
    """Some of the bytes, in the form that shows most."""
    if finding.packets:
        for packet in finding.packets:
            ends = [packet] if len(packet) <= 24 else [packet[:16], packet[-8:]]
            yield " ... ".join(end.hex(" ") for end in ends)
    elif finding.evidence == Evidence.TEXT:
        for line in data.splitlines()[1 : DUMP_ROWS + 1]:
            yield printable(line[:100].decode(errors="replace"))
    else:
        for at in range(0, min(len(data), DUMP_ROWS * ROW_BYTES), ROW_BYTES):
            row = data[at : at + ROW_BYTES]
            letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
            yield f"{at:04x}  {row.hex(' '):{3 * ROW_BYTES}} {letters}"


def notes(finding: Finding, settings: Mapping[str, Any], bandwidth: Any, is_possible: bool) -> Iterator[str]:
    yield from finding.guesses
    if "scale" in settings:
        yield 'the codes are not the paper\'s 12 bits, so "scale" and "bias" are guesses: put in your ADC\'s'
    elif not settings.get("volts"):
        yield 'codes become volts as on the paper\'s board: for another ADC, set "scale" and "bias"'
    yield f'"threshold" is taken as {settings["threshold"]:g} V: `modstream calibrate` measures it'
    if (wait := WINDOW / settings["rate"]) > PATIENT_SECONDS:
        yield f"at first nothing comes out for {wait:,.0f} s, while the unfolder checks {WINDOW:,} samples"
    if not bandwidth:
        yield 'set "bandwidth" if you know it: unfolding then starts sooner'
    elif not is_possible:
        yield f"--bandwidth is left out, because it must be below {settings['rate'] / 2:,.7g} Hz at this rate"


def config(port: Mapping[str, Any], finding: Finding, decoder: Mapping[str, Any], bandwidth: Any) -> str:
    unfolder = [_setting("bandwidth", bandwidth)] if bandwidth else [f"# {_setting('bandwidth', 3_500)}"]
    lines = [
        f"# Written by modstream probe, which heard {finding.what}.",
        *(f"# Note: {guess}." for guess in finding.guesses),
        *_table("port", type="serial", **port),
        *_table("frames", type=finding.decoder, input="port", **decoder),
        *_table("unfold", type="auto", input="frames"),
        *unfolder,
        "# restore = true  # learn the board's true levels and settling, and correct for them",
        *_table("out", type="publish", input="unfold", endpoint="tcp://127.0.0.1:5555"),
        *_table("console", type="console", input="unfold"),
    ]
    return "\n".join(lines) + "\n"


def _table(name: str, **settings: Any) -> list[str]:
    return ["", f"[nodes.{name}]", *(_setting(key, value) for key, value in settings.items())]


def _setting(key: str, value: Any) -> str:
    """JSON's strings, lists and booleans are TOML's too."""
    if isinstance(value, int | float) and value >= 1_000 and value == int(value):
        text = f"{int(value):_}"
    else:
        text = json.dumps(value, ensure_ascii=False)
    return f"{key} = {text}" + (f"  # {REMARKS[key]}" if key in REMARKS else "")
