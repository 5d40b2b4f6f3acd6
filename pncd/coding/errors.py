"""What the codec raises, and the checks of arguments that its classes share."""

import operator
from typing import TYPE_CHECKING, Any

from pncd.errors import PncdError

if TYPE_CHECKING:
    from typing_extensions import Buffer


class ParameterError(PncdError, ValueError):
    """The caller's mistake: an argument that no code, encoder or decoder can work with."""


class PacketError(PncdError, ValueError):
    """The peer's mistake: bytes that are no packet of this code."""


class IncompleteError(PncdError, ValueError):
    """The data was asked for before the decoder had full rank."""


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    try:
        number = operator.index(value)
    except TypeError:
        raise ParameterError(f"{name} must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        raise ParameterError(f"{name} must be from {least} to {most}, not {number}")
    return number


def as_bytes(buffer: "Buffer") -> memoryview:
    """A flat view of a buffer's bytes, which also stops it from being resized. Scattered bytes are copied."""
    view = memoryview(buffer)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
