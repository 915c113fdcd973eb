"""Lists the ways in which a board's bytes could be read. `modstream probe` then tries them on the signal."""

from collections.abc import Sequence

from nodes.board.protocols.frames import FrameDecoder
from nodes.board.recognition.lines import as_lines
from nodes.board.recognition.packets import as_packets
from nodes.board.recognition.reading import Evidence, Reading, Recognition
from nodes.board.recognition.words import as_words

MOST_BYTES = 1 << 16  # that are looked at


def recognise(data: bytes, datagrams: Sequence[bytes] = ()) -> Recognition:
    """`data` may begin and end anywhere. `datagrams` are the same bytes, if that is how they came."""
    data = data[-MOST_BYTES:]
    if found := _as_frames(data) or as_lines(data):
        return found
    if (packets := as_packets(data, datagrams)) and packets.evidence > Evidence.PERIOD:
        return packets
    words = as_words(data)
    if not packets:
        return words
    # The same bytes also come at even steps in a periodic signal, so either may be right.
    return packets._replace(readings=lambda: [*words.readings(), *packets.readings()], quality=words.quality)


def _as_frames(data: bytes) -> Recognition | None:
    decoder = FrameDecoder()
    if not (runs := decoder.feed(data)):
        return None
    payload = "words" if decoder.bytes_per_sample >= 2 else "packed"
    counts = "with" if any(run.counts is not None for run in runs) else "without"
    what = f"modstream's frames ({payload}), {counts} fold counts"
    quality = 1 - decoder.tally.skipped_bytes / len(data)
    return Recognition(what, Evidence.CHECKSUM, lambda: [Reading(what, "frames", {})], quality)
