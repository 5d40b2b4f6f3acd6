"""The table of results in "Perpetual Codes for Network Coding" (Heide, Pedersen, Fitzek and Médard)."""

from msgspec import Struct


class Published(Struct, frozen=True):
    """Over GF(2), with random pivots, on a Core i7-2600 at 3.4 GHz."""

    overhead: float  # packets
    encode: float  # MB/s
    decode: float


# By generation size and width. Width g - 1 is the paper's RLNC.
PUBLISHED = {
    32: {
        6: Published(8.24, 2883.91, 2879.99),
        8: Published(4.15, 2512.14, 2034.45),
        12: Published(1.70, 1915.58, 1359.66),
        16: Published(1.65, 1506.90, 1214.37),
        24: Published(1.62, 1080.19, 881.03),
        31: Published(1.61, 1126.16, 1167.67),
    },
    128: {
        12: Published(17.06, 1612.36, 1209.09),
        16: Published(6.05, 1309.09, 951.04),
        24: Published(1.65, 951.04, 620.30),
        32: Published(1.64, 742.68, 526.43),
        48: Published(1.63, 520.06, 360.34),
        127: Published(1.61, 298.28, 283.69),
    },
    512: {
        24: Published(24.33, 747.29, 490.50),
        32: Published(7.02, 612.69, 392.39),
        48: Published(1.68, 449.39, 273.00),
        64: Published(1.65, 354.48, 228.40),
        96: Published(1.63, 249.25, 167.27),
        511: Published(1.61, 73.17, 64.99),
    },
    2048: {
        48: Published(36.01, 314.79, 203.11),
        64: Published(9.03, 263.36, 167.82),
        96: Published(1.66, 198.93, 129.93),
        128: Published(1.64, 160.38, 99.90),
        192: Published(1.62, 115.00, 66.81),
        2047: Published(1.61, 17.93, 14.29),
    },
}
