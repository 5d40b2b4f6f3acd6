"""Writes out the systemd unit, the sysusers file and the example settings that the package carries."""

import os
import re
import sys
from importlib import resources
from pathlib import Path

from pncd.errors import PncdError
from pncd.service.settings import ROLES

UNIT = "pncd@.service"
HOMES = ("/home", "/root", "/run/user")  # which the unit's ProtectHome hides from the service
TEMPORARY = ("/tmp", "/var/tmp")  # and its PrivateTmp


def install(root: str) -> list[tuple[Path, bool]]:
    """Each path, and whether it was written. Settings that exist are an administrator's, and are kept."""
    etc, packaged = Path(root, "etc"), Path(root, "lib/systemd/system", UNIT)
    unit = re.sub(r"(?m)^ExecStart=\S+", lambda _: f"ExecStart={_command_line()}", shipped(f"systemd/{UNIT}"))
    files = [(etc / f"pncd/{role}.yaml", example(role), False) for role in ROLES]
    # A copy under /etc would hide the Debian package's own unit from then on, with all its upgrades.
    if not (packaged.is_file() and packaged.read_bytes() == unit.encode()):
        files[:0] = [
            (etc / "systemd/system" / UNIT, unit, True),
            (etc / "sysusers.d/pncd.conf", shipped("systemd/pncd.sysusers"), True),
        ]
    umask = os.umask(0o022)  # the service's user must be able to read its settings
    try:
        return [(path, _write(path, text, replace)) for path, text, replace in files]
    finally:
        os.umask(umask)


def hidden_part() -> str | None:
    """A part of this installation that the service's sandbox would not let it see."""
    for path in (sys.executable, os.path.realpath(sys.executable), os.path.realpath(__file__)):
        if any(Path(path).is_relative_to(directory) for directory in HOMES + TEMPORARY):
            return path
    return None


def shipped(name: str) -> str:
    return resources.files("pncd.service").joinpath(f"shipped/{name}").read_text(encoding="utf-8")


def example(role: str) -> str:
    """The example with its data in the instance's state directory, since /etc is read-only to the service."""
    return re.sub(r"(?m)^(#?(?:out|outbox): )", rf"\1/var/lib/pncd/{role}/", shipped(f"config/{role}.yaml"))


def _command_line() -> str:
    script = Path(sys.argv[0]).absolute()
    words = [str(script)] if script.name == "pncd" and script.is_file() else [sys.executable, "-P", "-m", "pncd"]
    # -P keeps the working directory, where received files may be, off the path for imports.
    if not words[0].isprintable() or re.search(r"""["'\\$]""", words[0]):
        raise PncdError(f"systemd cannot run {words[0]}, for a special character in its path; install pncd elsewhere")
    return " ".join(f'"{word}"' if " " in word else word for word in words).replace("%", "%%")


def _write(path: Path, text: str, replace: bool) -> bool:
    if not replace and os.path.lexists(path):
        return False
    draft = path.with_name(f".{path.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise PncdError(f"cannot write {path}: {error.strerror}; run this as root, or give --root") from None
    return True
