"""A running node: any role, on real sockets and disks."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from random import SystemRandom
from typing import TYPE_CHECKING, Any, Literal

from pncd.errors import PncdError
from pncd.net.address import Address
from pncd.net.lanes import Lanes
from pncd.net.places import Places
from pncd.net.shell import Shell
from pncd.net.stdin import StreamReader
from pncd.net.udp import UdpSocket
from pncd.net.watch import Watch
from pncd.protocol.context import Context
from pncd.protocol.crypto.aead import has_aegis
from pncd.protocol.events import Ended, Event
from pncd.protocol.node import Node
from pncd.protocol.options import NodeOptions, SendOptions
from pncd.protocol.ports import Content, Reader, Reading, Route
from pncd.protocol.status import NodeStatus
from pncd.protocol.transfer.offer import Shape, choose_shape, is_bulk
from pncd.protocol.transfer.testdata import TestData
from pncd.protocol.transfer.transfer import Transfer
from pncd.store.catalog import Catalog, label_of

if TYPE_CHECKING:
    from pncd.net.radio import RadioLog
    from pncd.store import Inbox, Pipe

SETTLE = 10.0  # seconds for a receipt to be seen, which allows for a blackout
DRAIN = 0.7  # seconds for disk work to end at a stop
SWEEP = 3600.0  # seconds between clearing abandoned partial data
SAVE = 10.0  # seconds between saving the sessions heard
NOTE_TIME = 6  # such saves between storing how long the shares have left
PATIENT_READ = 0.2  # seconds of reading files, after which a source looks for receivers meanwhile
NAMED_SKIPS = 9  # with a line for the rest, all that the log takes of one topic


def _close_all(sockets: dict[int, UdpSocket]) -> None:
    for sock in sockets.values():
        sock.close()


class Daemon:
    """`listen` and `out` make a sink, `listen` and `to` a relay, and `to` alone a source."""

    def __init__(
        self,
        options: NodeOptions,
        on_event: Callable[[Event], None],
        *,
        listen: Address | None = None,
        to: Sequence[Address] = (),
        interface: str | None = None,
        ttl: int | None = None,
        out: str | None = None,
        existing: Literal["replace", "skip", "backup"] = "replace",
        patient: bool = False,
    ) -> None:
        """A `patient` daemon starts even if a name among `to` does not resolve, and keeps trying."""
        self._options = options
        self._on_event = on_event
        self._listen, self._to, self._patient = listen, list(dict.fromkeys(to)), patient
        self._places = Places(listen, self._to, interface, ttl)
        self._out, self._existing = out, existing
        self._inbox: Inbox | Pipe | None = None
        self._radio: RadioLog | None = None
        self._sending: dict[Transfer, asyncio.Future[Ended]] = {}
        self._chores: list[asyncio.Task[None]] = []
        self._saved = 0  # the count of accepted datagrams when the sessions were last saved
        self._running = False

    async def start(self) -> None:
        self._lanes = Lanes(self._nudge)
        sockets = await self._places.open(self._lanes, self._patient)
        with contextlib.ExitStack() as undo:
            undo.callback(_close_all, sockets)
            is_sink = self._listen and self._out is not None and not self._to
            group = self._places.open_room(sockets, needed=self._options.share) if is_sink else None
            if self._listen:  # The first transfer would otherwise wait for these to load.
                has_aegis()
                import_module("pncd.protocol.transfer.roles")
            if self._out is not None:
                from pncd.store import Inbox, Pipe  # A source starts sooner without them.

                self._inbox = Pipe(1) if self._out == "-" else Inbox(self._out, self._existing)
            undo.pop_all()
        routes = [Route(str(to)) for to in self._to]
        context = Context(self._options, SystemRandom(), self._lanes.new, self._emit, time.process_time)
        self._node = Node(context, routes, self._inbox, Route(str(group)) if group else None)
        self._shell = Shell(self._node, sockets, self._collect)
        self._watch = Watch(self._node, self._shell)
        self._running = True
        chores = [self._watch.keep_looking(), self._places.follow(self._lanes, self._shell, context)]
        if self._listen:
            chores += [self._watch.keep_renewing(), self._watch.keep_listening_for_strays()]
        self._chores = [asyncio.create_task(chore) for chore in chores]
        if self._inbox:
            self._node.opener.restore(self._inbox.load_sessions())
            self._chores.append(asyncio.create_task(self._keep_house(self._inbox)))
            self._shell.pump()  # A sink asks at once what its neighbours hold.

    async def record_radio(self) -> None:
        """From now on, reports tell what the wireless interfaces said during each transfer."""
        from pncd.net.radio import RadioLog

        node = self._node
        if self._radio is None:
            self._radio = node.context.radio = RadioLog(lambda: bool(node.outgoing or node.incoming.open))
            await self._lanes.run(self._radio.start)

    def _emit(self, event: Event) -> None:
        # Not from within the node, which the handler may well call.
        self._lanes.loop.call_soon(self._on_event, event)

    def _nudge(self) -> None:
        if self._running:
            self._shell.nudge()

    async def _keep_house(self, inbox: "Inbox | Pipe") -> None:
        while True:
            await self._lanes.run(inbox.sweep)
            for turn in range(int(SWEEP / SAVE)):
                await asyncio.sleep(SAVE)
                await self._save_sessions(inbox)
                if turn % NOTE_TIME == 0 and inbox.shares():
                    await self._lanes.run(inbox.note_time)

    async def _save_sessions(self, inbox: "Inbox | Pipe") -> None:
        opener = self._node.opener
        if opener.accepted != self._saved:
            accepted, saved = opener.accepted, opener.save()
            await self._lanes.run(lambda: inbox.save_sessions(saved))
            self._saved = accepted

    async def send(self, paths: Sequence[str], options: SendOptions, stream: Reader | None = None) -> Ended:
        """Sends files, or for ["-"] the `stream`, by default standard input.

        Raises PncdError for what is wrong before anything is sent.
        """
        if "-" in paths and len(paths) > 1:
            raise PncdError("standard input cannot be sent along with files; name a file called - as ./-")
        if "-" in paths:
            return self._ended(await self._run(stream or StreamReader(0), options, self._shape(options, stream=True)))
        return await self._send_content(options, label_of(paths), partial(self._catalog, paths, options))

    async def send_test(self, size: int, options: SendOptions, label: str = "field test") -> Ended:
        """Sends generated data, which sinks check and do not store. `options.trial` must be set."""

        async def generate(limit: int | None, reading: Reading) -> tuple[Content, Shape]:
            return TestData(size, label), self._shape(options, limit)

        return await self._send_content(options, label, generate)

    def _shape(self, options: SendOptions, limit: int | None = None, bulk: bool = False, stream: bool = False) -> Shape:
        limits = [link.route.payload_limit for link in self._node.links]
        return choose_shape(options, min(*limits, limit or limits[0]), bulk, stream)

    async def _send_content(
        self,
        options: SendOptions,
        label: str,
        prepare: Callable[[int | None, Reading], Awaitable[tuple[Content, Shape]]],
    ) -> Ended:
        """`prepare` is given the largest datagram that the path has turned out to carry, if it has."""
        limit, started, earlier = None, time.monotonic(), None
        while True:
            reading = Reading(label)
            work = asyncio.ensure_future(prepare(limit, reading))
            try:
                if failed := await self._listen_until(work, reading, options, started):
                    return self._ended(failed)
            finally:
                work.cancel()
            content, shape = work.result()
            source = await self._run(content, options, shape, time.monotonic() - started, earlier)
            earlier, smaller, limit = source, shape, source.source.max_datagram if source.source else 0
            if limit and options.symbol_size is None:
                with contextlib.suppress(PncdError):
                    smaller = self._shape(options, limit)
            if smaller.symbol_size >= shape.symbol_size:
                return self._ended(source)
            text = f"the path has a small MTU; starting again with symbols of {smaller.symbol_size} bytes"
            self._node.context.notice("warning", "smaller symbols", text)

    async def _listen_until(
        self, work: asyncio.Future[Any], reading: Reading, options: SendOptions, started: float
    ) -> Transfer | None:
        """Finds out who listens while `work` reads the files. Returns the failure, if the send ends first."""
        await asyncio.wait([work], timeout=PATIENT_READ)
        if work.done():
            return None
        self._check_running()
        now = time.monotonic()
        preparation = self._node.prepare(reading, options, self._shape(options), now, now - started)
        with self._following(preparation) as result:
            await asyncio.wait([work, result], return_when=asyncio.FIRST_COMPLETED)
            self._node.withdraw(preparation)
        return preparation if preparation.result else None

    async def _catalog(
        self, paths: Sequence[str], options: SendOptions, limit: int | None, reading: Reading
    ) -> tuple[Content, Shape]:
        usual, bulk, gone = self._shape(options, limit), self._shape(options, limit, bulk=limit is None), False

        def shape(size: int) -> Shape:
            return bulk if is_bulk(options, size, self._node.context.ceiling) else usual

        def make() -> Catalog:
            return Catalog(
                paths,
                lambda size: shape(size).chunk_size,
                lambda: gone,
                trusting=options.feedback,
                progress=reading.update,
            )

        try:
            catalog = await self._lanes.run(make)
        finally:
            gone = True
        skipped = catalog.skipped
        rest = [f"and {len(skipped) - NAMED_SKIPS} more are left out"] if len(skipped) > NAMED_SKIPS else []
        for text in skipped[:NAMED_SKIPS] + rest:
            self._node.context.notice("warning", "left out", text)
        return catalog, shape(catalog.size)

    async def _run(
        self,
        data: Content | Reader,
        options: SendOptions,
        shape: Shape,
        spent: float = 0.0,
        earlier: Transfer | None = None,
    ) -> Transfer:
        self._check_running()
        source = self._node.send(data, options, shape, time.time_ns(), time.monotonic(), spent)
        if earlier:
            source.downstream.inherit(earlier.downstream)
        with self._following(source) as result:
            await result
        return source

    def _check_running(self) -> None:
        if not self._running:
            raise PncdError("the daemon has stopped")

    @contextlib.contextmanager
    def _following(self, source: Transfer) -> Iterator[asyncio.Future[Ended]]:
        """Gives its result to wait for. One that the node still has afterwards is stopped."""
        result = self._sending[source] = asyncio.Future[Ended]()
        try:
            self._shell.pump()
            yield result
        finally:
            del self._sending[source]
            if source.result is None and source.id in self._node.outgoing:
                source.stop("the source was stopped")
                self._shell.pump()
                if source.result:
                    self._ended(source)

    def _ended(self, source: Transfer) -> Ended:
        assert source.result is not None
        self._on_event(source.result)
        return source.result

    def _collect(self) -> None:
        for source, result in self._sending.items():
            if source.result and not result.done():
                result.set_result(source.result)

    def status(self) -> NodeStatus:
        self._watch.count_drops()
        return self._node.status(time.monotonic())

    async def settle(self) -> None:
        """Returns once our receipts have been seen and nothing is left to relay, or upstream has been silent long."""
        end, sent = time.monotonic() + SETTLE, 0
        while self._running and not self._node.settled and time.monotonic() < end:
            await asyncio.sleep(0.005)
            before, sent = sent, self._node.context.totals.total()
            end = time.monotonic() + SETTLE if sent != before and (self._to or self._options.share) else end

    async def close(self) -> None:
        if not self._running:
            return
        self._running = False
        for chore in self._chores:
            chore.cancel()
        if self._radio:
            self._radio.close()
        self._shell.transmit(self._node.stop(time.monotonic()))
        self._collect()
        self._shell.close()
        if inbox := self._inbox:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(DRAIN):
                    await self._save_sessions(inbox)
                    await self._lanes.drain(DRAIN)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._lanes.run(inbox.close), DRAIN / 2)
