"""Prometheus metrics over HTTP, answered on the loop so that each scrape sees one consistent snapshot."""

import asyncio
import os
import socket
from collections.abc import Callable, Iterator

import msgspec
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pncd.errors import PncdError
from pncd.protocol.status import KINDS
from pncd.service.snapshot import Snapshot

REQUEST_TIMEOUT = 5.0
MAX_CLIENTS = 16  # idle connections must not use up the descriptors that transfers need
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class MetricsServer(Collector):
    def __init__(self, endpoint: str, snapshot: Callable[[], Snapshot]) -> None:
        self._endpoint = endpoint
        self._snapshot = snapshot
        self._clients = 0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def start(self) -> None:
        host, _, port = self._endpoint.rpartition(":")
        try:
            family, _, _, _, address = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
            listener = socket.create_server(address, family=family)
        except UnicodeError:
            raise PncdError(f"cannot serve metrics on {self._endpoint}: that is not a host name") from None
        except OSError as error:
            cause = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
            raise PncdError(f"cannot serve metrics on {self._endpoint}: {cause}; choose another address") from None
        self._server = await asyncio.start_server(self._answer, sock=listener)

    async def close(self) -> None:
        self._server.close()

    def collect(self) -> Iterator[Metric]:
        return families(self._snapshot())

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._clients >= MAX_CLIENTS:
            writer.transport.abort()
            return
        self._clients += 1
        try:
            async with asyncio.timeout(REQUEST_TIMEOUT):
                writer.write(self._response(await reader.readuntil(b"\r\n\r\n")))
                writer.close()
                await writer.wait_closed()
        except (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            writer.transport.abort()
        finally:
            self._clients -= 1

    def _response(self, request: bytes) -> bytes:
        method, _, rest = request.partition(b" ")
        if method not in (b"GET", b"HEAD"):
            status, body = "501 Not Implemented", b"Use GET.\n"
        elif rest.partition(b" ")[0].partition(b"?")[0] not in (b"/", b"/metrics"):
            status, body = "404 Not Found", b"The metrics are at /metrics.\n"
        else:
            status, body = "200 OK", generate_latest(self._registry)
        head = f"HTTP/1.0 {status}\r\nContent-Type: {_CONTENT_TYPE}\r\nContent-Length: {len(body)}\r\n\r\n"
        return head.encode() + (b"" if method == b"HEAD" else body)


def families(snapshot: Snapshot) -> Iterator[Metric]:
    node, totals = snapshot.node, snapshot.node.totals
    running = [transfer for transfer in node.transfers if transfer.state in ("waiting", "active")]
    # A neighbour that restarted may be listed twice, and a series must not be: the one heard last wins.
    peers = sorted(((link, peer) for link in node.links for peer in link.peers), key=lambda pair: -pair[1].heard_ago)
    upstreams = sorted((up for transfer in node.transfers for up in transfer.upstreams), key=lambda up: -up.heard_ago)

    yield _gauge("info", "This node.", "name role", {(node.name, snapshot.role): 1})
    yield _gauge("reload_failed", "1 if the last reload was refused.", "", {(): bool(snapshot.reload_error)})
    yield _gauge("transfers_open", "Transfers in progress.", "", {(): len(running)})
    yield _counter("transfers", "Transfers that ended.", "result", {(r,): totals.get(r, 0) for r in ("done", "failed")})
    yield _counter("verified_bytes", "Content verified.", "", {(): totals.get("bytes", 0)})
    yield _counter("accepted_datagrams", "Authentic, fresh datagrams.", "", {(): node.accepted})
    yield _counter(
        "dropped_datagrams",
        "Datagrams thrown away.",
        "cause",
        {(cause,): count for cause, count in msgspec.structs.asdict(node.drops).items()},
    )
    yield _counter(
        "received_packets",
        "Coded packets received.",
        "kind",
        {(kind,): totals.get(kind, 0) for kind in ("innovative", "dependent")},
    )
    yield _counter("sent_packets", "Coded packets sent.", "kind", {(kind,): totals.get(kind, 0) for kind in KINDS})
    yield _counter("shared_bytes", "IP bytes of data sent as a sharer.", "", {(): totals.get("shared", 0)})
    yield _counter(
        "from_sharers_packets", "Innovative packets that came from sharers.", "", {(): totals.get("from_sharers", 0)}
    )
    serving = sum(transfer.serving for transfer in node.transfers)
    yield _gauge("served_neighbours", "Neighbours waiting for our packets.", "", {(): serving})
    yield _counter(
        "link_sent_bytes", "IP bytes sent.", "destination", {(link.destination,): link.bytes for link in node.links}
    )
    yield _gauge(
        "link_rate_bytes_per_second",
        "The pace of sending.",
        "destination",
        {(link.destination,): link.rate / 8 for link in node.links},
    )
    yield _gauge(
        "peer_loss_ratio",
        "Loss towards a neighbour.",
        "destination peer",
        {(link.destination, peer.address): peer.loss for link, peer in peers},
    )
    yield _gauge(
        "peer_round_trip_seconds",
        "Round trip to a neighbour.",
        "destination peer",
        {(link.destination, peer.address): peer.round_trip for link, peer in peers},
    )
    yield _gauge("upstream_loss_ratio", "Loss from a neighbour.", "upstream", {(up.name,): up.loss for up in upstreams})
    if snapshot.outbox:
        yield _gauge("outbox_queued", "Entries of the outbox not yet sent.", "", {(): snapshot.outbox.queued})


def _gauge(name: str, meaning: str, labels: str, samples: dict[tuple[str, ...], float]) -> Metric:
    family = GaugeMetricFamily(f"pncd_{name}", meaning, labels=labels.split())
    for values, number in samples.items():
        family.add_metric(values, number)
    return family


def _counter(name: str, meaning: str, labels: str, samples: dict[tuple[str, ...], float]) -> Metric:
    family = CounterMetricFamily(f"pncd_{name}", meaning, labels=labels.split())
    for values, number in samples.items():
        family.add_metric(values, number)
    return family
