"""Chooses how the next packets of one generation are made, for one link.

A source encodes. A relay passes on what was innovative, adds recoded packets for what the next
hop loses, and re-encodes once the generation is whole and checked.
"""

from pncd.coding import Encoder, Packets, Uncoded
from pncd.protocol.generation import Generation
from pncd.protocol.send.mixer import Mixer
from pncd.protocol.send.plain import Opening, choose_opening
from pncd.protocol.send.policy import CodingPolicy

# Recoded packets are narrow, so they are news only where the next hop has a gap. Making up for this
# share of its losses leaves gaps everywhere; re-encoding closes them.
FILL = 0.8
HOLD_BACK = 0.25  # of full rank; before that, few rows lie close enough together
WIDTH_CAP = 4  # times the source's width, which recoding would otherwise add at every hop
WIDE_SLACK = 64  # packets


class Emitter:
    def __init__(self, generation: Generation, policy: CodingPolicy) -> None:
        self.generation = generation
        self._policy = policy
        self._opening: Opening | None = None  # chosen once there is a block to encode
        self._encoder: Encoder | None = None
        self._mixer = Mixer(generation, policy)
        recodes = policy.recoding is not None and policy.recoding.policy != "reencode"
        self._recodes = recodes and generation.block is None
        self._passed = generation.passed if self._recodes and not policy.shared else []
        self._batch = self._within = 0  # our place in `_passed`
        self._forwarded = self._recoded = self._wide = 0
        self._plain = 0  # symbols sent as they are

    @property
    def plain(self) -> bool:
        """It sends every symbol as it is, so that g packets may be enough."""
        return self._opening is not None and self._opening.plain == self.generation.code.generation_size

    def make(self, most: int, due: int) -> Packets | Uncoded | None:
        """Up to `most` of the packets that are `due`, or None if there is nothing useful to send yet."""
        policy, generation, most = self._policy, self.generation, min(most, due)
        if policy.alone and generation.block is None:
            return self._mixer.make(most)
        if (policy.holding and generation.block is None) or (policy.wary and not generation.vouched):
            return None
        packets = None if policy.holding or policy.wary or self._mixer.used else self._pass_on(most)
        if packets is None and self.generation.block is not None:
            return self._encode(most, due - most, self.generation.block)
        return packets or self._recode(most)

    def _pass_on(self, most: int) -> Packets | None:
        code = self.generation.code
        while self._batch < len(self._passed):
            batch = self._passed[self._batch]
            packets = batch[self._within : self._within + most]
            self._within += len(packets)
            if self._within == len(batch):
                self._batch, self._within = self._batch + 1, 0
            if packets.size <= self._policy.packet_limit:
                self._forwarded += len(packets)
                self._policy.count("forwarded", len(packets), len(packets) * code.widest(packets.size))
                return packets
        return None

    def _recode(self, most: int) -> Packets | None:
        policy, code, decoder = self._policy, self.generation.code, self.generation.decoder
        if not (self._recodes and policy.recoding and decoder) or decoder.rank < HOLD_BACK * code.generation_size:
            return None
        if policy.fast and self._passed and policy.recoding.policy == "hybrid":
            return None  # Full rank is milliseconds away, and a packet costs less from there.
        missing = decoder.rank - self._forwarded * policy.survival
        due = min(int(FILL * missing / policy.survival) - self._recoded, most)
        if due <= 0:
            return None
        widest = min(WIDTH_CAP * max(code.width, 1), code.widest(policy.packet_limit))
        asked, mu, delta = policy.recoding.policy, policy.recoding.mu, policy.recoding.delta
        kind = asked if asked in ("passive", "active") else "hybrid"
        made = decoder.recode_many(due, kind, mu=mu, delta=delta, max_width=widest)
        policy.count("passive", made.passive, made.passive_width)
        policy.count("active", made.active, made.active_width)
        self._recoded += len(made.packets)
        return made.packets or None

    def _encode(self, most: int, later: int, block: memoryview) -> Packets | Uncoded:
        policy, code = self._policy, self.generation.code
        if self._opening is None:
            self._passed = []
            touched = self._forwarded or self._recoded or policy.overheard
            heard = self.generation.uncoded if self._forwarded or policy.overheard else 0
            self._opening = choose_opening(policy, code, heard if touched else None)
        if count := min(most, self._opening.plain - self._plain):
            first, self._plain = self._plain, self._plain + count
            policy.count("uncoded", count, 0)
            return Uncoded(block, code.symbol_size, first, count, self._opening.spread)
        self._encoder = self._encoder or Encoder(code, block, mode="spread", seed=policy.random.getrandbits(64))
        width = min(self._opening.width, code.width if policy.narrow else code.widest(policy.packet_limit))
        self._wide += most if width > code.width else 0
        if self._wide > 2 * code.generation_size + WIDE_SLACK:
            policy.keep_narrow()  # No gap needs so many. The path has an MTU that we were not told of.
        policy.count("reencoded" if policy.recoding else "encoded", most, most * width)
        mode = policy.mode if policy.mode in ("random", "sequential") else "spread"
        return self._encoder.encode(most, width=width, mode=mode, expect=later)
