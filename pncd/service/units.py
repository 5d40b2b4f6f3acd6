"""Quantities as people write and read them.

A parser takes any letter case and spacing. It raises PncdError, quoting the text and suggesting a fix, for
what it cannot read or could read in two ways. The caller adds which setting the text was for.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from pncd.errors import PncdError, printable

Word = TypeVar("Word", bound=str)

# Below this one full datagram takes over a second, so the unit was most likely forgotten.
MIN_RATE = 10_000

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_BITS = ("", "bit", "bits", "bit/s", "bits/s", "bit/sec", "bits/sec", "bps")
_BYTES_A_SECOND = ("byte/s", "bytes/s")
_SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_LARGEST = 1e18  # keeps infinity out, and everything within 64 bits


def quote(text: str) -> str:
    """Somebody's text, fit for one line of a message."""
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


def doubt(message: str) -> None:
    """Warns, once, of a value that is accepted but may not mean what its writer thinks."""
    warnings.warn(message, stacklevel=1)


def parse_rate(text: str) -> float:
    """Bits a second, from `50mbit`, `50 Mbit/s`, `50Mbps` or `50M`."""
    number, unit = _split(text, "a rate", "50mbit")
    scale, rest = _prefixed(unit)
    if rest == "Bps" or (rest.lower() in ("b", "b/s") and unit not in ("kb/s", "Kb/s", "Mb/s", "Gb/s")):
        prefix = unit.removesuffix(rest).lower()
        raise PncdError(
            f"{quote(text)} could be bits or bytes; write {number:g}{prefix}bit, or {number * 8:g}{prefix}bit for bytes"
        )
    if rest.lower() in _BYTES_A_SECOND:
        scale *= 8
    elif rest.lower() not in (*_BITS, "b/s"):
        raise PncdError(f"{quote(text)} is not a rate; write it like 50mbit or 800kbit")
    if rest.lower() == "bps" and rest[0] == "B":
        prefix = unit.removesuffix(rest).lower()
        doubt(f"{quote(text)} is read as bits; write {number:g}{prefix}bit, or {number * 8:g}{prefix}bit for bytes")
    if number * scale < MIN_RATE:
        fix = f"did you mean {number:g}mbit?" if number and not unit else "write a higher one"
        raise PncdError(f"{quote(text)} is under the least rate, 10kbit; {fix}")
    return number * scale


def parse_share(text: str) -> float:
    """A share in 0..1, short of 1, from `20%` or `0.2`."""
    number, unit = _split(text, "a percentage", "20%")
    if unit.lower() in ("%", "percent"):
        number /= 100
    elif unit:
        raise PncdError(f"{quote(text)} is not a percentage; write it like 20%")
    elif 1 <= number < 100:
        raise PncdError(f"{quote(text)} has no unit; did you mean {number:g}%?")
    if number >= 1:
        raise PncdError(f"{quote(text)} is too much; it must be under 100%")
    return number


def parse_size(text: str) -> int:
    """Bytes, from `1280`, `20M`, `20 MB` or `64KiB`."""
    number, unit = _split(text, "a size", "20MB")
    scale, rest = _prefixed(unit)
    if rest.lower() not in ("", "b", "byte", "bytes") or (scale == 1 and not number.is_integer()):
        raise PncdError(f"{quote(text)} is not a size in bytes; write it like 1280, 20MB or 64KiB")
    return round(number * scale)


def parse_duration(text: str) -> float:
    """Seconds, from `30`, `30s`, `500 ms`, `2min` or `1h`."""
    number, unit = _split(text, "a duration", "90s or 5min")
    if unit.lower() not in _SECONDS:
        raise PncdError(f"{quote(text)} is not a duration; write it like 90s or 5min")
    return number * _SECONDS[unit.lower()]


def parse_switch(text: str) -> bool:
    word = text.strip().lower()
    if word in ("true", "yes", "on", "y", "1"):
        return True
    if word in ("false", "no", "off", "n", "0"):
        return False
    raise PncdError(f"{quote(text)} is neither true nor false; write one of those")


def integer(least: int, most: int) -> Callable[[str], int]:
    """A parser of decimal whole numbers in a closed range. A leading zero changes nothing."""

    def parse(text: str) -> int:
        try:
            number = int(text)
        except ValueError:
            raise PncdError(f"{quote(text)} is not a whole number; write digits only") from None
        if not least <= number <= most:
            raise PncdError(f"{quote(text)} is out of range; it must be from {least} to {most}")
        return number

    return parse


def choice(*words: Word) -> Callable[[str], Word]:
    """A parser of one of the lower-case `words`, in any case."""

    def parse(text: str) -> Word:
        wanted = text.strip().lower()
        for word in words:
            if word == wanted:
                return word
        guess = closest(wanted, words)
        fix = f"did you mean {guess}?" if guess else f"write one of {', '.join(words)}"
        raise PncdError(f"{quote(text)} is not a choice; {fix}")

    return parse


def closest(word: str, known: Sequence[str]) -> str | None:
    """What `word` is probably a misspelling of."""
    import difflib

    return next(iter(difflib.get_close_matches(word, known, n=1, cutoff=0.7)), None)


def format_rate(bits_a_second: float) -> str:
    return _scaled(bits_a_second, "bit/s")


def format_size(size: float) -> str:
    return _scaled(size, "B")


def format_share(share: float) -> str:
    return f"{share * 100:.1f}%"


def format_duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{_three_digits(seconds * 1000)} ms"
    if seconds < 99.5:
        return f"{_three_digits(seconds)} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours < 48 else f"{hours // 24} days {hours % 24} h"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _split(text: str, kind: str, example: str) -> tuple[float, str]:
    """The leading number, which is finite and not negative, and the unit after it without spaces."""
    words = text.split()
    if "," in text:
        raise PncdError(f"{quote(text)} has a comma, which could mean two things; write decimals with a point")
    first = words[0] if words else ""
    digits = first[: len(first) - len(first.lstrip("+-0123456789._eE"))].rstrip("eE")
    try:
        number = float(digits)
    except ValueError:
        raise PncdError(f"{quote(text)} is not {kind}; write it like {example}") from None
    if not 0 <= number < _LARGEST:
        raise PncdError(f"{quote(text)} is out of range for {kind}; write it like {example}")
    return number, "".join(words)[len(digits) :]


def _prefixed(unit: str) -> tuple[int, str]:
    length = next(n for n in (2, 1, 0) if unit[:n].lower() in _PREFIXES)
    return _PREFIXES[unit[:length].lower()], unit[length:]


def _scaled(number: float, unit: str) -> str:
    if number < 999.5:
        return f"{number:.0f} {unit}"
    for prefix in "kMG":
        number /= 1000
        if number < 999.5:
            return f"{_three_digits(number)} {prefix}{unit}"
    return f"{_three_digits(number / 1000)} T{unit}"


def _three_digits(number: float) -> str:
    return f"{number:.{2 if number < 9.995 else 1 if number < 99.95 else 0}f}"
