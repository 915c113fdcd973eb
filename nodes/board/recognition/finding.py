"""What a stream of bytes was taken for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from nodes.board.protocols.decoder import Decoder, Run

MOSTLY = 0.8  # lines and packets are lost and damaged, so no rule holds for all


class Evidence(IntEnum):
    """What speaks for a reading, from the weakest to the strongest."""

    NONE = 0
    SMOOTHNESS = 1  # the words make a signal
    PERIOD = 2  # the same bytes come at even steps, as they also do in a clipped, periodic signal
    RANGE = 3  # every word is one that a 12-bit board can send
    TEXT = 4
    COUNTER = 5
    NUMBERS = 6
    CHECKSUM = 7


@dataclass(frozen=True)
class Finding:
    """decoder, settings: the node that reads the bytes, if one does, and what it must be told.
    guesses: sentences on what the bytes could not settle.
    quality: near 1 at best. It ranks the same reading at two baud rates.
    packets: the bytes cut where each packet begins, if they have packets.
    """

    what: str
    evidence: Evidence
    decoder: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    guesses: tuple[str, ...] = ()
    quality: float = 1.0
    packets: tuple[bytes, ...] = ()


def decoded(decoder: Decoder, data: bytes) -> list[Run]:
    return decoder.feed(data) + decoder.flush()


def quality_of(roughness: float) -> float:
    """For a reading whose samples have this `log_roughness`."""
    return 1 - roughness / 10


def that_hold(guesses: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(guess for guess, holds in guesses.items() if holds)
