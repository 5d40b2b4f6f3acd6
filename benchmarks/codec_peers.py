"""The codec beside RaptorQ and two Reed-Solomon libraries, on one core, in one run; then its own paths.

    pip install raptorq reed-solomon-leopard && apt install libisal-dev
    python benchmarks/codec_peers.py

Figures are MB/s of data in 1280-byte symbols, set-up included. Encoding makes g coded packets. The peers are
systematic codes, so at a given loss they decode from the surviving symbols plus repair. None can recode.
"""

import ctypes
import ctypes.util
import math
import os
import random
import statistics
import time
from collections.abc import Callable

import raptorq
import reed_solomon_leopard as leopard

import pncd
from pncd.cli.tables import columns
from pncd.coding import default_width, kernel, kernel_path
from pncd.lab.bench import processor

SYMBOL = 1280
ROUNDS = 11
BATCH = 64  # packets, as many as one segmented datagram holds
LOSSES = {"decode, coded only": 1.0, "decode, 30% loss": 0.3, "decode, 1% loss": 0.01}
Job = Callable[[], object]


class Perpetual:
    """Spread, or systematic when the link is nearly clean, as a transfer chooses."""

    def __init__(self, data: bytes, batch: int | None, field: int = 2) -> None:
        self.data, self.g = data, len(data) // SYMBOL
        self.code, self.batch = pncd.Code(self.g, default_width(self.g), field, SYMBOL), batch or 4 * self.g

    def encode(self) -> None:
        encoder = pncd.Encoder(self.code, self.data, "spread")
        for made in range(0, self.g, self.batch):
            encoder.encode(min(self.batch, self.g - made))

    def decoding(self, lost: list[int]) -> Job:
        g, missing = self.g, set(lost)
        if len(lost) < 0.05 * g:
            encoder = pncd.Encoder(self.code, self.data, "systematic")
            packets = [packet for i, packet in enumerate(encoder.encode(g)) if i not in missing]
            packets += encoder.encode(len(lost) + 32)
        else:
            loss = len(lost) / g % 1  # to have only coded packets is no loss for this mode
            sent = pncd.Encoder(self.code, self.data, "spread").encode(3 * g)
            packets = [packet for packet in sent if random.random() >= loss]
        batches = [packets[i : i + self.batch] for i in range(0, len(packets), self.batch)]

        def decode() -> object:
            decoder = pncd.Decoder(self.code, recoding=False)
            for batch in batches:
                decoder.add_many(batch)
                if decoder.complete:
                    break
            return decoder.data()

        assert decode() == self.data
        return decode


class RaptorQ:
    def __init__(self, data: bytes) -> None:
        self.data, self.g = data, len(data) // SYMBOL

    def encode(self, spare: int = 0) -> list[bytes]:
        return raptorq.Encoder.with_defaults(self.data, SYMBOL).get_encoded_packets(self.g + spare)

    def decoding(self, lost: list[int]) -> Job:
        missing = set(lost)
        packets = [packet for i, packet in enumerate(self.encode(4)) if i not in missing]

        def decode() -> object:
            decoder = raptorq.Decoder.with_defaults(len(self.data), SYMBOL)
            return next(filter(None, map(decoder.decode, packets)))

        assert decode() == self.data
        return decode


class Leopard:
    """Returns only the lost symbols, and is not charged for joining them to the others."""

    def __init__(self, data: bytes) -> None:
        self.symbols = [data[at : at + SYMBOL] for at in range(0, len(data), SYMBOL)]
        self.g = len(self.symbols)

    def encode(self) -> None:
        leopard.encode(self.symbols, self.g)

    def decoding(self, lost: list[int]) -> Job:
        repair = dict(enumerate(leopard.encode(self.symbols, len(lost))))
        kept = {i: self.symbols[i] for i in set(range(self.g)) - set(lost)}

        def decode() -> object:
            return leopard.decode(self.g, len(lost), kept, repair)

        assert decode() == {i: self.symbols[i] for i in lost}
        return decode


