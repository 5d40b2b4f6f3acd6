"""YAML as people save it, typed by the caller, with the file, the line and a likely fix in every error.

PyYAML's own typing reads `1:30` as 90, `010` as 8 and `no` as false, and keeps the last of two equal keys.
So only its parser is used, and each scalar stays text until the caller says what it is:

    plan = read_yaml("plan.yaml").document(["size", "sweep"], required=["size"])
    size = plan["size"].value(parse_size)
    widths = plan["sweep"].mapping(["width"])["width"].values(integer(0, 4095))
"""

import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import yaml

from pncd.errors import PncdError, printable
from pncd.service.textfile import UNDECODABLE, read_text
from pncd.service.units import closest, quote

Value = TypeVar("Value")
VERSION = "1"  # of settings and plans; a file that states none has this one for ever

_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e"
_ODD_SPACE = "\u00a0\u2007\u202f\u3000"  # from web pages and word processors
_LAYOUT = re.compile(rf"^[ {_ODD_SPACE}]*(?:-[ \t{_ODD_SPACE}]+)?(?:[\w-]+[ \t{_ODD_SPACE}]*:[ \t{_ODD_SPACE}]+)?")
_LINE_END = re.compile(rf"[ \t{_ODD_SPACE}]+(?=#|$)")
# What YAML forbids even in a comment, or takes for the end of a line where an editor does not.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
# For a line that does not parse: what it may look like, and what to do about it.
_HINTS = (
    (r"^ *\t", "indent with spaces, not tabs"),
    (r"""(?<!["'])\[[0-9A-Fa-f]*:[^\]]*\]""", 'put an IPv6 address in quotes, like "[::1]:7077"'),
    (r": +- *(#.*)?$", 'put a lone dash in quotes: "-"'),
    (r"^ *[\w-]+ *=", "write key: value, with a colon and not an equals sign"),
    (r"^ *[\w-]+:[^ ]", "put a space after the colon"),
    (r"^ *(;|//)", "a comment begins with #"),
    (r"^ *```", "remove the backticks that came with the paste"),
    (r'"[^"]*\\', "a backslash is special between double quotes; use single ones"),
    (r": +[%@`*&!|>]", "put the value in quotes"),
    (r"^[^#]*: [^#]*: ", "put one setting on a line, and a value that holds ': ' in quotes"),
    (r"""^[^"#]*"[^"]*$|^[^'#]*'[^']*$""", "close the quote"),
    (r"^ *[\w-]+( [^:]*)?$", "write key: value"),
)


