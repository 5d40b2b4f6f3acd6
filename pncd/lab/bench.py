"""Measures the codec on this machine: overhead, row operations and speed."""

import math
import platform
import random
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec import Struct

from pncd.coding import Code, Decoder, Encoder, analysis
from pncd.coding.encoder import Mode
from pncd.errors import PncdError
from pncd.lab.bench_paper import PUBLISHED, Published

MOST_LOSS = 0.95  # beyond it, making the packets that are lost takes all the time
RUNS = 400  # brings the error of a mean overhead near the floor down to 0.1 packets
RUN_SECONDS = 2.0  # after which fewer runs have to do
TIMING_SECONDS = 0.3
WIDTH_CAP = 4  # as relays have it


class Counts(Struct, frozen=True):
    """Means over generations. None of them depends on the machine or on the symbol size."""

    runs: int
    overhead: float  # packets received beyond g
    overhead_error: float  # its standard error
    encode_operations: float  # for each packet
    forward_operations: float  # for each symbol, like the next
    final_operations: float


class Speeds(Struct, frozen=True):
    """MB/s of symbols on one core, set-up included."""

    encode: float
    decode: float
    recode: float


class Result(Struct, frozen=True):
    generation_size: int
    width: int
    field: int
    symbol_size: int
    mode: Mode
    loss: float
    counts: Counts
    speeds: Speeds
    encode_gain: float  # times the speed of dense RLNC
    decode_gain: float
    published: Published | None = None


def processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith(("model name", "Model")))
    return next(names, platform.machine())


def arrivals(encoder: Encoder, loss: float, rng: random.Random) -> Iterator[list[memoryview]]:
    """What gets through, in batches without end. The first batch is exactly a systematic encoder's uncoded pass."""
    code, count = encoder.code, encoder.code.generation_size
    while True:
        packets = encoder.encode(count, width=code.width)
        yield [packet for packet in packets if rng.random() >= loss] if loss else list(packets)
        count = code.generation_size // 8 + 8


def count(code: Code, mode: Mode, loss: float, runs: int | None = None, seed: int = 0) -> Counts:
    if loss > MOST_LOSS:
        raise PncdError(f"a loss of {loss:.1%} is too much to measure; give at most {MOST_LOSS:.0%}")
    g, rng = code.generation_size, random.Random(seed)
    code, data = Code(g, code.width, code.field, 1), rng.randbytes(g)
    deadline = math.inf if runs else time.thread_time() + RUN_SECONDS
    samples: list[tuple[float, ...]] = []
    while len(samples) < 2 or (len(samples) < (runs or RUNS) and time.thread_time() < deadline):
        decoder, read = Decoder(code, recoding=False), 0
        batches = arrivals(Encoder(code, data, mode, rng.getrandbits(64)), loss, rng)
        while not decoder.complete:
            read += decoder.add_many(next(batches))
        _check(decoder, data)
        encoder, stats = Encoder(code, data, mode, rng.getrandbits(64)), decoder.stats
        encoder.encode(sample := min(g, 64), width=code.width)
        samples.append(
            (read - g, encoder.row_operations / sample, stats.forward_operations / g, stats.final_operations / g)
        )
    overhead, *operations = (statistics.fmean(column) for column in zip(*samples, strict=True))
    error = statistics.stdev(sample[0] for sample in samples) / math.sqrt(len(samples))
    return Counts(len(samples), overhead, error, *operations)


def _check(decoder: Decoder, data: bytes) -> None:
    if bytes(decoder.data()) != data:
        raise PncdError(f"{decoder.code} decoded wrong bytes; try PNCD_KERNEL=portable, and report this")


def median_seconds(job: Callable[[], float]) -> float:
    """`job` returns the time of the part of it that counts. A slow one runs once."""
    deadline = time.thread_time() + TIMING_SECONDS
    times = [job()]
    while time.thread_time() < deadline:
        times.append(job())
    return statistics.median(times)


