"""What `probe` prints, and the config that it writes."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from nodes.board.recognition.finding import Evidence, Finding
from nodes.formats.capture import printable

DUMP_ROWS, ROW_BYTES = 8, 16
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
