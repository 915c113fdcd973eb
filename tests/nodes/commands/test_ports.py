"""The adapters here are stand-ins, described as pyserial describes real ones."""

import pytest
from click.testing import CliRunner
from serial.tools.list_ports_common import ListPortInfo

from nodes.commands import ports


def adapter(device, **facts):
    port = ListPortInfo(str(device), skip_link_detection=True)
    vars(port).update(facts)
    return port


@pytest.fixture
def listing(monkeypatch, tmp_path):
    def listed(*found):
        monkeypatch.setattr(ports.list_ports, "comports", lambda: found)
        monkeypatch.setattr(ports, "LINKS", tmp_path)
        return CliRunner().invoke(ports.ports, catch_exceptions=False).output

    return listed


def test_each_adapter_has_its_best_stable_name(listing, tmp_path):
    ftdi, clone = tmp_path / "ttyUSB2", tmp_path / "ttyUSB10"
    for link, device in {
        "by-id/usb-FTDI_A1": ftdi,
        "by-path/usb-0:1": ftdi,
        "by-path/usb-0:2": clone,
    }.items():
        device.touch()
        (tmp_path / link).parent.mkdir(exist_ok=True)
        (tmp_path / link).symlink_to(f"../{device.name}")
    facts = {"manufacturer": "FTDI", "product": "FT232R", "serial_number": "A1", "vid": 0x403, "pid": 0x6001}
    assert listing(
        adapter(clone, hwid="USB", description="USB\x1b[2J Serial"),
        adapter("ttyS0"),
        adapter(ftdi, hwid="USB", **facts),
    ).splitlines() == [
        str(ftdi),
        "    adapter      FTDI FT232R (USB 0403:6001)",
        "    serial no.   A1",
        f"    stable name  {tmp_path}/by-id/usb-FTDI_A1",
        str(clone),
        r"    adapter      USB\x1b[2J Serial",
        f"    stable name  {tmp_path}/by-path/usb-0:2",
        "With no adapter known: ttyS0",
    ]


def test_with_no_port_it_says_what_to_do(listing):
    assert "plug the adapter in" in listing()
