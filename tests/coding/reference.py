"""Plain Gauss-Jordan elimination and the packet layout of docs/codec.md, sharing no code with the product."""

from functools import cache


def product(a, b):
    result = 0
    while b:
        if b & 1:
            result ^= a
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
        b >>= 1
    return result


@cache
def table(scalar):
    return bytes(product(scalar, b) for b in range(256))


def add_multiple(row, other, scalar):
    return (int.from_bytes(row) ^ int.from_bytes(other.translate(table(scalar)))).to_bytes(len(row))


def combine(vector, data, size):
    total = bytes(size)
    for column, scalar in enumerate(vector):
        if scalar:
            total = add_multiple(total, data[column * size : (column + 1) * size], scalar)
    return total


def header(packet):
    """The pivot and the width."""
    return packet[0] << 4 | packet[1] >> 4, (packet[1] & 15) << 8 | packet[2]


def parse(code, packet):
    """The vector, a byte to a scalar, and the symbol."""
    pivot, width = header(packet)
    vector = bytearray(code.generation_size)
    vector[pivot] = 1
    for i in range(width):
        scalar = packet[3 + i] if code.field == 256 else packet[3 + i // 8] >> i % 8 & 1
        vector[(pivot + 1 + i) % code.generation_size] = scalar
    start = 3 + (width if code.field == 256 else -(-width // 8))
    assert len(packet) == start + code.symbol_size
    return bytes(vector), bytes(packet[start:])


def true_width(code, packet):
    """The width without its trailing zeros."""
    pivot, (vector, _) = header(packet)[0], parse(code, packet)
    return len((vector[pivot:] + vector[:pivot]).rstrip(b"\0")) - 1


def build(code, data, pivot, scalars):
    """The packet with these scalars after its pivot."""
    if code.field == 256:
        packed = bytes(scalars)
    else:
        packed = sum(scalar << i for i, scalar in enumerate(scalars)).to_bytes(-(-len(scalars) // 8), "little")
    start = (pivot << 12 | len(scalars)).to_bytes(3) + packed
    vector, _ = parse(code, start + bytes(code.symbol_size))
    return start + combine(vector, data, code.symbol_size)


def is_true(code, packet, data):
    """Whether the symbol is what the vector says it is."""
    vector, symbol = parse(code, packet)
    return symbol == combine(vector, data, code.symbol_size)


class Elimination:
    def __init__(self, code):
        self.code = code
        self.rows = {}  # by leading column, fully reduced

    def add(self, packet):
        row = b"".join(parse(self.code, packet))
        for column, other in self.rows.items():
            if row[column]:
                row = add_multiple(row, other, row[column])
        lead = len(row) - len(row.lstrip(b"\0"))
        if lead >= self.code.generation_size:
            assert not any(row), "the packets contradict each other"
            return False
        row = row.translate(table(table(row[lead]).index(1)))
        for column, other in self.rows.items():
            if other[lead]:
                self.rows[column] = add_multiple(other, row, other[lead])
        self.rows[lead] = row
        return True

    def data(self):
        g = self.code.generation_size
        return b"".join(self.rows[column][g:] for column in range(g))
