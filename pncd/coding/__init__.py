"""Perpetual codes over GF(2) and GF(256). docs/library.md is the manual, and docs/codec.md the design."""

from pncd.coding.code import MAX_GENERATION_SIZE, Code, default_width
from pncd.coding.decoder import Decoder, Recoded, Stats
from pncd.coding.encoder import Encoder
from pncd.coding.errors import IncompleteError, PacketError, ParameterError
from pncd.coding.kernel import kernel_path
from pncd.coding.packets import Packets
from pncd.coding.uncoded import Uncoded

__all__ = [
    "MAX_GENERATION_SIZE",
    "Code",
    "Decoder",
    "Encoder",
    "IncompleteError",
    "PacketError",
    "Packets",
    "ParameterError",
    "Recoded",
    "Stats",
    "Uncoded",
    "default_width",
    "kernel_path",
]
