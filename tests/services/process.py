"""Child processes on loopback: free ports, logs, waiting and a sure end."""

import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path

HOST = "127.0.0.1"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Unavailable(Exception):
    """A service cannot be started on this machine."""


def require(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        raise Unavailable(f"not installed: {', '.join(missing)}")


_handed_out = set()


def free_port():
    while True:
        with socket.create_server((HOST, 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def wait_for(condition, what, seconds=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.05)
    return value


def get(url):
    """The status and the text of a page; status 0 if nothing answers."""
    try:
        return _get(url)
    except (OSError, HTTPException):
        return 0, ""


def _get(url):
    try:
        with _DIRECT.open(url, timeout=10) as page:
            return page.status, page.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Process:
    """A program whose output goes to a file, and which is killed when its `with` block ends."""

    def __init__(self, command, log, env=None):
        self.command, self.log_path, self.env = [str(part) for part in command], Path(log), env or {}
        self.child = None

    def start(self):
        with self.log_path.open("ab") as log:
            self.child = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | self.env
            )
        return self

    def stop(self, how=signal.SIGKILL):
        """End the program, and return its exit code."""
        self.child.send_signal(how)
        return self.child.wait(60)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for(self, condition, what, seconds=90):
        """As `wait_for`, but gives up, with the log, if the program ends."""

        def checked():
            if not (value := condition()) and self.child.poll() is not None:
                raise TimeoutError(f"exit code {self.child.returncode} before {what}")
            return value

        try:
            return wait_for(checked, what, seconds)
        except TimeoutError as error:
            raise TimeoutError(f"{error}; {self.log_path} ends:\n{self.log[-3000:]}") from None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.child is not None:
            self.stop()
