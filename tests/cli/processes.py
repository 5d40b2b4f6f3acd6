"""pncd as real processes on loopback."""

import contextlib
import itertools
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.service.control import ask
from pncd.service.keys import create_key

PATIENCE = 90.0  # seconds; only a failing test waits this long
PNCD = (sys.executable, "-m", "pncd")
_hosts = itertools.count()


def wait_for(condition, what="a condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def free_address():
    """A loopback address of its own, so that tests running side by side cannot take each other's ports."""
    host = f"127.{1 + os.getpid() % 250}.{os.getpid() // 250 % 250}.{1 + next(_hosts) % 250}"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((host, 0))
        return f"{host}:{probe.getsockname()[1]}"


def endpoint(address):
    host, port = address.split(":")
    return host, int(port)


def noise(size, seed=0):
    return random.Random(f"{size} {seed}").randbytes(size)


def ssh_key(path, passphrase="", kind="ed25519"):
    """Returns the public key's type and text."""
    if not shutil.which("ssh-keygen"):
        pytest.skip("needs ssh-keygen")
    command = ["ssh-keygen", "-q", "-a", "1", "-t", kind, "-N", passphrase, "-C", path.name, "-f", path]
    subprocess.run(command, check=True)
    return " ".join(path.with_suffix(".pub").read_text().split()[:2])


class Process(subprocess.Popen):
    """Its output goes to files, so that it never blocks on a pipe."""

    def __init__(self, command, stem, **options):
        self._stem = stem
        self.control = f"{stem}.sock"
        with open(f"{stem}.out", "wb") as out, open(f"{stem}.err", "wb") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            super().__init__(command, start_new_session=True, **streams | options)

    @property
    def out(self):
        return Path(f"{self._stem}.out").read_bytes()

    @property
    def err(self):
        return Path(f"{self._stem}.err").read_text()

    def finish(self, expected=0):
        assert self.wait(PATIENCE) == expected, self.err
        assert "Traceback" not in self.err, self.err
        return self

    def stop(self):
        self.terminate()
        return self.finish()

    def status(self):
        """The daemon's snapshot, once it is up."""

        def answer():
            assert self.poll() is None, self.err
            with contextlib.suppress(PncdError):
                return ask(self.control)

        return wait_for(answer, "the control socket")

    def refusal(self, expected=1):
        """The single line with which it failed."""
        self.finish(expected)
        (line,) = self.err.splitlines()
        assert line.startswith("pncd: ")
        return line


class Site:
    """A scratch directory with a key, and the processes that run in it."""

    def __init__(self, directory):
        self.directory = directory
        self.key = directory / "pncd.key"
        self._processes = []
        create_key(str(self.key))

    def __truediv__(self, name):
        return self.directory / name

    def _stem(self):
        return self.directory / f"p{len(self._processes)}"

    def start(self, *arguments, env=(), wrapper=(), **options):
        variables = {**os.environ, "TMPDIR": str(self.directory), "PNCD_CONTROL_DIR": str(self / "run"), **dict(env)}
        command = [*wrapper, *PNCD, *map(str, arguments)]
        self._processes.append(Process(command, self._stem(), env=variables, cwd=self.directory, **options))
        return self._processes[-1]

    def node(self, *arguments, **options):
        return self.start(*arguments, "--key-file", self.key, "--control", f"{self._stem()}.sock", **options)

    def send(self, to, *arguments, **options):
        return self.node("send", "--to", to, *arguments, **options)

    def sink(self, *arguments, at=None, out="out", **options):
        return self._listener("receive", at, "--out", out, *arguments, **options)

    def relay(self, to, *arguments, at=None):
        return self._listener("relay", at, "--to", to, *arguments)

    def _listener(self, role, at, *arguments, **options):
        address = at or free_address()
        process = self.node(role, "--listen", address, *arguments, **options)
        process.address = address
        return process

    def file(self, name, size, seed=0):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(noise(size, seed))
        return path

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            for stream in (process.stdin, process.stdout):
                with contextlib.suppress(AttributeError, OSError):
                    stream.close()


@pytest.fixture
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("s"))  # short, for the sake of Unix sockets' paths
    yield site
    site.close()
