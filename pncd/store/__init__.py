"""Content on disk: a source's catalog of files, and a sink's verified, resumable and durable copy.

Every call blocks, and every failure is a PncdError that is fit to show to the other side. One object takes one
call at a time, but different deliveries of one inbox may run in different threads.
"""

from pncd.errors import Stale
from pncd.store.catalog import Catalog
from pncd.store.delivery import Delivery
from pncd.store.inbox import Inbox
from pncd.store.manifest import MAX_CHUNKS, MAX_MANIFEST
from pncd.store.pipe import Pipe

__all__ = ["MAX_CHUNKS", "MAX_MANIFEST", "Catalog", "Delivery", "Inbox", "Pipe", "Stale"]
