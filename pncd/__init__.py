"""pncd: perpetual codes, and a daemon that moves files with them. docs/library.md describes the library."""

from importlib import import_module
from typing import TYPE_CHECKING

from pncd.errors import PncdError

if TYPE_CHECKING:
    from pncd.api import Progress, Received, Receiver, Relay, Sent, TransferError, send
    from pncd.coding import Code, Decoder, Encoder, IncompleteError, PacketError, Packets, ParameterError

__version__ = "0.2.0"
__all__ = [
    "Code",
    "Decoder",
    "Encoder",
    "IncompleteError",
    "PacketError",
    "Packets",
    "ParameterError",
    "PncdError",
    "Progress",
    "Received",
    "Receiver",
    "Relay",
    "Sent",
    "TransferError",
    "send",
]


def __getattr__(name: str) -> object:
    """Loads the codec or the asyncio API on first use, so that `import pncd` and the commands start sooner."""
    if name not in __all__:
        raise AttributeError(f"module 'pncd' has no attribute {name!r}")
    coding = import_module("pncd.coding")
    value = globals()[name] = getattr(coding if name in coding.__all__ else import_module("pncd.api"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
