"""How long a source reads before its first packet: one thread against all cores, and an image that is mostly holes.

python benchmarks/hashing.py /dev/shm
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

from blake3 import blake3

from pncd.store.catalog import DEFAULT_CHUNK_SIZE, Catalog

MB = 10**6


def one_thread(path: Path) -> None:
    buffer = memoryview(bytearray(DEFAULT_CHUNK_SIZE))
    with open(path, "rb", buffering=0) as file:
        while length := file.readinto(buffer):
            blake3(buffer[:length]).digest()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("directory")
    parser.add_argument("--megabytes", type=int, default=1000, help="of data; the image is twenty times as long")
    parser.add_argument("--runs", type=int, default=5, help="the median is shown")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.directory) as scratch:
        data, image, block = Path(scratch, "data"), Path(scratch, "image"), os.urandom(MB)
        with open(data, "wb") as file:
            file.writelines(block for _ in range(options.megabytes))
        with open(image, "wb") as file:
            file.write(block)
            file.truncate(20 * options.megabytes * MB)
        jobs = {
            "data, one thread": lambda: one_thread(data),
            f"data, pncd on {len(os.sched_getaffinity(0))} cores": lambda: Catalog([str(data)]),
            "image of holes, pncd": lambda: Catalog([str(image)]),
        }
        times: dict[str, list[float]] = {name: [] for name in jobs}
        for _ in range(options.runs):
            for name, job in jobs.items():
                start = time.perf_counter()
                job()
                times[name].append(time.perf_counter() - start)
    base = statistics.median(next(iter(times.values())))
    for name, runs in times.items():
        print(f"{name:24} {statistics.median(runs):6.3f} s {statistics.median(runs) / base:5.2f}")


if __name__ == "__main__":
    main()