def speeds(code: Code, mode: Mode, loss: float, seed: int = 0) -> Speeds:
    """Times are the thread's own, so that other programs disturb them less."""
    g, rng = code.generation_size, random.Random(seed)
    data = rng.randbytes(g * code.symbol_size)

    def received() -> list[memoryview]:
        """New packets for each round, since the cost of decoding varies with their pivots."""
        packets: list[memoryview] = []
        decoder, batches = Decoder(code), arrivals(Encoder(code, data, mode, rng.getrandbits(64)), loss, rng)
        while not decoder.complete:
            decoder.add_many(batch := next(batches))
            packets += batch
        return packets

    def encode() -> float:
        start = time.thread_time()
        Encoder(code, data, mode).encode(g, width=code.width)
        return time.thread_time() - start

    def decode() -> float:
        packets = received()
        start = time.thread_time()
        sink = Decoder(code, recoding=False)
        sink.add_many(packets)
        sink.data()
        seconds = time.thread_time() - start
        _check(sink, data)
        return seconds

    def recode() -> float:
        relay = Decoder(code)
        relay.add_many(received())
        start = time.thread_time()
        relay.recode_many(g, max_width=WIDTH_CAP * max(code.width, 1))
        return time.thread_time() - start

    return Speeds(*(len(data) / 1e6 / max(median_seconds(job), 1e-9) for job in (encode, decode, recode)))


def measure(code: Code, mode: Mode, loss: float, runs: int | None = None, seed: int = 0) -> list[Result]:
    """The code, then dense RLNC of the same size unless that is the code."""
    is_dense = (code.width, mode) == (code.generation_size - 1, "random")
    return _beside_dense(code, [] if is_dense else [(code.width, mode)], loss, runs, seed)


def measure_paper(symbol_size: int, runs: int | None = None, seed: int = 0) -> list[Result]:
    results = []
    for g, rows in PUBLISHED.items():
        choices: list[tuple[int, Mode]] = [(width, "random") for width in rows if width < g - 1]
        results += _beside_dense(Code(g, 0, 2, symbol_size), choices, 0.0, runs, seed)
    return results


def _beside_dense(
    like: Code, choices: list[tuple[int, Mode]], loss: float, runs: int | None, seed: int
) -> list[Result]:
    g, field, size = like.generation_size, like.field, like.symbol_size
    measured = []
    for width, mode in [*choices, (g - 1, "random")]:
        code = Code(g, width, field, size)
        measured.append((width, mode, count(code, mode, loss, runs, seed), speeds(code, mode, loss, seed)))
    dense = measured[-1][-1]
    return [
        Result(
            *(g, width, field, size, mode, loss, counts, ours),
            encode_gain=ours.encode / dense.encode,
            decode_gain=ours.decode / dense.decode,
            published=PUBLISHED.get(g, {}).get(width) if (field, mode) == (2, "random") else None,
        )
        for width, mode, counts, ours in measured
    ]


def recoding_mix(g: int, width: int, mu: int, most_delta: int, runs: int, seed: int = 0) -> analysis.Mix:
    """What `analysis.recoding_mix` predicts, from the kernel: one packet asked of a relay at every rank."""
    code, rng = Code(g, width, 2, 1), random.Random(seed)
    passive, active = 0, dict.fromkeys(range(mu, most_delta + 1), 0)
    for _ in range(runs):
        encoder, relay = Encoder(code, bytes(g), seed=rng.getrandbits(64)), Decoder(code, seed=rng.getrandbits(64))
        while not relay.complete:
            if not relay.add(encoder.encode(1)[0]):
                continue
            if relay.recode_many(1, "passive", mu=mu).passive:
                passive += 1
            elif delta := next((d for d in active if relay.recode_many(1, "active", mu=mu, delta=d).active), None):
                active[delta] += 1
    total = runs * g
    shares = {delta: packets / total for delta, packets in active.items()}
    return analysis.Mix(passive / total, shares, 1 - (passive + sum(active.values())) / total)
