from contextlib import closing

import pytest
import zmq.auth
from click.testing import CliRunner

from stream import subscribe
from stream.cli import main
from stream.network import keys
from stream.network.publisher import Publisher
from tests.daemon import PATIENCE, eventually
from tests.network import ANY_PORT, heard, ramp


def test_keygen_makes_private_standard_files_and_never_overwrites(tmp_path):
    name, secret = str(tmp_path / "keys" / "lab.1"), tmp_path / "keys" / "lab.1.key_secret"
    assert CliRunner().invoke(main, ["keygen", name]).exit_code == 0
    pair = zmq.auth.load_certificate(secret)
    assert keys.read_pair(secret) == pair
    assert zmq.auth.load_certificate(f"{name}.key") == (pair[0], None)
    assert secret.stat().st_mode & 0o777 == 0o600

    again = CliRunner().invoke(main, ["keygen", name])
    assert again.exit_code == 1
    assert "exists already" in again.stderr
    assert keys.read_pair(secret) == pair


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_from_pyzmq_reads_however_it_was_saved(tmp_path, encoding):
    made, _ = zmq.auth.create_certificates(tmp_path, "theirs")
    with open(made) as file:  # noqa: PTH123
        (tmp_path / "saved.key").write_text(file.read(), encoding, newline="\r\n")
    assert keys.read_public(tmp_path / "saved.key") == zmq.auth.load_certificate(made)[0]


def test_the_wrong_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"holds no \.key file"):
        keys.read_allowed([tmp_path])
    public, _ = keys.create(tmp_path / "pair")
    with pytest.raises(ValueError, match=r"pair\.key holds no secret key"):
        keys.read_pair(public)
    with pytest.raises(ValueError, match=r"cannot read the key .*absent"):
        keys.read_public(tmp_path / "absent")


def complaint(subscription):
    with pytest.raises(TimeoutError) as silence:
        next(subscription)
    return str(silence.value)


def test_only_an_allowed_key_gets_samples(tmp_path, caplog):
    server_public, server_secret = keys.create(tmp_path / "daemon")
    _, friend_secret = keys.create(tmp_path / "allowed" / "friend")
    _, stranger_secret = keys.create(tmp_path / "stranger")
    with (
        closing(Publisher(ANY_PORT, key=server_secret, allow=[tmp_path / "allowed"])) as publisher,
        subscribe(publisher.address, PATIENCE, key=friend_secret, server_key=server_public) as friend,
        subscribe(publisher.address, 0.05, key=stranger_secret, server_key=server_public) as stranger,
        subscribe(publisher.address, 0.05) as keyless,
    ):
        heard(publisher, subscribers=1)
        eventually(lambda: "refuses our key" in complaint(stranger))
        eventually(lambda: "handshake fails" in complaint(keyless))
        publisher.send(ramp(0))
        assert next(friend).end == 256
        assert "no samples" in complaint(stranger)
        assert "no samples" in complaint(keyless)
        heard(publisher, subscribers=1)
    assert "refused 127.0.0.1" in caplog.text
