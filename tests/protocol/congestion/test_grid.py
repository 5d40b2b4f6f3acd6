"""The first seeds of each part of the grid. benchmarks/rate_grid.py runs many more, and for longer."""

import pytest

from tests.protocol.congestion.grid import Cell, Wire


@pytest.mark.parametrize("seed", range(10))
def test_alone_it_uses_the_bottleneck(seed):
    wire = Wire.draw(seed)
    assert wire.alone(wire.span / 2).used > 0.85, wire


@pytest.mark.parametrize("seed", range(8))
def test_behind_an_access_point_it_takes_little_more_than_the_air_allows(seed):
    cell = Cell.draw(seed)
    assert cell.time() < 1.4 + 0.1 * cell.beacons, cell  # The handshake and the ending each wait for beacons.


@pytest.mark.parametrize("seed", range(4))
def test_two_transfers_share_evenly(seed):
    wire = Wire.draw_shared(seed)
    assert 0.4 < wire.beside_itself(seconds=5) < 0.6, wire


@pytest.mark.parametrize("seed", range(4))
def test_it_shares_with_cubic(seed):
    wire = Wire.draw_shared(seed)
    assert 0.35 < wire.beside_cubic(first=bool(seed % 2), seconds=15) < 0.65, wire


@pytest.mark.parametrize("seed", range(6))
def test_a_policer_drops_little(seed):
    wire = Wire.draw_policed(seed)
    figures = wire.alone()
    assert figures.waste < 0.1, wire
    assert figures.used > 0.8, wire
