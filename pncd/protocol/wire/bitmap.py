"""Sets of generations as integers: bit i stands for generation i."""

from collections.abc import Iterator, Sequence


def below(count: int) -> int:
    return (1 << count) - 1


def lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def members(bits: int) -> Iterator[int]:
    while bits:
        yield lowest(bits)
        bits &= bits - 1


def to_runs(bits: int, count: int, most: int) -> tuple[list[int], int]:
    """The first `count` bits as at most `most` lengths, of ones and of zeros in turn, and how far those reach."""
    runs: list[int] = []
    reach = 0
    while reach < count and len(runs) < most:
        change = bits if len(runs) % 2 else ~bits
        length = min(lowest(change), count - reach) if change else count - reach
        runs.append(length)
        reach += length
        bits >>= length
    return runs, reach


def zeros_of(runs: Sequence[int], count: int) -> int:
    """The generations below `count` that `runs` marks with a zero."""
    bits = start = 0
    for position, length in enumerate(runs):
        length = min(length, count - start)
        if position % 2:
            bits |= below(length) << start
        start += length
    return bits
