"""Lines that fit a terminal, which would otherwise break them in the middle of a word."""

import os
import re
from typing import TextIO

NARROWEST = 20  # columns; on less, wrapping does more harm than good

_BETWEEN_PHRASES = re.compile(r"(?<=[,;:.]) (?! )| (?=\()")


def wrap_for(stream: TextIO, line: str, margin: int = 0) -> str:
    """`line` wrapped if `stream` is a terminal, after `margin` columns that are taken. Programs get it whole."""
    try:
        width = os.get_terminal_size(stream.fileno()).columns - margin
    except (OSError, ValueError):
        return line
    return ("\n" + " " * margin).join(wrap(line, width)) if width >= NARROWEST else line


def wrap(line: str, width: int) -> list[str]:
    """Breaks between phrases where it can, and else between words. Later lines are indented further than the first."""
    if len(line) <= width:
        return [line]
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    lines: list[str] = []
    for phrase in _BETWEEN_PHRASES.split(line):
        for piece in [phrase] if len(indent + phrase) <= width else phrase.split(" "):
            if not lines:
                lines.append(piece)
            elif len(lines[-1]) + 1 + len(piece) <= width or not lines[-1].strip():
                lines[-1] += " " + piece
            elif piece:
                lines.append(indent + piece)
    return [each.rstrip() for each in lines]
