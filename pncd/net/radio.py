"""Keeps readings of the wireless interfaces while a transfer is open, and sums them up for its report."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from statistics import fmean, median_low

from pncd.errors import PncdError, printable
from pncd.net import nl80211
from pncd.net.address import parse_address, resolve
from pncd.net.interfaces import routed_interface
from pncd.net.nl80211 import Reading, Station, Survey
from pncd.protocol.status import RadioStatus

PERIOD = 0.25  # seconds between readings: a fade while walking lasts longer, and a reading takes milliseconds
MOST_READINGS = 2048  # past these, the older half is thinned, which the running counts survive
SIGNAL_POINTS = 64  # in a report, which has to travel as receipts
MOST_RADIOS = 16  # in a report: those with the weakest signal

Timed = tuple[float, Reading]


class RadioLog:
    """Reads on a thread of its own, since a driver may ask its firmware and keep the caller waiting."""

    def __init__(self, transferring: Callable[[], bool]) -> None:
        self._transferring = transferring
        self._readings: list[Timed] = []
        self._closed = threading.Event()

    def start(self) -> None:
        """Blocks while the library loads, which would otherwise slow down the first transfer."""
        if nl80211.has_wireless():
            import pyroute2  # noqa: F401
        threading.Thread(target=self._run, name="radio", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def report(self, since: float, neighbours: Mapping[str, str]) -> list[RadioStatus]:
        """`since` is on the monotonic clock, and `neighbours` has the address of each by its id."""
        readings = [(when - since, reading) for when, reading in self._readings if when >= since]
        return summarise(readings, {node: _way_to(address) for node, address in neighbours.items()}) if readings else []

    def _run(self) -> None:
        while not self._closed.wait(PERIOD):
            if not self._transferring():
                self._readings = []
            elif nl80211.has_wireless():
                with suppress(OSError):  # such as a sandbox that forbids netlink
                    self._follow()

    def _follow(self) -> None:
        wireless, route = nl80211.open_sockets()
        with wireless, route:
            while self._transferring():
                readings, now = nl80211.read(wireless, route), time.monotonic()
                kept, half = self._readings, MOST_READINGS // 2
                if len(kept) > MOST_READINGS:
                    times = set(sorted({when for when, _ in kept[:half]})[::2])
                    kept = [timed for timed in kept[:half] if timed[0] in times] + kept[half:]
                self._readings = kept + [(now, reading) for reading in readings]
                if self._closed.wait(PERIOD):
                    return


def _way_to(address: str) -> tuple[str, str]:
    """The interface and the IP address of a neighbour, whose address is numeric."""
    try:
        endpoint = resolve(parse_address(address))
    except PncdError:
        return "", ""
    interface = routed_interface(endpoint)
    return interface.name if interface else "", endpoint.ip


def summarise(readings: Iterable[Timed], ways: Mapping[str, tuple[str, str]]) -> list[RadioStatus]:
    """One entry for each station through which a neighbour is reached. `ways` has its interface and IP address."""
    by_interface: dict[str, list[Timed]] = defaultdict(list)
    for when, reading in readings:
        if reading.frequency or reading.stations:
            by_interface[reading.interface].append((when, reading))
    mac_addresses = {ip: mac for own in by_interface.values() for _, r in own for ip, mac in r.mac_addresses.items()}
    behind: dict[tuple[str, str | None], list[str]] = defaultdict(list)
    for node, (interface, ip) in ways.items():
        if interface in by_interface:
            behind[interface, mac_addresses.get(ip)].append(node)
    radios = [_status(by_interface[interface], mac, nodes) for (interface, mac), nodes in behind.items()]
    return sorted(radios, key=lambda radio: radio.signal or 0)[:MOST_RADIOS]


def _status(readings: list[Timed], mac: str | None, neighbours: list[str]) -> RadioStatus:
    heard = [(when, station) for when, reading in readings if (station := _station(reading, mac))]
    stations = [station for _, station in heard]
    signals = [(round(when, 2), station.signal) for when, station in heard if station.signal is not None]
    frequency = next((reading.frequency for _, reading in reversed(readings) if reading.frequency), None)
    surveys = [reading.survey for _, reading in readings if reading.survey and reading.frequency == frequency]
    noises = [survey.noise for survey in surveys if survey.noise is not None]
    return RadioStatus(
        interface=printable(readings[0][1].interface),
        neighbours=neighbours,
        frequency=frequency,
        channel=channel_of(frequency) if frequency else None,
        signal=round(fmean(level for _, level in signals), 1) if signals else None,
        signals=_thinned(signals),
        noise=round(fmean(noises), 1) if noises else None,
        send_rate=_median(station.send_rate for station in stations),
        receive_rate=_median(station.receive_rate for station in stations),
        frames=_growth(station.frames for station in stations),
        retries=_growth(station.retries for station in stations),
        failed=_growth(station.failed for station in stations),
        busy=_busy_share(surveys),
    )


def _station(reading: Reading, mac: str | None) -> Station | None:
    """A client has a single station, its access point, and reaches every neighbour through it."""
    if mac:
        return reading.stations.get(mac)
    return next(iter(reading.stations.values())) if len(reading.stations) == 1 else None


def _thinned(signals: list[tuple[float, int]]) -> list[tuple[float, int]]:
    """Keeps the weakest of each stretch, so that a short fade still shows."""
    stride = -(-len(signals) // SIGNAL_POINTS) or 1
    return [min(signals[at : at + stride], key=lambda point: point[1]) for at in range(0, len(signals), stride)]


def _median(rates: Iterable[float | None]) -> float | None:
    known = [rate for rate in rates if rate]
    return median_low(known) if known else None


def _growth(counts: Iterable[int | None]) -> int | None:
    """A count that falls has started again from zero, as it does with each new association."""
    steps = [new - old if new >= old else new for old, new in pairwise(c for c in counts if c is not None)]
    return sum(steps) if steps else None


def _busy_share(surveys: list[Survey]) -> float | None:
    """Some drivers start both times again at each scan, or at each reading."""
    times = [(s.listened, s.busy) for s in surveys if s.listened is not None and s.busy is not None]
    listened = busy = 0
    for old, new in pairwise(times):
        step = (new[0] - old[0], new[1] - old[1])
        step = step if 0 <= step[1] <= step[0] else new
        listened, busy = listened + step[0], busy + step[1]
    return min(busy / listened, 1.0) if listened else None


def channel_of(frequency: int) -> int | None:
    """The number that IEEE 802.11 gives the channel at `frequency` MHz, in the 2.4, 5 and 6 GHz bands."""
    if frequency in (2484, 5935):  # which are off their bands' grids
        return 14 if frequency == 2484 else 2
    for base, highest in ((2407, 2472), (5000, 5925), (5950, 7115)):
        if base < frequency <= highest:
            return (frequency - base) // 5
    return None
