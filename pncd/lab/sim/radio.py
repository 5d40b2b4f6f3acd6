"""The settings of a Wi-Fi network, and how long its frames take. The figures are those of 802.11a and 802.11n."""

from math import ceil

from msgspec import Struct

SLOT, SIFS = 9e-6, 16e-6
DIFS = SIFS + 2 * SLOT
LEAST_WINDOW, GREATEST_WINDOW = 15, 1023  # slots of backoff
ATTEMPTS = 7  # at a unicast frame
LONGEST_AGGREGATE, MOST_AGGREGATED = 5.484e-3, 64  # seconds and frames
FRAMING = 36  # bytes around an IP packet: the MAC header, LLC and the checksum
SUBFRAMING = 6  # bytes more inside an aggregate: QoS control and the delimiter
PREAMBLE, AGGREGATE_PREAMBLE = 20e-6, 36e-6
OFDM_SYMBOL = 4e-6
SERVICE_BITS = 22  # before and after the bytes of a frame
ACK, BLOCK_ACK = 14, 32  # bytes
FASTEST_ACK = 24e6  # the highest rate that every station must know


class Radio(Struct, frozen=True, kw_only=True):
    """Rates are the radio's own, in bits a second, and times are in seconds."""

    group_rate: float = 6e6
    unicast_rate: float = 24e6
    aggregation: bool = False  # unicast frames for one receiver go many at a time, and are put back in order there
    access_point: str | None = None  # the station through which all frames go; None makes an ad hoc network
    dtim: float = 0.0  # the access point holds group frames until the next multiple of this
    scan_every: float = 0.0  # each station but the access point leaves the channel this often
    scan_time: float = 0.1

    def group_seconds(self, packet: int) -> float:
        """For one IP packet of that many bytes."""
        return PREAMBLE + _seconds(packet + FRAMING, self.group_rate)

    def unicast_seconds(self, packets: int, size: int) -> float:
        """For that many IP packets of `size` bytes in all, without their acknowledgement."""
        if self.aggregation:
            return AGGREGATE_PREAMBLE + _seconds(size + packets * (FRAMING + SUBFRAMING), self.unicast_rate)
        return PREAMBLE + _seconds(size + FRAMING, self.unicast_rate)

    @property
    def ack_seconds(self) -> float:
        return SIFS + PREAMBLE + _seconds(BLOCK_ACK if self.aggregation else ACK, min(self.unicast_rate, FASTEST_ACK))

    def group_capacity(self, packet: int) -> float:
        """Bits of IP packet a second that a sender with the channel to itself gets into group frames."""
        return 8 * packet / (DIFS + SLOT * LEAST_WINDOW / 2 + self.group_seconds(packet))


def _seconds(size: int, rate: float) -> float:
    return OFDM_SYMBOL * ceil((SERVICE_BITS + 8 * size) / (rate * OFDM_SYMBOL))
