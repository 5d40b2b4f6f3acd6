"""A role's settings from a YAML file, and back as one."""

import json
import os
import re
from typing import Any

from pncd.errors import PncdError
from pncd.net.address import DEFAULT_GROUP
from pncd.service import kinds
from pncd.service.rules import Conflict, build
from pncd.service.settings import ROLES, SECRET_FILES, SETTINGS, STANDARD_STREAM, Settings, settings_of
from pncd.service.units import choice
from pncd.service.yamlfile import Node, read_yaml

_ALIASES = {setting.short: name for name, setting in SETTINGS.items() if setting.short} | {"path": "paths"}


def load_settings(path: str) -> Settings:
    file = read_yaml(path)
    if not file.has("role") and (file.has("size") or file.has("sweep")):
        raise PncdError(f"{path}: this is a field test's plan; give it to pncd fieldtest, with --dry-run to check it")
    nodes = file.document(["role", *SETTINGS], aliases=_ALIASES)
    if "role" not in nodes:
        raise PncdError(f"{path}: role is missing; add role: source, role: relay or role: sink")
    role = nodes.pop("role").value(choice(*ROLES))
    for name, node in nodes.items():
        if role not in SETTINGS[name].roles:
            owners = " or a ".join(SETTINGS[name].roles)
            raise node.error(f"{name} is a setting of a {owners}, not of a {role}; remove it or change the role")
    values = {name: _value(name, node) for name, node in nodes.items()}
    try:
        return build(role, values, str)
    except Conflict as error:
        if error.setting in nodes:
            raise nodes[error.setting].error(str(error)) from None
        raise PncdError(f"{path}: {error}") from None


def key_path(node: Node) -> str:
    """Where a key's file is. A service that was given systemd's credential of that name gets the credential,
    for a bare name, and for a file beside the settings that it may not read.
    """
    path, credentials = node.path(), os.environ.get("CREDENTIALS_DIRECTORY")
    name = os.path.basename(path)
    barred = path == node.locate(name) and os.path.exists(path) and not os.access(path, os.R_OK)
    if credentials and (node.value(str) == name or barred) and os.path.isfile(os.path.join(credentials, name)):
        return os.path.join(credentials, name)
    return path


def dump_settings(settings: Settings) -> str:
    """Every setting of the role, defaults too, as YAML that loads to the same. Only a code is left out."""
    lines = [f"role: {settings.role}"]
    for name, setting in settings_of(settings.role).items():
        value = getattr(settings, name)
        if value in (DEFAULT_GROUP, (DEFAULT_GROUP,)):  # Written out, it would mean that group alone.
            lines.append(f"# {name} is not set, so it is {DEFAULT_GROUP} on every interface")
        elif value == () or (value is None and not setting.kind.words):
            lines.append(f"# {name} is not set")
        elif setting.kind is kinds.CODE:
            lines.append(f"# {name} is set, and is not shown")
        elif setting.many:
            lines += [f"{name}:", *(f"  - {_scalar(setting.kind.show(item))}" for item in value)]
        else:
            lines.append(f"{name}: {_scalar(setting.kind.show(value))}")
    return "\n".join(lines)


def _value(name: str, node: Node) -> Any:
    kind = SETTINGS[name].kind
    if name in SECRET_FILES:
        return key_path(node)
    if kind is kinds.COMMAND:
        return _command(node)
    bracketed = kind is kinds.ADDRESS and len(node.items()) == 1  # YAML takes a bare [fd00::1] for a list
    items = node.items() if SETTINGS[name].many or bracketed else [node]
    values = [_path(name, item) if kind.path else item.value(kind.parse) for item in items]
    return tuple(values) if SETTINGS[name].many else values[0]


def _path(name: str, node: Node) -> str:
    return STANDARD_STREAM if name in ("paths", "out") and node.value(str) == STANDARD_STREAM else node.path()


def _command(node: Node) -> tuple[str, ...]:
    program, *arguments = node.values(str) if node.is_list else node.value(kinds.COMMAND.parse)
    if "/" in program:
        program = node.locate(program)
    return (program, *arguments)


def _scalar(text: str) -> str:
    if re.fullmatch(r"[\w/][\w./%@+-]*(:\d+)?", text) and text.lower() != "null":
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
