"""What a field test sends."""

from blake3 import blake3


class TestData:
    """Content for a field test: `size` bytes that follow from a seed, with no manifest."""

    __test__ = False  # for pytest
    manifest = b""
    files = 0

    def __init__(self, size: int, label: str = "field test", seed: int = 0) -> None:
        self.size = size
        self.label = label
        self._seed = seed

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        buffer[:] = blake3(f"{self._seed} {index}".encode()).digest(len(buffer))
        return blake3(buffer).digest()
