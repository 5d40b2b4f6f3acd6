"""What the systemd unit keeps an instance from reading and writing, and how an administrator allows it.

`foresee` works that out from the unit's files, for `pncd check`. `require_access` tries it from inside the sandbox.
Both give the same advice.
"""

import contextlib
import os
import pwd
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pncd.errors import PncdError
from pncd.service import kinds
from pncd.service.install import HOMES, TEMPORARY, UNIT, shipped
from pncd.service.settings import SECRET_FILES, SETTINGS, STANDARD_STREAM, Settings

_STATE, _RUNTIME = Path("/var/lib/pncd"), Path("/run/pncd")  # An instance may write to its own folder in each.
_UNIT_FOLDERS = ("lib/systemd/system", "run/systemd/system", "etc/systemd/system")  # The later ones override.
_WRITTEN_FILES = ("report", "control")  # The other files in the settings are read, and all directories are written.


@dataclass(frozen=True)
class _Need:
    setting: str
    path: Path
    writes: bool  # to the directory `path`


class _Unit:
    """The directives that apply to an instance, with an administrator's additions."""

    def __init__(self, root: Path, instance: str) -> None:
        self.instance = instance
        folders = [root / folder for folder in _UNIT_FOLDERS]
        installed = [folder / UNIT for folder in folders if (folder / UNIT).is_file()]
        names = (UNIT, f"pncd@{instance}.service")
        added = [file for name in names for folder in folders for file in (folder / f"{name}.d").glob("*.conf")]
        texts = [] if installed else [shipped(f"systemd/{UNIT}")]
        for file in installed[-1:] + sorted(added, key=lambda file: file.name):
            with contextlib.suppress(OSError):
                texts.append(file.read_text(errors="replace"))
        self._words: dict[str, list[str]] = {}
        for line in "\n".join(texts).replace("\\\n", " ").replace("%i", instance).splitlines():
            name, _, value = line.partition("=")
            with contextlib.suppress(ValueError):  # A comment need not be made of words.
                words = shlex.split(value)
                self._words[name.strip()] = self.words(name.strip()) + words if words else []

    def words(self, directive: str) -> list[str]:
        return self._words.get(directive, [])

    def last(self, directive: str) -> str:
        return "".join(self.words(directive)[-1:])

    def is_on(self, directive: str) -> bool:
        return self.last(directive) not in ("", "no", "false", "off", "0")

    def covers(self, path: Path, *directives: str) -> bool:
        listed = (word.lstrip("-+").split(":")[:2][-1] for directive in directives for word in self.words(directive))
        return any(map(path.is_relative_to, listed))


def foresee(file: str, settings: Settings) -> Iterator[str]:
    """What would fail under the unit, if `file` is where an instance's settings are."""
    path = Path(os.path.abspath(file))
    if path.parent.parts[-2:] != ("etc", "pncd") or path.suffix != ".yaml":
        return
    unit = _Unit(path.parents[2], path.stem)
    for need in _needs(settings):
        is_credential = any(word.startswith(f"{need.path.name}:") for word in unit.words("LoadCredential"))
        if need.setting in SECRET_FILES and need.path.parent == path.parent and is_credential:
            continue
        if not (_sandbox_allows(unit, need) and _user_may(unit.last("User") or "root", need)):
            yield _advice(need, unit.instance)


def require_access(settings: Settings) -> None:
    """Raises PncdError if this process is an instance of the unit, and cannot reach a path of its settings."""
    state = Path(os.environ.get("STATE_DIRECTORY", ""))
    if state.parent != _STATE:
        return
    for need in _needs(settings):
        nearest = _nearest(need.path)
        if not os.access(nearest, _mode(need, nearest)):
            raise PncdError(_advice(need, state.name))


def _needs(settings: Settings) -> Iterator[_Need]:
    for name, setting in SETTINGS.items():
        value = getattr(settings, name)
        for text in (value if setting.many else [value]) if setting.kind.path else []:
            if text not in (None, STANDARD_STREAM):
                path = Path(text).parent if name in _WRITTEN_FILES else Path(text)
                yield _Need(name, path, name in _WRITTEN_FILES or setting.kind is kinds.DIRECTORY)


def _sandbox_allows(unit: _Unit, need: _Need) -> bool:
    path = need.path
    if unit.covers(path, "BindPaths") or (not need.writes and unit.covers(path, "BindReadOnlyPaths")):
        return not _within(path, HOMES) or unit.last("ProtectHome") not in ("yes", "true", "on", "1")
    if _within(path, TEMPORARY):
        return not unit.is_on("PrivateTmp")
    if _within(path, HOMES) and unit.is_on("ProtectHome") and unit.last("ProtectHome") != "read-only":
        return False
    own = any(path.is_relative_to(parent / unit.instance) for parent in (_STATE, _RUNTIME))
    return not need.writes or own or unit.last("ProtectSystem") != "strict" or unit.covers(path, "ReadWritePaths")


def _user_may(name: str, need: _Need) -> bool:
    """By the permission bits alone. systemd makes the instance's own folders before the start."""
    nearest = _nearest(need.path)
    if name == "root" or (_within(need.path, (str(_STATE), str(_RUNTIME))) and nearest != need.path):
        return True
    status, wanted, shift = nearest.stat(), _mode(need, nearest), 0
    with contextlib.suppress(KeyError):
        user = pwd.getpwnam(name)
        in_group = status.st_gid in os.getgrouplist(name, user.pw_gid)
        shift = 6 if status.st_uid == user.pw_uid else 3 if in_group else 0
    return status.st_mode >> shift & wanted == wanted


def _nearest(path: Path) -> Path:
    """The path, or else the closest directory above it that can be seen."""
    return next(each for each in (path, *path.parents) if os.path.exists(each))


def _mode(need: _Need, nearest: Path) -> int:
    return os.W_OK | os.X_OK if need.writes else os.R_OK if nearest == need.path else os.X_OK


def _within(path: Path, directories: tuple[str, ...]) -> bool:
    return any(map(path.is_relative_to, directories))


def _advice(need: _Need, instance: str) -> str:
    path, quoted = need.path, shlex.quote(str(need.path))
    add = f"with `systemctl edit pncd@{instance}`, add under [Service]"
    if need.setting in SECRET_FILES:
        credential = f"{instance}-{path.name}"
        fix = f"{add} LoadCredential={credential}:{path}, and write {need.setting}: {credential}"
    elif _within(path, HOMES + TEMPORARY):
        fix = f"its sandbox hides that place; choose one under {_STATE / instance if need.writes else '/etc/pncd'}"
    elif not need.writes:
        fix = f"run `chgrp -R pncd {quoted} && chmod -R g+rX {quoted}`"
    elif path.is_relative_to(_STATE / instance):
        fix = f"run `chown -R pncd:pncd {quoted}`"
    elif path.is_relative_to("/etc/pncd"):
        fix = f"a relative path starts at the settings' directory; give one under {_STATE / instance}"
    else:
        fix = f"make it a directory that the user pncd may write to and, {add} ReadWritePaths={quoted}"
    return f"{need.setting}: the service pncd@{instance} cannot {'write to' if need.writes else 'read'} {path}; {fix}"
