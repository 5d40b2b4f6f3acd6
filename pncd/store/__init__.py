"""Content on disk: a source's catalog of files, and a sink's verified, resumable and durable copy.

Every call blocks, and every failure is a PncdError that is fit to show to the other side. One object takes one
call at a time, but different deliveries of one inbox may run in different threads.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pncd.errors import Stale
from pncd.store.manifest import MAX_CHUNKS, MAX_MANIFEST

__all__ = ["MAX_CHUNKS", "MAX_MANIFEST", "Catalog", "Delivery", "Inbox", "Pipe", "Stale"]

if TYPE_CHECKING:
    from pncd.store.catalog import Catalog
    from pncd.store.delivery import Delivery
    from pncd.store.inbox import Inbox
    from pncd.store.pipe import Pipe
else:
    _MODULES = {"Catalog": "catalog", "Delivery": "delivery", "Inbox": "inbox", "Pipe": "pipe"}

    def __getattr__(name):
        """Import on first use, so that a source does not pay at start-up for a sink's code."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
