import asyncio
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pncd.errors import PncdError
from pncd.protocol.status import Drops, LinkStatus, PeerStatus
from pncd.service.kinds import METRICS
from pncd.service.metrics import MetricsServer
from tests.service.samples import snapshot

NAME = 'B"} 1\\'


@pytest.fixture
async def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    peers = [PeerStatus(id=str(ago), address="p:1", loss=ago / 10, round_trip=0.01, heard_ago=ago) for ago in (1, 9)]
    link = LinkStatus(destination="g:1", rate=8e6, packets=1, bytes=1, peers=peers)
    state = snapshot(name=NAME, drops=Drops(wrong_key=3), links=[link], totals={"active": 5})
    server = MetricsServer(f"127.0.0.1:{port}", lambda: state)
    await server.start()
    yield port
    await server.close()


async def request(port, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(data)
    answer = await reader.read()
    writer.close()
    return answer.decode()


async def test_a_scrape_parses_and_names_stay_labels(port):
    head, _, body = (await request(port, b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")).partition("\r\n\r\n")
    assert head.startswith("HTTP/1.0 200")
    samples = [(s.name, s.labels, s.value) for family in text_string_to_metric_families(body) for s in family.samples]
    assert ("pncd_info", {"name": NAME, "role": "sink"}, 1) in samples
    assert ("pncd_dropped_datagrams_total", {"cause": "wrong_key"}, 3) in samples
    assert ("pncd_sent_packets_total", {"kind": "active"}, 5) in samples
    assert ("pncd_link_rate_bytes_per_second", {"destination": "g:1"}, 1e6) in samples
    assert [value for name, _, value in samples if name == "pncd_peer_loss_ratio"] == [0.1]


async def test_other_requests_are_turned_away_and_a_busy_port_is_named(port):
    assert (await request(port, b"GET /other HTTP/1.1\r\n\r\n")).startswith("HTTP/1.0 404")
    assert (await request(port, b"\xff\x00\r\n\r\n")).startswith("HTTP/1.0 501")
    with pytest.raises(PncdError, match=f"{port}: Address already in use"):
        await MetricsServer(f"127.0.0.1:{port}", snapshot).start()


def test_metrics_stay_on_loopback_unless_a_host_is_given():
    found = [METRICS.parse(text) for text in ("On", "9000", ":9000", "0.0.0.0:9000", "off")]
    assert found == ["127.0.0.1:9707", "127.0.0.1:9000", "127.0.0.1:9000", "0.0.0.0:9000", None]
