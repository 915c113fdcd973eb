import re
import signal
from contextlib import closing

import pytest
from click.testing import CliRunner

from stream.cli import main
from stream.network import keys
from stream.network.publisher import Publisher
from tests.daemon import PATIENCE, Daemon
from tests.network import ANY_PORT, heard, ramp


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_tail_prints_until_it_is_stopped(stop):
    with closing(Publisher(ANY_PORT)) as publisher:
        tail = Daemon("tail", publisher.address, "--timeout", PATIENCE)
        heard(publisher, subscribers=1)
        publisher.send(ramp(102_400 - 256))
        tail.wait_for(r"1\.000 s +256 samples")
        assert tail.stop(stop) == 0
    assert tail.log.count("\n") == 1


def test_tail_with_keys_counts_its_lines_and_shows_losses(tmp_path):
    public, secret = keys.create(tmp_path / "pair")
    options = "--key", secret, "--server-key", public, "--interval", 0, "-n", 2, "--timeout", PATIENCE
    with closing(Publisher(ANY_PORT, key=secret, allow=[public])) as publisher:
        tail = Daemon("tail", publisher.address, *options)
        heard(publisher, subscribers=1)
        for start in 0, 300, 556:
            publisher.send(ramp(start))
        assert tail.wait() == 0
    assert re.findall(r"lost (\d+)", tail.log) == ["0", "44"]


def test_silence_and_a_bad_endpoint_fail_in_one_line():
    with closing(Publisher(ANY_PORT)) as publisher:
        for address, complaint in (publisher.address, "no samples from"), ("5555", "not an endpoint"):
            result = CliRunner().invoke(main, ["tail", address, "--timeout", "0.05"])
            assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
            assert complaint in result.stderr
