"""What a node refuses. Each limit is far above real use, and holds with or without a key."""

MAX_SYMBOL_SIZE = 65_000  # bytes; a UDP datagram ends at 65,507
MAX_GENERATION_BYTES = 64 << 20
MAX_GENERATIONS = 1 << 21  # in one transfer; its bitmap is then 256 KiB
MAX_MANIFEST = 64 << 20  # bytes
MAX_TRANSFERS = 64  # open at a relay or sink
MAX_DECODER_MEMORY = 512 << 20  # bytes, over all open transfers
MAX_SESSIONS = 4096  # senders whose replay windows are kept whole
MAX_PEERS = 2048  # direct receivers on one link
MAX_UPSTREAMS = 16  # direct senders of one transfer
MAX_RECEIPTS = 16_384  # of one transfer, at a relay or source
MAX_DEPTH = 32  # hops
MAX_HASH_FAILURES = 8  # of one generation
MAX_OFFERED = 512  # transfers that neighbours offer, of which a sink keeps track
MAX_CANDIDATES = 64  # neighbours that are weighed for one transfer
