"""How much longer many small files take than one file of their size, with no network in between.

    python benchmarks/store.py /dev/shm /var/tmp

A transfer here is the catalog, then reading and writing on a thread each, paced as a link would pace them, and
then the commit. The rate 0 has no pacing, and shows what the files themselves cost.
"""

import argparse
import os
import random
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pncd.store import Catalog, Inbox

CHUNK = 1_310_700
FILES_IN_FOLDER = 100


def make_content(root: Path, files: int, file_size: int) -> None:
    rng = random.Random(1)
    with open(root / "one", "wb") as one:
        for number in range(files):
            data = rng.randbytes(rng.randint(file_size // 2, file_size * 3 // 2))
            folder = root / "many" / f"folder-{number // FILES_IN_FOLDER}"
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"file-{number}.dat").write_bytes(data)
            one.write(data)


def transfer(path: Path, out: Path, rate: float) -> tuple[float, float, float, int]:
    """Seconds in all, before the first chunk and after the last; and the manifest's bytes."""
    inbox = Inbox(str(out))
    os.sync()
    start = time.perf_counter()
    catalog = Catalog([str(path)], CHUNK)
    delivery = inbox.begin(catalog.manifest, catalog.size, CHUNK, time.time_ns(), True)
    begun = time.perf_counter()
    on_air = len(catalog.manifest)
    with ThreadPoolExecutor(1) as sink:
        writes = []
        for index, offset in enumerate(range(0, catalog.size, CHUNK)):
            data = memoryview(bytearray(min(CHUNK, catalog.size - offset)))
            digest = catalog.read_into(index, data)
            on_air += len(data)
            if rate:
                time.sleep(max(0, begun + on_air * 8 / rate - time.perf_counter()))
            writes.append(sink.submit(delivery.write, index, data, digest))
        arrived = time.perf_counter()
        for write in writes:
            write.result()
    delivery.commit()
    end = time.perf_counter()
    inbox.close()
    return end - start, begun - start, end - arrived, len(catalog.manifest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("directories", nargs="+", help="one on each file system to be measured")
    parser.add_argument("--files", type=int, default=10_000)
    parser.add_argument("--file-size", type=int, default=4000, help="mean bytes")
    parser.add_argument("--rates", type=float, nargs="+", default=[100, 0], help="Mbit/s")
    parser.add_argument("--runs", type=int, default=3, help="the median is shown")
    options = parser.parse_args()
    print(
        f"{'directory':16} {'Mbit/s':>7} {'content':8} {'seconds':>8} {'before':>7} {'after':>7} {'manifest':>9} ratio"
    )
    for directory in options.directories:
        with tempfile.TemporaryDirectory(dir=directory) as scratch:
            make_content(Path(scratch), options.files, options.file_size)
            for rate in options.rates:
                runs = {"one": [], "many": []}
                for _ in range(options.runs):
                    for name, results in runs.items():
                        results.append(transfer(Path(scratch, name), Path(tempfile.mkdtemp(dir=scratch)), rate * 1e6))
                medians = {name: statistics.median_low(results) for name, results in runs.items()}
                for name, (seconds, before, after, manifest) in medians.items():
                    print(
                        f"{directory:16} {rate:7g} {name:8} {seconds:8.3f} {before:7.3f} {after:7.3f} {manifest:9,} "
                        f"{seconds / medians['one'][0]:5.2f}"
                    )


if __name__ == "__main__":
    main()
