import pytest

from pncd.protocol import inbound


@pytest.fixture
def small_window(monkeypatch):
    """Eight open generations, so that a small transfer is many windows long."""
    monkeypatch.setattr(inbound, "MOST_SLOTS", 8)
