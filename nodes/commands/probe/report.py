"""What `probe` prints, and the config that it writes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nodes.board.recognition.reading import Evidence, Recognition
from nodes.commands.probe.verdict import Verdict
from nodes.dsp.pipeline.survey import WINDOW
from nodes.formats.capture import printable

DUMP_ROWS, ROW_BYTES, SHOWN_ATTEMPTS = 8, 16, 5
PATIENT_SECONDS = 2  # a longer wait for the first output is worth a note
REMARKS = {
    "rate": "samples a second: put in the board's true rate if you know it",
    "burst": "samples that the board takes before it stops to send them",
    "threshold": "volts: the board folds into ±threshold",
    "scale": "volts = code * scale - bias. Both are guesses: put in your ADC's",
    "bandwidth": "Hz: the highest frequency in your signal",
}


def dump(found: Recognition, data: bytes) -> Iterator[str]:
    """Some of the bytes, in the form that shows most."""
    if found.packets:
        for packet in found.packets:
            ends = [packet] if len(packet) <= 24 else [packet[:16], packet[-8:]]
            yield " ... ".join(end.hex(" ") for end in ends)
    elif found.evidence in (Evidence.TEXT, Evidence.NUMBERS):
        for line in data.splitlines()[1 : DUMP_ROWS + 1]:
            yield printable(line[:100].decode(errors="replace"))
    else:
        for at in range(0, min(len(data), DUMP_ROWS * ROW_BYTES), ROW_BYTES):
            row = data[at : at + ROW_BYTES]
            letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
            yield f"{at:04x}  {row.hex(' '):{3 * ROW_BYTES}} {letters}"


def attempts(tried: Sequence[Verdict]) -> Iterator[str]:
    yield "modstream's frames, lines of text, packets (with a sync, COBS or SLIP) and bare words"
    for verdict in tried[:SHOWN_ATTEMPTS]:
        yield printable(f"{verdict.reading.what}: {verdict.flaw or 'it explains the bytes less well'}")


def summary(verdict: Verdict) -> str:
    values, bursts = verdict.values, f", in bursts of {verdict.burst:,}" if verdict.burst else ""
    span = f", from {values.min():g} to {values.max():g}" if len(values) else ""
    return printable(f"{verdict.reading.what}{span}{bursts}")


def notes(verdict: Verdict, settings: Mapping[str, Any], bandwidth: Any, is_possible: bool) -> Iterator[str]:
    yield from map(printable, verdict.reading.guesses)
    if not all(channel.holds for channel in verdict.channels):
        yield 'the frames are sound, but their signal does not unfold. If they come in bursts, set "burst"'
    elif not any(channel.has_folds for channel in verdict.channels):
        yield "the signal did not fold: probe again with a larger one, to check the volts of a fold"
    if "scale" in settings:
        yield 'this is not the paper\'s ADC, so "scale" and "bias" are guesses: put in your own'
    elif verdict.values.dtype.kind != "f":
        yield 'codes become volts as on the paper\'s board: for another ADC, set "scale" and "bias"'
    volts = ", ".join(f"{each:g}" for each in np.atleast_1d(settings["threshold"]))
    yield f'"threshold" is taken as {volts} V: `modstream calibrate` measures it'
    if not verdict.burst and (wait := WINDOW / settings["rate"]) > PATIENT_SECONDS:
        yield f"at first nothing comes out for {wait:,.0f} s, while the unfolder checks {WINDOW:,} samples"
    if not bandwidth:
        yield 'set "bandwidth" if you know it: unfolding then starts sooner'
    elif not is_possible:
        yield f"--bandwidth is left out, because it must be below {settings['rate'] / 2:,.7g} Hz at this rate"


def config(port: Mapping[str, Any], verdict: Verdict, decoder: Mapping[str, Any], bandwidth: Any) -> str:
    unfolder = [_setting("bandwidth", bandwidth)] if bandwidth else [f"# {_setting('bandwidth', 3_500)}"]
    lines = [
        f"# Written by modstream probe, which heard {summary(verdict)}.",
        *(f"# Note: {printable(guess)}." for guess in verdict.reading.guesses),
        *_table("port", **port),
        *_table("frames", type=verdict.reading.decoder, input="port", **decoder),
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
    if key == "mask":
        text = f"0x{value:04X}"
    elif isinstance(value, int | float) and value >= 1_000 and value == int(value):
        text = f"{int(value):_}"
    else:
        text = json.dumps(value, ensure_ascii=False)
    return f"{key} = {text}" + (f"  # {REMARKS[key]}" if key in REMARKS else "")
