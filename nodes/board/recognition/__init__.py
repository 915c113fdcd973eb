"""Tells from a board's bytes which decoder reads them, and with what settings."""

from nodes.board.protocols.frames import FrameDecoder
from nodes.board.recognition.finding import Evidence, Finding, decoded
from nodes.board.recognition.lines import as_lines
from nodes.board.recognition.packets import as_packets
from nodes.board.recognition.words import as_codes, as_full_words, as_single_bytes

MOST_BYTES = 1 << 16  # that are looked at


def recognise(data: bytes) -> Finding:
    """The reading with the strongest evidence. `data` may begin and end anywhere."""
    data = data[-MOST_BYTES:]
    guesses = _as_frames, as_lines, as_packets, as_codes, as_single_bytes, as_full_words
    found = (guess(data) for guess in guesses)
    unknown = Finding("unknown bytes", Evidence.NONE)
    return max(filter(None, found), key=lambda finding: finding.evidence, default=unknown)


def _as_frames(data: bytes) -> Finding | None:
    decoder = FrameDecoder()
    if not (runs := decoded(decoder, data)):
        return None
    payload = "words" if decoder.bytes_per_sample >= 2 else "packed"
    counts = "with" if any(run.counts is not None for run in runs) else "without"
    return Finding(
        f"modstream's frames ({payload}), {counts} fold counts",
        Evidence.CHECKSUM,
        "frames",
        quality=1 - decoder.tally.skipped_bytes / len(data),
    )
