"""Sets the baud rates that have no constant on Linux, and checks that an adapter took the rate."""

import ctypes
import sys
from array import array
from contextlib import suppress
from typing import Any

TOLERANCE = 0.04  # a UART samples the last of a byte's 11 bits right only while it is under half a bit off

if sys.platform == "linux":
    import fcntl
    import termios

    from serial.serialposix import BOTHER, TCGETS2, TCSETS2

    _FLAGS, _INPUT_RATE, _OUTPUT_RATE = 2, 9, 10  # places in the kernel's termios2, as 32-bit words

    def _termios2(fd: int) -> "array[int]":
        words = array("I", bytes(64))
        fcntl.ioctl(fd, TCGETS2, words)
        return words

    def set_any_rate(fd: int, baudrate: int) -> None:
        """Asks the kernel directly, so it works the same with every C library."""
        words = _termios2(fd)
        # glibc 2.42 leaves an input rate of its own in CIBAUD. Without one, input follows output.
        words[_FLAGS] = words[_FLAGS] & ~(termios.CBAUD | termios.CIBAUD) | BOTHER
        words[_INPUT_RATE] = words[_OUTPUT_RATE] = min(baudrate, 2**32 - 1)
        fcntl.ioctl(fd, TCSETS2, words)


class WrongRate(ValueError):
    """The adapter accepted a baud rate, but runs at another."""


def check_rate(port: Any) -> None:
    """Raises WrongRate if the driver reports a rate too far from `port.baudrate`."""
    actual = _reported_rate(port)
    if actual and abs(actual - port.baudrate) > TOLERANCE * port.baudrate:
        raise WrongRate(
            f"the adapter runs at {actual:,} baud when it is asked for {port.baudrate:,}; "
            "choose a rate that it has, here and on the board, or use another adapter"
        )


def _reported_rate(port: Any) -> int | None:
    """None where the system does not tell."""
    if sys.platform == "linux":
        with suppress(OSError):
            return _termios2(port.fileno())[_OUTPUT_RATE]
    elif sys.platform == "win32":
        from serial import win32

        state = win32.DCB()
        if win32.GetCommState(port._port_handle, ctypes.byref(state)):
            return int(state.BaudRate)
    return None
