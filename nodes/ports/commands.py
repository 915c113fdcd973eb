"""Commands for a board, written as text with backslash escapes."""

import re

REPEAT_SECONDS = 1.5  # of silence, after which a start command is taken to have been missed

_ESCAPES = {b"r": b"\r", b"n": b"\n", b"t": b"\t", b"\\": b"\\"}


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
