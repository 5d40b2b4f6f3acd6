"""The asyncio API, which docs/library.md describes. Each call runs the Service that the commands run."""

from pncd.api.listeners import Receiver, Relay
from pncd.api.results import Progress, Received, Sent, TransferError
from pncd.api.sending import send

__all__ = ["Progress", "Received", "Receiver", "Relay", "Sent", "TransferError", "send"]
