"""Real pncd processes on an emulated network."""

import compileall
import filecmp
import functools
import random
import subprocess
import sys

import pncd
from pncd.net.address import parse_address
from tests.netns.harness import PATIENCE, wait_for

PNCD = (sys.executable, "-m", "pncd")


@functools.cache
def _compile():
    """An installed package has its bytecode. A checkout under PYTHONDONTWRITEBYTECODE would start far slower."""
    compileall.compile_dir(pncd.__path__[0], quiet=2)


def same_content(original, copy):
    if original.is_dir():
        return copy.is_dir() and all(same_content(path, copy / path.name) for path in original.iterdir())
    return copy.is_file() and filecmp.cmp(original, copy, shallow=False)


class Nodes:
    """Starts the three roles with one key. Each node is named after its host, and stores into `out(host)`.

    None for an address leaves its flag out.
    """

    def __init__(self, network):
        _compile()
        self.directory = network.directory
        self._key = self.directory / "key"
        self._starting = []
        subprocess.run([*PNCD, "keygen", self._key], check=True, capture_output=True)

    def file(self, size=1_000_000, name="payload"):
        path = self.directory / name
        path.write_bytes(random.Random(name).randbytes(size))
        return path

    def out(self, host):
        path = self.directory / f"at-{host.name}"
        path.mkdir(exist_ok=True)
        return path

    def sink(self, host, listen, *flags, env=None):
        return self._listener(host, "receive", listen, "--out", self.out(host), *flags, env=env)

    def relay(self, host, listen, to, *flags, env=None):
        return self._listener(host, "relay", listen, "--to", to, *flags, env=env)

    def source(self, host, path, to, *flags, env=None, stdin=None):
        self.settle()
        return self._start(host, "send", path, *(["--to", to] if to else []), *flags, env=env, stdin=stdin)

    def settle(self):
        """Wait until every relay and sink has its socket."""
        for host, port, process in self._starting:
            wait_for(lambda h=host, n=port, p=process: h.listeners(n) or p.poll() is not None, "a listener")
            assert process.poll() in (None, 0), process.log.read_text()  # With --once, it may be done already.
        self._starting.clear()

    def expect_delivery(self, source, path, *hosts):
        assert source.wait(PATIENCE) == 0, source.log.read_text()
        assert [host.name for host in hosts if not same_content(path, self.out(host) / path.name)] == []

    def _listener(self, host, command, listen, *flags, env):
        process = self._start(host, command, *(["--listen", listen] if listen else []), *flags, env=env)
        self._starting.append((host, parse_address(listen or ":7077").port, process))
        return process

    def _start(self, host, *words, env, stdin=None):
        return host.start(*PNCD, *words, "--name", host.name, "--key-file", self._key, env=env, stdin=stdin)
