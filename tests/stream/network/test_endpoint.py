import socket
from pathlib import Path

import pytest
import zmq

from stream.network import endpoint, keys
from tests.network import ANY_PORT


@pytest.fixture
def bind():
    context = zmq.Context()
    sockets = []

    def bind(address):
        sockets.append(context.socket(zmq.PUB))
        return endpoint.bind(sockets[-1], address)

    yield bind
    context.destroy(linger=0)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a relative ipc path is short enough wherever the tests run


@pytest.mark.parametrize("address", [ANY_PORT, "tcp://localhost:*"])
def test_a_free_port_is_picked_and_then_is_in_use(bind, address):
    bound = bind(address)
    assert bound.startswith("tcp://127.0.0.1:")
    with pytest.raises(ValueError, match=f"cannot bind {bound}: it is already in use"):
        bind(bound)


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("127.0.0.1:5555", "not an endpoint"),
        ("tcp://127.0.0.1", "not an endpoint"),
        ("ipc://", "not an endpoint"),
        ("tcp://127.0.0.1:70000", "no such port"),
        ("ipc:///" + "x" * 120, "choose a shorter one"),
        ("ipc://absent/socket", "folder does not exist"),
    ],
)
def test_a_bad_endpoint_names_the_remedy(bind, here, address, complaint):
    with pytest.raises(ValueError, match=complaint):
        bind(address)


def test_a_live_ipc_path_is_not_stolen(bind, here):
    bind("ipc://live")
    with pytest.raises(ValueError, match="already in use"):
        bind("ipc://live")


def test_a_dead_daemons_ipc_path_is_reused(bind, here):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("stale")
    assert bind("ipc://stale") == "ipc://stale"


def test_a_file_at_the_ipc_path_is_kept(bind, here):
    Path("notes").write_text("precious")
    with pytest.raises(ValueError, match="a file is in the way"):
        bind("ipc://notes")
    assert Path("notes").read_text() == "precious"


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "192.0.2.1", "127.0.0.1.example"])
def test_an_address_beyond_loopback_needs_keys_or_consent(tmp_path, host):
    address = f"tcp://{host}:5555"  # only checked, never opened
    public, secret = keys.create(tmp_path / "pair")
    with pytest.raises(ValueError, match=r"keygen.*insecure = true"):
        endpoint.check_bind(address)
    endpoint.check_bind(address, insecure=True)
    endpoint.check_bind(address, key=secret, allow=[public])


def test_keys_come_in_pairs(tmp_path):
    public, secret = keys.create(tmp_path / "pair")
    with pytest.raises(ValueError, match='"key" and "allow" go together'):
        endpoint.check_bind(ANY_PORT, key=secret)
    with pytest.raises(ValueError, match='"key" and "server_key" go together'):
        endpoint.check_connect("tcp://127.0.0.1:5555", server_key=public)


@pytest.mark.parametrize("address", ["tcp://*:5555", ANY_PORT, "tcp://127.0.0.1:*"])
def test_a_wildcard_cannot_be_connected_to(address):
    with pytest.raises(ValueError, match="name one host and port"):
        endpoint.check_connect(address)
