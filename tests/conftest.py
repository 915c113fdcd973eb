import os
import shutil
import signal
import socket
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.daemon import PATIENCE, Daemon

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that cannot be redistributed. Tests that need it skip where it is absent."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_runtime_folder():
    """Keeps the tests' daemons and the user's own out of each other's `modstream status`."""
    folder = tempfile.mkdtemp(prefix="modstream-test-")  # tmp_path is too long for a socket
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MODSTREAM_RUNTIME_DIR", folder)
        patch.delenv("NOTIFY_SOCKET", raising=False)
        yield
    shutil.rmtree(folder)


@pytest.fixture(scope="session", autouse=True)
def usual_signals():
    """`nohup make test &` ignores these two, and the processes that tests start would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.fixture
def daemon(tmp_path):
    """Starts `modstream run` on a config, given as a path or as text, and waits until it is ready."""
    started = []

    def start(config, *args, ready=True):
        if isinstance(config, str):
            text, config = config, tmp_path / f"graph{len(started)}.toml"
            config.write_text(text)
        started.append(process := Daemon("run", config, *args, cwd=tmp_path))
        if ready:
            process.wait_for("ready: ")
        return process

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def systemd(monkeypatch):
    """The socket on which systemd would hear from a daemon."""
    address = f"{os.environ['MODSTREAM_RUNTIME_DIR']}/systemd"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        manager.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        yield manager
    Path(address).unlink()


@pytest.fixture
def write_config(tmp_path):
    """Writes a config from `name="Type key=value ..."` arguments. A capitalised type comes from the kit."""
    shutil.copy(Path(__file__).parent / "stream" / "kit.py", tmp_path)

    def write(extra="", **nodes):
        tables = []
        for name, description in nodes.items():
            kind, *settings = description.split()
            kind = f"kit.py:{kind}" if kind[0].isupper() else kind
            tables.append("\n".join([f"[nodes.{name}]", f'type = "{kind}"', *settings]))
        path = tmp_path / "graph.toml"
        path.write_text("\n".join([*tables, extra]))
        return path

    return write
