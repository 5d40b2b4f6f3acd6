"""Packets of a generation that will get no more from upstream, for neighbours that lack other parts of it.

A narrow recoded packet is news only where the listener has a gap. A mix of all rows is nearly always news, for as
long as we have any.
"""

from pncd.coding import Decoder, Packets
from pncd.protocol.generation import Generation
from pncd.protocol.send.policy import CodingPolicy


class Mixer:
    def __init__(self, generation: Generation, policy: CodingPolicy) -> None:
        self.used = False
        self._generation = generation
        self._policy = policy
        self._trusted: Decoder | None = None

    def make(self, most: int) -> Packets | None:
        policy, decoder = self._policy, self._generation.decoder
        if decoder and policy.wary:
            decoder = self._trusted = self._trusted or self._without_peers(decoder)
        if not (decoder and decoder.rank):
            return None
        made = decoder.recode_many(most, "dense", max_width=self._generation.code.widest(policy.packet_limit))
        policy.count("active", made.active, made.active_width)
        self.used = True
        return made.packets or None

    def _without_peers(self, decoder: Decoder) -> Decoder:
        """What another sharer has given us may be wrong, and we would be blamed for it."""
        trusted = Decoder(self._generation.code, seed=self._policy.random.getrandbits(64), recoding=True)
        trusted.add_many(decoder.held()[: self._generation.trusted])
        return trusted
