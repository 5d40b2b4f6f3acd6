"""A bounded window of generations, decoded and then checked.

A generation is partial, then checking, then whole. Its bit is set from the packet that gives it full
rank. If the check fails it is thrown away, which withdraws the bit. The owner says which generations
are wanted; a whole one stays while it is, and afterwards until its place is needed.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from pncd.coding import Decoder, Packets
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import WINDOW_BYTES
from pncd.protocol.context import Context
from pncd.protocol.generation import Generation
from pncd.protocol.receive.spill import Entry, Spilled
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import signature_of, verify_block
from pncd.protocol.wire.limits import MAX_GENERATIONS, MAX_HASH_FAILURES

FEWEST_SLOTS, MOST_SLOTS = 2, 256
IDLE = 0.25  # seconds without a packet, after which a partial generation may lose its place
RANK_POINTS = 128


def slot_bytes(offer: wire.Offer, recoding: bool) -> int:
    """The most memory that one open generation takes."""
    code = offer.layout.code(offer.layout.generation_size, offer.width)
    return Decoder.footprint(code, recoding) + (code.generation_size * code.packet_size() if recoding else 0)


def slots_within(offer: wire.Offer, recoding: bool, memory: int) -> int:
    """The window that a transfer gets out of `memory` bytes; 0 if that is too little."""
    size = slot_bytes(offer, recoding)
    slots = min(max(WINDOW_BYTES // size, FEWEST_SLOTS), MOST_SLOTS, memory // size)
    return min(slots, max(offer.layout.generations or slots, FEWEST_SLOTS)) if slots >= FEWEST_SLOTS else 0


class ReceiveWindow:
    def __init__(self, context: Context, transfer: bytes, offer: wire.Offer, recoding: bool, memory: int) -> None:
        """Raises PncdError if the transfer does not fit in `memory` bytes."""
        self.layout = offer.layout
        self.slots = slots_within(offer, recoding, memory - offer.layout.manifest_size)
        if not self.slots:
            raise PncdError("its decoders would pass the memory limit; try again later, or with a smaller -g")
        self.memory = self.slots * slot_bytes(offer, recoding) + offer.layout.manifest_size
        self.error: PncdError | None = None
        self.is_signed: Callable[[int, bytes, bytes], bool] | None = None  # a check of index, digest and signature
        self.wanted = 0
        self.horizon = MAX_GENERATIONS  # none from here on is opened
        self.present = 0  # partial, checking or whole
        self.full = 0  # checking or whole
        self.whole = 0
        self.innovative = self.dependent = self.hash_failures = self.verified = 0
        self.decoded = self.overhead = 0  # generations that reached full rank, and the dependent packets until then
        self.ranks: list[tuple[float, int]] = []
        self.spoilt: list[Generation] = []  # that failed a check, until the owner has laid the blame
        self.spilled: Spilled | None = None  # where partial generations go when they lose their place
        self.eager = False  # it opens what it overhears, wanted or not
        self.serves_spilled = False
        self._expired = 0  # whole, but of an earlier lap
        self._context = context
        self._transfer = transfer
        self._offer = offer
        self._recoding = recoding
        self._generations: dict[int, Generation] = {}
        self._failures: Counter[int] = Counter()
        self._rejections: Counter[int] = Counter()
        self._lane = context.new_lane()
        self._started = context.now
        self._rank_step = 0.01  # seconds

    @property
    def room(self) -> int:
        return self.slots - (self.full & (self.wanted | ~self.whole)).bit_count()

    @property
    def available(self) -> int:
        spilled = self.spilled.held if self.spilled and self.serves_spilled else 0
        return self.present | spilled if self._recoding else self.whole

    def get(self, index: int) -> Generation | None:
        if self.serves_spilled:
            self.prepare(index)
        return self._generations.get(index)

    def partial(self) -> Iterator[tuple[Generation, int]]:
        """Those that are wanted and lack rank, with the rank that they have."""
        return ((g, g.decoder.rank) for g in self._generations.values() if g.decoder and self.wanted >> g.index & 1)

    def prepare(self, index: int) -> bool:
        """False while the generation is on its way back from the spill. It then keeps its place for a while."""
        if self.spilled and self.spilled.held >> index & 1:
            self.spilled.load(index, lambda entry, rows: self._restore(index, entry, rows))
            return False
        if generation := self._generations.get(index):
            generation.fed = self._context.now
        return True

    def _restore(self, index: int, entry: Entry, rows: Packets) -> bool:
        generation = self._open(index, entry.symbols)
        if generation and generation.decoder:
            generation.decoder.add_many(rows)
            generation.fed, generation.trusted = self._context.now, entry.trusted
        return generation is not None

    def set_wanted(self, wanted: int, horizon: int) -> None:
        self.wanted, self.horizon = wanted, horizon

    def drop_whole(self, among: int) -> None:
        for index in bitmap.members(self.whole & among):
            self._discard(index)

    def release(self, index: int) -> None:
        if self._expired >> index & 1:
            self._discard(index)

    def expire(self) -> None:
        """A carousel begins a lap. A relay sends again only what it hears again, so announcements draw no data."""
        self._expired = self.whole
        self.drop_whole(~self.wanted)

    def add(self, index: int, symbols: int, packets: Packets, session: bytes, trusted: bool) -> bool:
        """Takes packets of one generation, which it opens only if it is welcome. False if they were of no use."""
        welcome = (self.eager or self.wanted >> index & 1) and index < self.horizon
        if self.spilled and not self.prepare(index):
            return True
        generation = self._generations.get(index) or (self._open(index, symbols) if welcome else None)
        decoder = generation.decoder if generation else None
        if not (generation and decoder):
            self._count(0, len(packets))
            return False
        if generation.code.generation_size != symbols:
            self._context.drops.malformed += len(packets)
            return False
        generation.fed, rank = self._context.now, decoder.rank
        decoder.add_many(packets)
        gained = decoder.rank - rank
        self._count(gained, len(packets) - gained)
        generation.barren[session] = 0 if gained else generation.barren.get(session, 0) + len(packets)
        if gained:
            generation.gained[session] = generation.gained.get(session, 0) + gained
            generation.trusted += gained if trusted and generation.trusted == rank else 0
        if gained and self._recoding:
            generation.passed.append(decoder.pass_on(gained))
            generation.uncoded = decoder.stats.uncoded
        if decoder.complete:
            self._check(generation, decoder)
        return True

    def _count(self, innovative: int, dependent: int) -> None:
        self.innovative += innovative
        self.dependent += dependent
        totals = self._context.totals
        totals["innovative"] += innovative
        totals["dependent"] += dependent
        if innovative:
            point = (self._context.now - self._started, self.innovative)
            if len(self.ranks) > 1 and self.ranks[-1][0] - self.ranks[-2][0] < self._rank_step:
                self.ranks.pop()
            elif len(self.ranks) >= RANK_POINTS:
                self.ranks, self._rank_step = self.ranks[::2], 2 * self._rank_step
            self.ranks.append(point)

    def _open(self, index: int, symbols: int) -> Generation | None:
        if len(self._generations) >= self.slots and not self._make_room(index):
            return None
        generation = self._generations[index] = Generation(index, self.layout.code(symbols, self._offer.width))
        seed = self._context.random.getrandbits(64)
        generation.decoder = Decoder(generation.code, seed=seed, recoding=self._recoding)
        self.present |= 1 << index
        return generation

    def _make_room(self, index: int) -> bool:
        manifest = bitmap.below(self.layout.first_content)
        spare = self.present & ~self.wanted & (self.whole | ~self.full)
        if spare:
            self._discard(bitmap.lowest(spare & ~manifest or spare))
            return True
        idle = self._context.now - IDLE
        partial = [(g.decoder.rank, g.index) for g in self._generations.values() if g.decoder and g.fed < idle]
        if partial:
            self._spill(self._generations[min(partial)[1]])
        elif manifest >> index & 1 and self.whole & ~manifest:
            self._discard(self.whole.bit_length() - 1)  # Content cannot leave until the manifest has come.
        return len(self._generations) < self.slots

    def _spill(self, generation: Generation, trusted_only: bool = False) -> None:
        decoder, index = generation.decoder, generation.index
        if self.spilled and decoder and (rows := decoder.held()[: generation.trusted if trusted_only else None]):
            self.spilled.put(index, generation.code.generation_size, rows, generation.trusted)
        self._discard(index)

    def distrust(self) -> None:
        """Throws away all rows that sharers have had a part in."""
        for generation in list(self._generations.values()):
            if generation.decoder and generation.decoder.rank > generation.trusted:
                self._spill(generation, trusted_only=True)

    def _discard(self, index: int) -> None:
        self._generations.pop(index).decoder = None
        others = ~(1 << index)
        self.present &= others
        self.full &= others
        self.whole &= others
        self._expired &= others

    def _check(self, generation: Generation, decoder: Decoder) -> None:
        index = generation.index
        generation.decoder = None
        self.full |= 1 << index
        stats = decoder.stats
        self._context.drops.malformed += stats.malformed
        self.decoded, self.overhead = self.decoded + 1, self.overhead + stats.dependent

        def finish() -> tuple[memoryview, tuple[memoryview, bytes] | None]:
            block = memoryview(decoder.data())
            found = verify_block(block, self._transfer, index)
            forged = found and self.is_signed and not self.is_signed(index, found[1], signature_of(block))
            return block, None if forged else found

        self._lane.submit(finish, lambda result: self._checked(generation, decoder, *result), self._failed)

    def _checked(
        self, generation: Generation, decoder: Decoder, block: memoryview, found: tuple[memoryview, bytes] | None
    ) -> None:
        index, layout = generation.index, self.layout
        if found and (layout.size is None or len(found[0]) == layout.length(index)):
            generation.block, generation.passed = block, []
            generation.chunk, generation.digest = found
            self.whole |= 1 << index
            self.verified += len(generation.chunk) if index >= layout.first_content else 0
            self._failures.pop(index, None)
            return
        generation.decoder = decoder
        if generation.trusted < decoder.rank:
            self._spill(generation, trusted_only=True)
        else:
            self._discard(index)
        self._count_failure(generation, self._failures)

    def reject(self, generation: Generation) -> None:
        """A generation that agreed with its own trailer does not with the manifest. It is fetched again."""
        index = generation.index
        if self.whole >> index & 1:
            self.verified -= len(self._generations[index].chunk) if index >= self.layout.first_content else 0
            self._discard(index)
        self._count_failure(generation, self._rejections)

    def forgive(self) -> None:
        """The cause of the failures so far has been found."""
        self._failures.clear()
        self._rejections.clear()

    def _count_failure(self, generation: Generation, failures: Counter[int]) -> None:
        index = generation.index
        self.spoilt.append(generation)
        self.hash_failures += 1
        failures[index] += 1
        self._context.notice("warning", "hash failure", f"generation {index} failed its hash and is fetched again")
        if failures[index] >= MAX_HASH_FAILURES:
            cause = "a node upstream corrupts data, or a file is changing at the source"
            self._failed(PncdError(f"generation {index} failed its hash {MAX_HASH_FAILURES} times; {cause}"))

    def _failed(self, error: PncdError) -> None:
        self.error = error

    def close(self) -> None:
        self._lane.close()
        if self.spilled:
            self.spilled.close()
        for index in list(self._generations):
            self._discard(index)
        self.slots = 0
