"""pncd: perpetual codes, and a daemon that moves files with them. docs/library.md describes the library."""

from typing import TYPE_CHECKING

from pncd.errors import PncdError

if TYPE_CHECKING:
    from pncd.coding import Code, Decoder, Encoder, IncompleteError, PacketError, Packets, ParameterError

__version__ = "0.1.0"
__all__ = ["Code", "Decoder", "Encoder", "IncompleteError", "PacketError", "Packets", "ParameterError", "PncdError"]


def __getattr__(name: str) -> object:
    """Loads the kernel on first use, so that commands that code nothing start sooner."""
    if name not in __all__:
        raise AttributeError(f"module 'pncd' has no attribute {name!r}")
    from pncd import coding

    value = globals()[name] = getattr(coding, name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
