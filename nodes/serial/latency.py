"""An FTDI adapter holds bytes back until its latency timer runs out, which by default takes 16 ms."""

import struct
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

import serial

SHORT_MILLISECONDS = 2
LINUX_ADAPTERS = Path("/sys/bus/usb-serial/devices")
WINDOWS_ADAPTERS = r"SYSTEM\CurrentControlSet\Enum\FTDIBUS"
IOSSDATALAT = 0x80085400  # macOS's request to set the receive latency


def shorten_latency(port: serial.Serial) -> str | None:
    """Lowers the timer where the system allows it. Returns advice if it is known to be still long."""
    milliseconds, remedy = 0, ""
    if sys.platform == "linux":
        with suppress(ValueError):
            port.set_low_latency_mode(True)
        timer = LINUX_ADAPTERS / Path(str(port.port)).resolve().name / "latency_timer"
        with suppress(OSError):
            milliseconds, remedy = int(timer.read_text()), f"write 1 to {timer}"
    elif sys.platform == "darwin":
        import fcntl

        with suppress(OSError):
            fcntl.ioctl(port.fileno(), IOSSDATALAT, struct.pack("L", 1))
    elif sys.platform == "win32":
        milliseconds = _registered_timer(str(port.port).removeprefix("\\\\.\\").upper())
        remedy = "set its Latency Timer to 2 in Device Manager, under the port's advanced settings"
    if milliseconds <= SHORT_MILLISECONDS:
        return None
    return f"the adapter adds up to {milliseconds} ms of latency: {remedy}"


if sys.platform == "win32":
    import winreg

    def _registered_timer(name: str) -> int:
        """Milliseconds, or 0 if the port is not an FTDI's. Only an administrator can change it."""
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, WINDOWS_ADAPTERS) as adapters:
            for index in count():  # EnumKey raises after the last
                path = rf"{winreg.EnumKey(adapters, index)}\0000\Device Parameters"
                with suppress(OSError), winreg.OpenKey(adapters, path) as settings:
                    if winreg.QueryValueEx(settings, "PortName")[0] == name:
                        return int(winreg.QueryValueEx(settings, "LatencyTimer")[0])
        return 0
