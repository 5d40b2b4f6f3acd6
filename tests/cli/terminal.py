"""A shell in a real terminal, whose screen can be read."""

import fcntl
import os
import re
import select
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

import pyte

PATIENCE = 90.0  # seconds; only a failing test waits this long


class Terminal:
    """Runs in the network namespace of the thread that makes it. With a `host_name`, it needs root."""

    def __init__(self, directory, host_name=None, columns=80, rows=24, env=()):
        self.screen = pyte.Screen(columns, rows)
        self._stream = pyte.ByteStream(self.screen)
        self._master, slave = os.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))
        shell = ["bash", "--norc", "--noprofile", "+o", "history"]
        named = ["unshare", "--uts", "bash", "-c", 'echo "$0" > /proc/sys/kernel/hostname && exec "$@"', host_name]
        variables = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "PNCD_CONTROL_DIR": str(Path(directory, "run")),
            "HOME": str(directory),
            "TERM": "xterm-256color",
            "LANG": "C.UTF-8",
            **dict(env),
        }
        self._shell = subprocess.Popen(
            ["setsid", "--ctty", *(named if host_name else []), "env", "PS1=$ ", *shell],
            cwd=directory,
            env=variables,
            stdin=slave,
            stdout=slave,
            stderr=slave,
        )
        os.close(slave)
        self.expect(r"\$")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for group in {os.tcgetpgrp(self._master), self._shell.pid} - {0}:
            os.killpg(group, signal.SIGKILL)
        self._shell.wait()
        os.close(self._master)

    @property
    def text(self):
        while select.select([self._master], [], [], 0)[0]:
            self._stream.feed(os.read(self._master, 1 << 16))
        return "\n".join(line.rstrip() for line in self.screen.display).rstrip()

    def type(self, line):
        os.write(self._master, f"{line}\n".encode())

    def interrupt(self):
        os.write(self._master, b"\x03")

    def expect(self, pattern):
        """Waits until the screen shows it. A space in the pattern matches the end of a line too."""
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(pattern.replace(" ", r"\s+"), self.text)):
            assert time.monotonic() < deadline, f"the screen does not show {pattern!r}:\n{self.text}"
            time.sleep(0.05)
        return found

    def exit_status(self):
        """Of the last command, once it has ended."""
        self.expect(r"\$\Z")
        self.type("echo status $?")
        return int(self.expect(r"status (\d+)\n\$\Z")[1])
