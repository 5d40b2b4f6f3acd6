import pytest

from pncd.protocol.receive import window as inbound


@pytest.fixture
def small_window(monkeypatch):
    """Eight open generations, so that a small transfer is many windows long."""
    monkeypatch.setattr(inbound, "MOST_SLOTS", 8)