class Isal:
    """Cauchy Reed-Solomon over GF(256), so data and repair together have at most 256 symbols.

    Decoding takes the surviving symbols out of the repair, and then inverts a matrix only as large as the loss.
    It is not charged for picking those matrices out, which would be done in Python here.
    """

    MOST = 128

    def __init__(self, data: bytes) -> None:
        if not (name := ctypes.util.find_library("isal")):
            raise SystemExit("ISA-L is missing; install libisal-dev")
        self.library, self.data, self.g = ctypes.CDLL(name), data, len(data) // SYMBOL
        self.symbols = ctypes.create_string_buffer(data, 4 * len(data))  # data, repair, and twice room to work
        self.matrix = ctypes.create_string_buffer(2 * self.g * self.g)
        self.tables = ctypes.create_string_buffer(32 * self.g * self.g)
        self.sources, self.repairs = self._pointers(range(self.g)), self._pointers(range(self.g, 2 * self.g))
        self.encode()

    def _pointers(self, indices: range | list[int]) -> ctypes.Array:
        return (ctypes.c_void_p * len(indices))(*(ctypes.addressof(self.symbols) + i * SYMBOL for i in indices))

    def _multiply(self, rows: bytes, sources: ctypes.Array, targets: ctypes.Array) -> None:
        self.library.ec_init_tables(len(sources), len(targets), rows, self.tables)
        self.library.ec_encode_data(SYMBOL, len(sources), len(targets), self.tables, sources, targets)

    def encode(self) -> None:
        self.library.gf_gen_cauchy1_matrix(self.matrix, 2 * self.g, self.g)
        self._multiply(self.matrix[self.g * self.g :], self.sources, self.repairs)

    def decoding(self, lost: list[int]) -> Job:
        g, count = self.g, len(lost)
        kept = [i for i in range(g) if i not in lost]
        cauchy = [self.matrix[(g + k) * g : (g + k + 1) * g] for k in range(count)]
        subtract = b"".join(
            bytes([*(row[i] for i in kept), *(j == k for j in range(count))]) for k, row in enumerate(cauchy)
        )
        square = bytes(row[i] for row in cauchy for i in lost)
        heard = self._pointers([*kept, *range(g, g + count)])
        targets, rests = (self._pointers(range(start, start + count)) for start in (2 * g, 3 * g))
        if not kept:
            rests = heard

        def decode() -> None:
            if kept:
                self._multiply(subtract, heard, rests)
            inverse = ctypes.create_string_buffer(count * count)
            self.library.gf_invert_matrix(ctypes.create_string_buffer(square), inverse, count)
            self._multiply(inverse.raw, rests, targets)

        decode()
        rebuilt = self.symbols[2 * g * SYMBOL : (2 * g + len(lost)) * SYMBOL]
        assert rebuilt == b"".join(self.data[i * SYMBOL : (i + 1) * SYMBOL] for i in lost)
        return decode


def median_seconds(jobs: list[Job]) -> list[float]:
    """The jobs take turns, so that a change in the machine's speed hits them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(ROUNDS):
        for job, record in zip(jobs, times, strict=True):
            job()
            start = time.thread_time()
            job()
            record.append(time.thread_time() - start)
    return [statistics.median(record) for record in times]


def compare_peers() -> None:
    table = [["g", "job", "pncd", f"pncd, {BATCH} a call", "raptorq", "leopard", "ISA-L", "pncd / raptorq"]]
    for g in (32, 128, 512, 2048):
        data = random.randbytes(g * SYMBOL)
        codecs = [Perpetual(data, None), Perpetual(data, BATCH), RaptorQ(data), Leopard(data)]
        codecs += [Isal(data)] if g <= Isal.MOST else []
        jobs = {"encode": [codec.encode for codec in codecs]}
        for name, loss in LOSSES.items():
            lost = sorted(random.sample(range(g), math.ceil(loss * g)))
            jobs[name] = [codec.decoding(lost) for codec in codecs]
        for name, contenders in jobs.items():
            speeds = [len(data) / 1e6 / seconds for seconds in median_seconds(contenders)]
            cells = [f"{speed:.0f}" for speed in speeds] + ["-"] * (5 - len(speeds))
            table.append([str(g), name, *cells, f"{speeds[0] / speeds[2]:.1f}x"])
    print("\n".join(columns(table, right=[0, *range(2, 8)])))


def on_path(path: str, job: Job) -> Job:
    return lambda: (kernel.use_path(path), job())


def compare_paths(g: int = 512) -> None:
    data, paths = random.randbytes(g * SYMBOL), [path for path, supported in kernel.paths().items() if supported]
    table = [[f"g={g}", *paths]]
    for field in (2, 256):
        codec = Perpetual(data, None, field)
        for name, job in [("encode", codec.encode), ("decode, 30% loss", codec.decoding(list(range(g * 3 // 10))))]:
            times = median_seconds([on_path(path, job) for path in paths])
            table.append([f"GF({field}) {name}", *(f"{len(data) / 1e6 / seconds:.0f}" for seconds in times)])
    print("\n".join(columns(table, right=range(1, 1 + len(paths)))))


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    random.seed(1)
    print(f"{processor()}, kernel path {kernel_path()}, MB/s\n")
    compare_peers()
    print()
    compare_paths()


if __name__ == "__main__":
    main()