class Node:
    """A part of a file, not yet typed. `name` is the key that it stands under."""

    def __init__(self, file: str, node: yaml.Node, name: str = "", line: int | None = None) -> None:
        self.file = file
        self.name = name
        self.line: int = line or node.start_mark.line + 1
        self._node = node
        self._may_be_list = False

    @property
    def is_list(self) -> bool:
        return isinstance(self._node, yaml.SequenceNode)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self._node, yaml.MappingNode)

    def has(self, key: str) -> bool:
        return self.is_mapping and any(found.value == key for found, _ in self._node.value)

    def error(self, message: str) -> PncdError:
        return PncdError(f"{self.file}:{self.line}: {message}")

    def value(self, parse: Callable[[str], Value]) -> Value:
        """A single value. `parse` raises PncdError for text that it cannot read."""
        if not isinstance(self._node, yaml.ScalarNode):
            raise self.error(f"{self.name} takes a single value; put it in quotes if it has brackets or a colon")
        text, plain = self._node.value, self._node.style is None
        if plain and text in ("", "~", "null", "Null", "NULL"):
            raise self.error(f"{self.name} has no value; give one, or remove the line")
        if plain and self._node.end_mark.line > self._node.start_mark.line:
            raise self.error(f"the value of {self.name} runs on into the next line; check that line's indentation")
        if UNDECODABLE in text or re.search("[\0\ud800-\udfff]", text):
            raise self.error(f"{self.name} has a character that is not UTF-8 text; save the file as UTF-8")
        if plain and text[0] in _CURLY_QUOTES:
            raise self.error(f'{self.name} is in curly quotes; use straight ones (")')
        try:
            return parse(text if plain or self._node.style in "'\"" else text.strip())
        except PncdError as error:
            raise self.error(f"{self.name}: {self._missing_brackets(text, parse) or error}") from None

    def _missing_brackets(self, text: str, parse: Callable[[str], object]) -> str:
        """What to say if `text` is several good values with commas between them."""
        parts = [part.strip() for part in text.split(",") if part.strip()]
        if len(parts) < 2 or not all(_is_readable(part, parse) for part in parts):
            return ""
        decimals = "; write decimals with a point" if re.fullmatch(r"\d+,\d+[^,]*", text) else ""
        if not self._may_be_list:
            return "" if decimals else f"{quote(text)} is several values; give one, or a list in brackets to a plan"
        return f"{quote(text)} has a comma; put a list in brackets, like [{printable(', '.join(parts))}]{decimals}"

    def items(self) -> list["Node"]:
        """The items of a list. Anything else counts as a list of one."""
        if not self.is_list:
            self._may_be_list = True
            return [self]
        if not self._node.value:
            raise self.error(f"{self.name} is an empty list; give a value, or remove the line")
        return [Node(self.file, item, self.name) for item in self._node.value]

    def values(self, parse: Callable[[str], Value]) -> list[Value]:
        return [item.value(parse) for item in self.items()]

    def path(self) -> str:
        if not (text := self.value(str)):
            raise self.error(f"{self.name} is empty; give a path")
        return self.locate(text)

    def locate(self, path: str) -> str:
        """`path` wherever we run: `~` is the home directory, and a relative path starts at the file's directory."""
        return os.path.normpath(os.path.join(os.path.dirname(os.path.abspath(self.file)), os.path.expanduser(path)))

    def document(
        self, known: Collection[str], *, required: Collection[str] = (), aliases: Mapping[str, str] | None = None
    ) -> dict[str, "Node"]:
        """As `mapping`, for a whole file, which may state its format's version."""
        nodes = self.mapping([*known, "version"], required=required, aliases=aliases)
        if (version := nodes.pop("version", None)) and version.value(str) != VERSION:
            raise version.error(f"this pncd reads version {VERSION}, not {quote(version.value(str))}; upgrade pncd")
        return nodes

    def mapping(
        self, known: Collection[str], *, required: Collection[str] = (), aliases: Mapping[str, str] | None = None
    ) -> dict[str, "Node"]:
        """The values by their names in `known`. Letter case does not count in a key, nor `-` for `_`."""
        if not self.is_mapping:
            raise self.error(f"{self.name or 'the file'} must hold lines of key: value, with a space after the colon")
        found: dict[str, Node] = {}
        for key_node, value_node in self._node.value:
            key = Node(self.file, key_node, "a key")
            written = key.value(str)
            name = re.sub(r"[-\s]+", "_", written.strip().lstrip("-").lower())
            name = (aliases or {}).get(name, name)
            if name not in known:
                raise key.error(f"{quote(written)} is not a setting; {_suggestion(name, known)}")
            if name in found:
                raise key.error(f"{name} is already set on line {found[name].line}; keep one, or give one list")
            found[name] = Node(self.file, value_node, name, key.line)
        for name in required:
            if name not in found:
                raise self.error(f"{name} is missing{f' from {self.name}' if self.name else ''}; add it")
        return found


def read_yaml(path: str) -> Node:
    lines = [_tidy(line) for line in _UNPRINTABLE.sub(UNDECODABLE, read_text(path, "settings file")).split("\n")]
    try:
        documents = [node for node in yaml.compose_all("\n".join(lines), yaml.BaseLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        raise PncdError(f"{path}:{_explain(error, lines)}") from None
    except (RecursionError, ValueError, OverflowError):
        raise PncdError(f"{path}: this is nested too deeply, or has an escape that is no character") from None
    if not documents:
        raise PncdError(f"{path}: there are no settings in this file")
    if len(documents) > 1:
        raise Node(path, documents[1]).error("a second document begins here; remove the --- above, or split the file")
    return Node(path, documents[0])


def _is_readable(text: str, parse: Callable[[str], object]) -> bool:
    try:
        parse(text)
    except PncdError:
        return False
    return True


def _tidy(line: str) -> str:
    """Turns tabs and look-alike spaces into spaces, where they can only be layout. A tab as indentation is left."""
    if re.fullmatch(r"\s*(#.*)?", line):
        return line.strip()
    line = _LAYOUT.sub(lambda match: re.sub(r"\s", " ", match[0]), line)
    return line if re.search("['\"].*#.*['\"]", line) else _LINE_END.sub(" ", line).rstrip(" ")


def _explain(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    """The parser notices many mistakes a line late, so the place where the construct began is tried too."""
    numbers = [min(mark.line, len(lines) - 1) for mark in (error.problem_mark, error.context_mark) if mark]
    numbers += [number for number in range(numbers[0] - 1, -1, -1) if lines[number][:1] not in ("", "#")][:1]
    for number in numbers:
        for pattern, hint in _HINTS:
            if re.search(pattern, lines[number]):
                return f"{number + 1}: this line is not valid YAML; {hint}"
    return f"{numbers[0] + 1}: this is not valid YAML ({error.problem}); check the indentation and the brackets"


def _suggestion(name: str, known: Collection[str]) -> str:
    if guess := closest(name, list(known)):
        return f"did you mean {guess}?"
    return f"the settings here are {', '.join(known)}" if len(known) <= 16 else "remove it, or see docs/settings.md"
