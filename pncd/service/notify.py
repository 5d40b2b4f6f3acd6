"""Readiness, status and the watchdog for systemd, by the protocol of sd_notify(3)."""

import contextlib
import os
import socket

from pncd.errors import printable


class Notifier:
    """Does nothing unless a service manager is listening. Takes its variables, so that a hook cannot inherit them."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        ours = os.environ.pop("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self.listening = bool(address)
        self.watchdog = int(microseconds) / 1e6 if ours and microseconds.isdecimal() else 0.0  # seconds; 0 is none

    def send(self, **assignments: object) -> None:
        if not self.listening:
            return
        message = "\n".join(f"{name}={printable(str(value))}" for name, value in assignments.items())
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(0.5)  # a manager that is busy at boot must still hear READY, yet not stall us
            channel.sendto(message.encode(), self._address)
