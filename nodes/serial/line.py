"""What a serial port does alike on every system: its control lines, its rate's check, and sending."""

import threading
import time
from contextlib import suppress
from typing import Any, Literal

import serial

from nodes.serial.baud import check_rate

Rts = Literal[True, False, "send"]

SEND_SECONDS = 1.0  # for a driver to pass a command on, besides the command's own time on the wire
POLL_SECONDS = 0.001


class Line(serial.Serial):
    """Opened for this program alone. Reading never waits."""

    def __init__(self, device: str, baudrate: int, parity: str, dtr: bool, rts: Rts) -> None:
        self._is_steered, self._sending = rts == "send", threading.Lock()
        self._applied: tuple[int, str] | None = None
        super().__init__(None, baudrate, parity=parity, exclusive=True, timeout=0, write_timeout=0)
        self.port, self.dtr, self.rts = device, dtr, bool(rts) and not self._is_steered
        self.open()  # only now, or Windows would raise both lines first

    def write(self, data: Any) -> int:
        """Returns once the bytes have left. Raises TimeoutError, and discards them, if they do not."""
        wire_seconds = len(data) * (10 if self.parity == serial.PARITY_NONE else 11) / self.baudrate
        with self._sending:
            self._steer(True)
            try:
                self._hand_over(bytes(data), time.monotonic() + wire_seconds + SEND_SECONDS)
                time.sleep(wire_seconds + POLL_SECONDS)  # the adapter has a queue too, which we cannot see
            finally:
                self._steer(False)
        return len(data)

    def flush(self) -> None:
        """`write` has waited already. The system's own wait has no time limit."""

    def _hand_over(self, data: bytes, deadline: float) -> None:
        while (data := data and data[self._write_some(data) :]) or self.out_waiting:
            if time.monotonic() > deadline:
                self.reset_output_buffer()
                raise TimeoutError("the device does not take it")
            time.sleep(POLL_SECONDS)

    def _write_some(self, data: bytes) -> int:
        return super().write(data) or 0

    def _steer(self, is_sending: bool) -> None:
        if self._is_steered:
            with suppress(OSError):  # not every port has these lines
                self.rts = is_sending
                self.dtr = self.dtr  # Windows's own USB driver passes RTS on only with DTR

    def _reconfigure_port(self, force_update: bool = False) -> None:
        """pyserial calls this for any setting, even a timeout. Setting a rate again can garble a byte."""
        if (wanted := (self.baudrate, self.parity)) != self._applied:
            self._applied = None
            self._apply_settings()
            check_rate(self)
            self._applied = wanted

    def _apply_settings(self) -> None:
        super()._reconfigure_port()  # type: ignore[misc]
