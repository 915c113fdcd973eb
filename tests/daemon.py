"""The `modstream` command as a real process."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request

from stream.observe.presence import statuses

PATIENCE = 400  # seconds: only a broken test waits this long, and numba may have to compile


class Daemon:
    """`log` is all that it has printed, on either stream."""

    def __init__(self, *args, cwd=None):
        command = [sys.executable, "-P", "-u", "-m", "stream", *map(str, args)]
        tidy = os.environ | {"TMPDIR": os.environ["MODSTREAM_RUNTIME_DIR"]}  # a killed daemon leaves a folder
        self.process = subprocess.Popen(
            command, cwd=cwd, env=tidy, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.pid = self.process.pid
        self.log = ""
        self._ended = False
        self._changed = threading.Condition()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                with self._changed:
                    self.log += line
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for(self, pattern):
        """The first match in the log, once there is one."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended or re.search(pattern, self.log), PATIENCE)
        found = re.search(pattern, self.log)
        assert found, f"no {pattern!r} in:\n{self.log}"
        return found

    def status(self):
        return next(status for status in statuses() if status["pid"] == self.pid)

    def wait(self):
        """The exit code, once it and its children have ended."""
        with self._changed:
            assert self._changed.wait_for(lambda: self._ended, PATIENCE), f"it hangs after:\n{self.log}"
        return self.process.wait()

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


def eventually(condition):
    """The condition's first true value, for what can only be polled, such as a figure in the status."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return value


def get(url):
    """The status and the text of a page, past any proxy."""
    try:
        answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.read().decode()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
