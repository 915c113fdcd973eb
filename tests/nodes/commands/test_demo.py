import re
import socket
from urllib.request import ProxyHandler, build_opener

import pytest
from click.testing import CliRunner

import nodes.commands.demo
from stream import subscribe
from stream.cli import main
from tests.daemon import PATIENCE, Daemon

ANY_PORTS = ["--endpoint", "tcp://127.0.0.1:0", "--scope-port", "0"]


def demo(*options):
    return CliRunner().invoke(main, ["demo", "--seconds", "0.5", *options])


def test_it_serves_what_it_announces_and_sums_up_at_ctrl_c(tmp_path):
    process = Daemon("demo", *ANY_PORTS, cwd=tmp_path)
    try:
        with build_opener(ProxyHandler({})).open(process.wait_for(r"Scope: +(\S+)")[1]) as page:
            assert page.headers.get_content_type() == "text/html"
        with subscribe(process.wait_for(r"modstream tail (\S+)")[1], timeout=PATIENCE) as subscription:
            assert next(subscription).meta["method"] == "auto"
        process.wait_for(r"locked +peak \d")
        assert process.stop() == 0
    finally:
        process.kill()
    assert re.search(r": ([1-9][\d,]+) of \1 samples on the right fold", process.log)


@pytest.mark.parametrize(("asked_for", "exit_code"), [(False, 0), (True, 1)])
def test_a_taken_port_is_avoided_unless_it_was_asked_for(monkeypatch, asked_for, exit_code):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(nodes.commands.demo, "PUBLISH_PORT", port)
        result = demo(
            "--method", "lp", "--scope-port", "0", *["--endpoint", f"tcp://127.0.0.1:{port}"] * asked_for
        )
    assert result.exit_code == exit_code
    assert (str(port) if asked_for else "51,200 of 51,200 samples") in result.output


def test_the_summary_owns_up_to_wrong_samples():
    result = demo("--method", "counts", *ANY_PORTS)
    wrong, trusted = (
        int(n.replace(",", "")) for n in re.search(r"(\S+) wrong \((\S+)", result.output).groups()
    )
    assert 0.04 < wrong / 51_200 < 0.06
    assert result.exit_code == (1 if trusted else 0)
