"""Trees as dictionaries, and a transfer with no network in it."""

import os
import random
import stat
from pathlib import Path

from blake3 import blake3

from pncd.store import Catalog

CHUNK = 100


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def plant(root, tree):
    """Make {path: content}, where None is a folder."""
    for name, content in tree.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir(exist_ok=True)
        else:
            path.write_bytes(content)


def _walk(root):
    return [path for path in Path(root).rglob("*") if path.relative_to(root).parts[0] != ".pncd"]


def contents(root):
    """The files below `root`, without a sink's state."""
    return {str(path.relative_to(root)): path.read_bytes() for path in _walk(root) if path.is_file()}


def picture(root):
    """All that a transfer promises to carry."""
    return {
        str(path.relative_to(root)): (
            path.read_bytes() if path.is_file() else None,
            path.stat().st_mtime_ns,
            bool(path.stat().st_mode & stat.S_IXUSR),
        )
        for path in _walk(root)
    }


def partials(out):
    return sorted(path for path in Path(out, ".pncd").iterdir() if path.name.startswith(("part-", "stream-")))


def descriptors():
    return len(os.listdir("/proc/self/fd"))


class Offer:
    """Everything in a directory, as a source would send it."""

    def __init__(self, root, tree=None, chunk_size=CHUNK):
        plant(root, tree or {})
        self.catalog = Catalog([str(path) for path in Path(root).iterdir()], chunk_size)
        self.chunk_size = chunk_size
        self.count = -(-self.catalog.size // chunk_size)

    def chunk(self, index):
        data = bytearray(min(self.chunk_size, self.catalog.size - index * self.chunk_size))
        return data, self.catalog.read_into(index, memoryview(data))

    def begin(self, inbox, stamp=1, live=True, **options):
        return inbox.begin(self.catalog.manifest, self.catalog.size, self.chunk_size, stamp, live, **options)

    def missing(self, delivery):
        held = delivery.held
        return [index for index in range(self.count) if not held >> index & 1]

    def write(self, delivery, indices=None):
        indices = self.missing(delivery) if indices is None else list(indices)
        for index in indices:
            delivery.write(index, *self.chunk(index))
        return indices

    def ready(self, inbox, **options):
        delivery = self.begin(inbox, **options)
        self.write(delivery)
        return delivery

    def send(self, inbox, **options):
        """Deliver, and return the chunks that had to travel."""
        delivery = self.begin(inbox, **options)
        try:
            sent = self.write(delivery)
            delivery.commit()
        finally:
            delivery.suspend()
        return sent


def pour(delivery, *chunks):
    for index, data in enumerate(chunks):
        delivery.write(index, data, blake3(data).digest())
    return delivery
