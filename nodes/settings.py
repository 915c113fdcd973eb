"""The settings that several nodes have: their types, and their checks."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import Annotated, Any

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt, ValidationError, WrapValidator

from stream import Node

REPEAT_SECONDS = 1.5  # of silence, after which a start command is taken to have been missed

_ESCAPES = {b"r": b"\r", b"n": b"\n", b"t": b"\t", b"\\": b"\\"}


def _explained(wanted: str, is_sound: Callable[[Any], bool] = bool) -> WrapValidator:
    """Says what is wanted in one sentence, where pydantic would complain of each member of the union."""

    def validate(given: Any, convert: Callable[[Any], Any]) -> Any:
        has_booleans = isinstance(given, list | tuple) and any(isinstance(one, bool) for one in given)
        try:
            if is_sound(value := convert(given)) and not has_booleans:
                return value
        except ValidationError:
            pass
        raise ValueError(f"should be {wanted}")

    return WrapValidator(validate)


Threshold = Annotated[
    PositiveFloat | tuple[PositiveFloat, ...],
    _explained("a positive number of volts, or a list with one for each channel"),
]
Bandwidth = Annotated[
    PositiveFloat | tuple[NonNegativeFloat, PositiveFloat],
    _explained(
        "a positive number of hertz, or [low, high] with low below high",
        lambda hertz: not isinstance(hertz, tuple) or hertz[0] < hertz[1],
    ),
]
Channels = Annotated[
    PositiveInt | tuple[PositiveInt, ...],
    _explained("a channel's number, counting from 1, or a list of them"),
]


def channel_places(channels: int | tuple[int, ...], count: int) -> int | list[int]:
    """The index that picks these channels out of `count`. One channel alone comes out shaped (n,)."""
    numbers = channels if isinstance(channels, tuple) else (channels,)
    if max(numbers) > count:
        raise ValueError(f"there is no channel {max(numbers)}: the input has {count}, numbered from 1")
    return [number - 1 for number in numbers] if len(numbers) > 1 else numbers[0] - 1


def channels_from(upstream: Sequence[Node]) -> int | None:
    """How many channels the input has, if the settings upstream tell it."""
    for node in built_in(upstream):
        if hasattr(node, "channel_count"):
            return int(node.channel_count())
    return None


def built_in(upstream: Sequence[Node]) -> Iterator[Node]:
    """The nodes upstream as far as the first of a user's, which may do anything to the stream."""
    return takewhile(lambda node: type(node).__module__.startswith("nodes."), upstream)


def command_bytes(text: str) -> bytes:
    r"""`text` as UTF-8, with \r, \n, \t, \\ and \xHH replaced by their bytes. Nothing is added.

    Raises ValueError for any other escape.
    """

    def unescape(match: re.Match[bytes]) -> bytes:
        if match["hex"]:
            return bytes([int(match["hex"], 16)])
        if match["other"] in _ESCAPES:
            return _ESCAPES[match["other"]]
        raise ValueError(
            f'cannot understand "{match[0].decode(errors="ignore")}" in the command "{text}": '
            r"the escapes are \r, \n, \t, \xHH with two hex digits, and \\ for a backslash"
        )

    return re.sub(rb"\\(?:x(?P<hex>[0-9a-fA-F]{2})|(?P<other>.?))", unescape, text.encode())


def check_commands(**commands: str) -> None:
    """Raises ValueError, with the name of the setting, for the first that has a bad escape."""
    for name, text in commands.items():
        try:
            command_bytes(text)
        except ValueError as error:
            raise ValueError(f'setting "{name}": {error}') from None
