"""Memory and descriptors of real A, R and B processes on loopback: endurance.py [soak] [sizes] [--dir DIR]

soak    1,000 transfers through one relay and sink; their use at the end against that after 200
sizes   peak memory for files of 200 MB, 2 GB and 5 GB, each compared with its copy (needs 10 GB in DIR)

Exits 1 if use grows, a node passes 150 MB, or a copy differs.
"""

import argparse
import asyncio
import contextlib
import filecmp
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from blake3 import blake3

from pncd.net.address import parse_address
from pncd.net.daemon import Daemon
from pncd.protocol.options import NodeOptions, SendOptions

PNCD = (sys.executable, "-m", "pncd")
TRANSFERS, WARM = 1000, 200
MOST_GROWTH = 1.1
MOST_MEMORY = 150e6
SIZES = (200_000_000, 2_000_000_000, 5_000_000_000)


def free_address():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def chain(out, loss):
    """Yields the relay's address, and the two processes."""
    at_relay, at_sink = free_address(), free_address()
    roles = {
        "relay": ("relay", "--listen", at_relay, "--to", at_sink),
        "sink": ("receive", "--listen", at_sink, "--out", out),
    }
    nodes = {
        name: subprocess.Popen([*PNCD, *role, "--add-loss", loss, "--log-level", "error"])
        for name, role in roles.items()
    }
    try:
        yield at_relay, nodes
    finally:
        for node in nodes.values():
            node.terminate()
            node.wait()


def memory(process, field):
    (line,) = (line for line in Path(f"/proc/{process.pid}/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024


def use(process):
    return memory(process, "VmRSS"), len(os.listdir(f"/proc/{process.pid}/fd"))


async def soak(directory, transfers):
    path, readings = directory / "data", []
    with chain(directory / "out", "10%") as (address, nodes):
        for number in range(1, transfers + 1):
            data = blake3(str(number).encode()).digest(number * 7919 % 300_000)
            path.write_bytes(data)
            source = Daemon(NodeOptions(name="a", rate=100e6), lambda event: None, to=[parse_address(address)])
            await source.start()
            ended = await source.send([str(path)], SendOptions(timeout=60))
            await source.close()
            if ended.report.transfer.state != "done" or (directory / "out/data").read_bytes() != data:
                sys.exit(f"transfer {number} failed: {ended.report.transfer.detail}")
            if number in (WARM, transfers):
                await asyncio.sleep(1)
                readings.append({name: use(node) for name, node in nodes.items()})
    held = True
    for name in nodes:
        (bytes_then, files_then), (bytes_now, files_now) = (reading[name] for reading in readings)
        print(
            f"{name}: {bytes_then / 1e6:.1f} MB and {files_then} descriptors after {WARM} transfers, "
            f"{bytes_now / 1e6:.1f} MB ({bytes_now / bytes_then:.2f}x) and {files_now} after {transfers}"
        )
        held &= bytes_now < MOST_GROWTH * bytes_then and files_now <= files_then
    return held


def one_size(directory, size):
    path, copy = directory / "large", directory / "out/large"
    with path.open("wb") as file:
        for start in range(0, size, 1 << 24):
            file.write(blake3(str(start).encode()).digest(min(1 << 24, size - start)))
    with chain(directory / "out", "5%") as (address, nodes):
        started = time.monotonic()
        source = subprocess.Popen([*PNCD, "send", path, "--to", address], stdout=subprocess.DEVNULL)
        peaks = {}
        while source.poll() is None:
            with contextlib.suppress(ValueError, OSError):  # It has just left.
                peaks["source"] = memory(source, "VmHWM")
            time.sleep(0.05)
        seconds = time.monotonic() - started
        peaks |= {name: memory(node, "VmHWM") for name, node in nodes.items()}
    same = source.returncode == 0 and filecmp.cmp(path, copy, shallow=False)
    figures = ", ".join(f"{name} {peak / 1e6:.0f} MB" for name, peak in peaks.items())
    print(f"{size / 1e6:.0f} MB in {seconds:.0f} s, {'identical' if same else 'NOT DELIVERED'}; peak memory: {figures}")
    path.unlink()
    copy.unlink(missing_ok=True)
    return same and max(peaks.values()) < MOST_MEMORY


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["soak", "sizes"])
    parser.add_argument("--dir")
    parser.add_argument("--transfers", type=int, default=TRANSFERS, help="in the soak")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - {"soak", "sizes"}:
        parser.error(f"no such case: {unknown.pop()}")
    if arguments.transfers <= WARM:
        parser.error(f"--transfers must be over {WARM}")
    with tempfile.TemporaryDirectory(dir=arguments.dir) as name:
        held = [asyncio.run(soak(Path(name), arguments.transfers))] if "soak" in arguments.cases else []
        held += [one_size(Path(name), size) for size in SIZES if "sizes" in arguments.cases]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
