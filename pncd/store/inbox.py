"""A sink's output directory, and the deliveries into it.

A commit goes in this order, so that a crash between any two steps leaves each name with a whole file:
flush the stage, record the stamp, rename, flush the names, remove the stage.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from blake3 import blake3

from pncd.errors import PncdError, Stale
from pncd.store import disk, rehearsal
from pncd.store.arrivals import Arrivals
from pncd.store.delivery import Delivery, check_chunk, check_whole, ended, is_next, lacking_files, lacking_stream
from pncd.store.history import History
from pncd.store.holdings import Holdings
from pncd.store.home import Home, read_record, vanished, write_record
from pncd.store.landing import Existing, Landing
from pncd.store.ledger import Ledger
from pncd.store.manifest import FILE, ROOT, STATE_NAME, Manifest, decode, is_zeros
from pncd.store.partial import Partials
from pncd.store.readback import Landed, read_back
from pncd.store.receiver import Receiver
from pncd.store.shelf import Share, Shelf
from pncd.store.spill import Spill, SpillRoom
from pncd.store.stage import KEPT, SKIPPED, Stage, tree_path
from pncd.store.survey import Survey
from pncd.store.tree import Tree

IDENTITY_SIZE = 8


class Inbox:
    ordered = False

    def __init__(self, directory: str, existing: Existing = "replace") -> None:
        if existing not in ("replace", "skip", "backup"):
            raise PncdError(f"existing files can be treated by replace, skip or backup, not by {existing!r}")
        if not directory or "\0" in directory:
            raise PncdError(f"'{disk.shown(directory)}' is not the name of a directory")
        self._existing = existing
        self._lock = threading.RLock()  # guards the state directory, and lets one commit rename at a time
        self._closed = False
        self._arrivals = Arrivals()
        with disk.attempting(f"receive into {disk.shown(directory)}"):
            self._home = Home(directory if os.path.isabs(directory) else os.path.join(os.getcwd(), directory))
        if not os.access(".", os.W_OK, dir_fd=self._home.state, effective_ids=True):
            self._home.close()
            raise PncdError(f"cannot receive into {disk.shown(directory)}: permission denied, or it is read-only")
        self._partials = Partials(self._home)
        # Earlier releases name a sink by this, which a copy of the directory shares. Sources now hear `receiver.id`.
        stored = read_record(self._home.state, "identity")
        self.identity: bytes = stored if len(stored) == IDENTITY_SIZE else os.urandom(IDENTITY_SIZE)
        self._identity_saved = self.identity == stored
        self._save_identity()
        self._history = History(self._home.state)
        self._shelf = Shelf(self._home.state)
        self._spill_room = SpillRoom()
        load, save = partial(self._load, "receiver"), partial(self._save, "receiver", durable=False)
        self.receiver = Receiver(self._home.places(), load, save)

    def begin(
        self,
        manifest: bytes,
        size: int,
        chunk_size: int,
        stamp: int,
        live: bool,
        cancelled: Callable[[], bool] = disk.never,
        from_peer: bool = False,
    ) -> Delivery:
        parsed, key = decode(manifest, size, chunk_size), blake3(manifest).digest()
        return _Files(self, parsed, key, stamp, live, from_peer, cancelled)

    def begin_stream(self, name: str, stamp: int, live: bool) -> Delivery:
        try:
            encoded = os.fsencode(name)
        except ValueError:
            raise PncdError(f"{name[:80]!a} is not a file name in this sink's encoding") from None
        return _Stream(self, encoded, stamp, live)

    def has_landed(self, key: bytes, stamp: int = 0) -> bool:
        return self._history.has_landed(key, stamp)

    def share(self, key: bytes, manifest: bytes, size: int, chunk_size: int, record: bytes, seconds: float) -> None:
        with self._lock, disk.attempting("keep the transfer for sharing"):
            self._shelf.add(self._present_home(create=False).state, key, manifest, size, chunk_size, record, seconds)

    def shares(self) -> list[Share]:
        return self._shelf.shares()

    def open_share(self, key: bytes) -> Landed:
        with self._lock, disk.attempting("read what is shared"):
            home = self._present_home(create=False)
            manifest, size, chunk_size = self._shelf.read(home.state, key)
        return Landed(home.path, manifest, size, chunk_size)

    def unshare(self, key: bytes) -> None:
        with self._lock:
            if not self._closed:
                self._shelf.remove(self._home.state, [key])

    def recall(self, key: bytes, stamp: int, proof: bytes) -> None:
        with self._lock:
            if not self._closed and self._history.recall(self._home.state, key, stamp, proof):
                self.unshare(key)

    def recall_proofs(self) -> list[bytes]:
        return self._history.proofs

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        return self._history.is_recalled(key, stamp)

    def new_spill(self) -> Spill:
        return Spill(os.path.join(self._home.path, os.fsdecode(STATE_NAME)), self._spill_room)

    def load_sessions(self) -> bytes:
        return self._load("sessions")

    def save_sessions(self, blob: bytes) -> None:
        self._save("sessions", blob)

    def _load(self, name: str) -> bytes:
        with self._lock:
            return b"" if self._closed else read_record(self._home.state, name)

    def _save(self, name: str, payload: bytes, *, durable: bool = True) -> None:
        with self._lock, suppress(OSError, PncdError):
            write_record(self._present_home(create=False).state, name, payload, durable=durable)

    def note_time(self) -> None:
        """Store how long the shares have left, which a power cut would hide from a machine without a clock."""
        with self._lock:
            if not self._closed:
                self._shelf.sweep(self._home.state)

    def sweep(self) -> None:
        with self._lock, suppress(OSError, PncdError):
            self._present_home(create=False)
            self._shelf.sweep(self._home.state)
            self._partials.sweep()

    def close(self) -> None:
        with self._lock:
            self.note_time()
            self._closed = True
            self._home.close()

    def _present_home(self, *, create: bool) -> Home:
        """The home that the path leads to now. Only a transfer makes a vanished directory anew."""
        if self._closed:
            raise PncdError("the sink is shutting down")
        if not self._home.is_intact():
            if not create and not os.path.isdir(self._home.path):
                raise vanished()
            old, self._home = self._home, Home(self._home.path)
            old.close()
            self._partials = Partials(self._home)
            self._shelf = Shelf(self._home.state)
            self._history.absorb(self._home.state)
            self._identity_saved = False
        self._save_identity()
        return self._home

    def _save_identity(self) -> None:
        if not self._identity_saved:
            with suppress(OSError):  # a full disk must not keep a daemon from starting
                write_record(self._home.state, "identity", self.identity)
                self._identity_saved = True


class _Staged(Delivery):
    """What deliveries of files and of streams share: a stage, and the commit."""

    def __init__(
        self, inbox: Inbox, manifest: Manifest, key: bytes | None, stamp: int, live: bool, from_peer: bool = False
    ) -> None:
        self._inbox, self._manifest, self._key, self._stamp = inbox, manifest, key, stamp
        self._live = (
            live and not from_peer
        )  # A peer answers for itself, but what it holds may be as old as a recording.
        self._from_peer = from_peer
        self._resumable = not self.ordered
        self._ended = False
        with inbox._lock, disk.attempting("write in the output directory"), ExitStack() as stack:
            self._home = inbox._present_home(create=True)
            if not self._live:
                self._check_news(Ledger(self._home.state))
            self._name = inbox._partials.claim(manifest if self._resumable else None)
            stack.callback(inbox._partials.release, self._name, keep=False)
            root = os.dup(self._home.root)
            stack.callback(os.close, root)
            self._stage = Stage(manifest, self._home.state, self._name)
            stack.pop_all()
        self._root = root
        self._target = Tree(manifest, root)
        self._surveyed = False

    @property
    def skipped(self) -> int:
        return self._stage.fates.count(SKIPPED)

    def _check_news(self, ledger: Ledger) -> None:
        if self._from_peer and self._key and self._inbox.has_landed(self._key, self._stamp):
            raise Stale(f"{self._manifest.label()} has landed here before, and only a source may bring it again")
        ledger.check(self._manifest, self._stamp)

    def _rehearse(self, cancelled: Callable[[], bool]) -> None:
        with self._stage.scratch() as scratch:
            rehearsal.check_names(self._manifest, scratch, cancelled)

    def _confirm(self, survey: Survey) -> None:
        """Raise if what now stands in the output directory rules the commit out."""

    def commit(self, opened: float = 0.0) -> list[str]:
        manifest = self._manifest
        with self._working("store the files"):
            try:
                self._stage.finish()
                with self._inbox._lock:
                    self._land(opened)
            except Stale:
                self._end(keep=False)
                raise
            except (OSError, PncdError):
                self.suspend()
                raise
        self._end(keep=False)
        return [os.path.join(self._home.path, os.fsdecode(manifest.names[top])) for top in manifest.children(ROOT)]

    def _land(self, opened: float) -> None:
        self._check_home()
        ledger = Ledger(self._home.state)
        if not self._live:
            self._check_news(ledger)
        survey = Survey(self._target, self._stage)
        self._confirm(survey)
        if self._live and self._inbox._existing != "skip":
            self._inbox._arrivals.check(self._manifest, survey, opened, self._stamp)
        # Older recordings are shut out before the first rename. A one-way transfer itself is shut out only after
        # the last, so that its next pass can finish a commit that a crash cut short.
        ledger.record(self._manifest, self._stamp if self._live else self._stamp - 1)
        Landing(self._target, self._stage, survey, self._inbox._existing).run()
        self._inbox._arrivals.record(self._manifest, opened, self._stamp, self._from_peer)
        if not self._live:
            with suppress(OSError):  # the files have landed, and a replay could only bring the same ones
                ledger.record(self._manifest, self._stamp)
        replaced = self._inbox._history.record(self._home.state, self._key, self._manifest, self._stamp)
        self._inbox._shelf.remove(self._home.state, replaced)
        if self._key:
            self._inbox._shelf.admit(self._key)

    def suspend(self) -> None:
        # After a flush that failed, even the lengths and places of the staged files may be in memory alone.
        sound = self._stage.flusher.error is None
        self._end(keep=self._resumable and sound and (not self._surveyed or self._stage.has_data()))

    def _end(self, *, keep: bool) -> None:
        if self._ended:
            return
        self._ended = True
        with suppress(OSError):
            self._target.rest()
            os.close(self._root)
            self._stage.close()
        with self._inbox._lock:
            if not self._inbox._closed and self._inbox._home is self._home:
                self._inbox._partials.release(self._name, keep=keep)

    def _check_home(self) -> None:
        """Call with the inbox's lock, before using the home's descriptors."""
        if self._inbox._closed:
            raise PncdError("the sink is shutting down")
        if self._inbox._home is not self._home or not self._home.is_intact():
            raise vanished()

    @contextmanager
    def _working(self, action: str) -> Iterator[None]:
        if self._ended:
            raise ended()
        try:
            yield
        except FileNotFoundError:
            raise vanished() from None
        except OSError as error:
            raise disk.failure(action, error) from error
        finally:
            self._target.rest()
            self._stage.tree.rest()


class _Files(_Staged):
    ordered = False

    def __init__(
        self,
        inbox: Inbox,
        manifest: Manifest,
        key: bytes,
        stamp: int,
        live: bool,
        from_peer: bool,
        cancelled: Callable[[], bool],
    ) -> None:
        super().__init__(inbox, manifest, key, stamp, live, from_peer)
        try:
            with self._working("prepare the output directory"):
                survey = Survey(self._target, self._stage, cancelled)
                self._holdings = Holdings(self._target, self._stage, survey)
                self._holdings.search(inbox._existing == "skip", cancelled)
                self._surveyed = True
                survey.check_access()
                zeros = self._holdings.zeros()
                self.files = manifest.count_files()
                self.zeros = sum(manifest.length(index) for index in range(manifest.chunks) if manifest.is_zero(index))
                self._make_room(zeros)
                self._rehearse(cancelled)
                self._holdings.leave_holes(zeros, cancelled)
                self._holdings.copy_loans(cancelled)
        except BaseException:
            self.suspend()
            raise

    def _make_room(self, zeros: list[int]) -> None:
        block = os.fstatvfs(self._root).f_frsize or 1
        sizes = [size for size, fate in zip(self._manifest.sizes, self._stage.fates, strict=True) if fate < KEPT]
        space, inodes = sum(-(-size // block) for size in sizes) * block, len(sizes)
        with self._stage.scratch() as scratch:
            rehearsal.check_sizes(self._manifest, scratch)
            if zeros and rehearsal.has_holes(scratch):
                space -= self._blocks_within(zeros, block) * block
        with self._inbox._lock:
            self._check_home()
            if self._stage.has_data():
                used_space, used_inodes = disk.usage(self._home.state, self._name)
                space, inodes = space - used_space, inodes - used_inodes
            self._inbox._partials.make_room(space, inodes)

    def _blocks_within(self, chunks: list[int], block: int) -> int:
        """The number of whole blocks of staged files that these chunks cover."""
        pieces = (piece for index in chunks for piece in self._manifest.pieces(index))
        ranges: list[list[int]] = []  # an entry, a start and a stop in its file; neighbours are joined
        for entry, offset, start, stop in pieces:
            if ranges and ranges[-1][0] == entry and ranges[-1][2] == offset:
                ranges[-1][2] += stop - start
            elif self._stage.fates[entry] < KEPT:
                ranges.append([entry, offset, offset + stop - start])
        return sum(max(stop // block + -start // block, 0) for _, start, stop in ranges)

    @property
    def held(self) -> int:
        return self._holdings.bitmap

    def matches(self, index: int, digest: bytes) -> bool:
        return 0 <= index < self._manifest.chunks and digest == self._manifest.digest(index)

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        staged = tree_path(os.path.join(self._home.path, os.fsdecode(STATE_NAME)), self._name)
        # The stage comes first, since a commit may be moving the files out of it.
        return read_back(self._manifest, [staged, self._home.path], index, buffer)

    def write(self, index: int, data: disk.Bytes, digest: bytes) -> None:
        chunk = memoryview(data)
        check_chunk(self._manifest, index, chunk, digest)
        with self._working("write"):
            if index not in self._holdings:
                self._holdings.store(index, chunk)

    def commit(self, opened: float = 0.0) -> list[str]:
        check_whole(self._manifest, self.held)
        return super().commit(opened)

    def _confirm(self, survey: Survey) -> None:
        self._holdings.confirm(survey)

    def lacking(self, held: int) -> str:
        return lacking_files(self._manifest, held)


class _Stream(_Staged):
    ordered = True

    def __init__(self, inbox: Inbox, name: bytes, stamp: int, live: bool) -> None:
        self._sizes, self._mtimes = [0], [0]  # known at the end
        manifest = Manifest([name], b"\x01", bytes([FILE]), self._sizes, self._mtimes, 1)
        super().__init__(inbox, manifest, None, stamp, live)
        self._chunks = self._size = 0
        try:
            with self._working("prepare the output directory"):
                Survey(self._target, self._stage).check_access()
                self._rehearse(disk.never)
        except BaseException:
            self.suspend()
            raise

    @property
    def held(self) -> int:
        return (1 << self._chunks) - 1

    def write(self, index: int, data: disk.Bytes, digest: bytes) -> None:
        with self._working("write"):
            if is_next(index, self._chunks):
                if is_zeros(data, digest):
                    self._stage.put_zeros(0, self._size, len(data))
                else:
                    self._stage.put(0, self._size, memoryview(data))
                self._chunks += 1
                self._size += len(data)

    def commit(self, opened: float = 0.0) -> list[str]:
        self._sizes[0], self._mtimes[0] = self._size, time.time_ns()
        return super().commit(opened)

    def lacking(self, held: int) -> str:
        return lacking_stream(self._manifest.show(0), self._size)
