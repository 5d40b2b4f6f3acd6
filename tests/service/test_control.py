import asyncio
import os
import socket

import pytest

from pncd.errors import PncdError
from pncd.service import control
from tests.service.samples import snapshot


@pytest.fixture(autouse=True)
def _short_paths(tmp_path, monkeypatch):
    """The path of a Unix socket may have only 107 bytes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", ".")
    monkeypatch.delenv(control.DIRECTORY_VARIABLE, raising=False)
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    monkeypatch.setattr(control, "SYSTEM_DIRECTORY", "run")


def abandon(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(path)


@pytest.mark.parametrize("umask", [0, 0o077])
async def test_only_owner_and_group_can_use_the_socket(umask):
    server = control.ControlServer("c.sock", lambda: snapshot(name="x" * 1_000_000))
    before = os.umask(umask)
    try:
        await server.start()
    finally:
        os.umask(before)
    assert os.stat("c.sock").st_mode & 0o777 == 0o660
    assert await asyncio.to_thread(control.ask, "c.sock") == snapshot(name="x" * 1_000_000)
    await server.close()
    with pytest.raises(control.NotRunning):
        control.ask("c.sock")


async def test_a_dead_daemons_socket_is_taken_over_but_nothing_else(tmp_path):
    abandon("c.sock")
    server = control.ControlServer("c.sock", snapshot)
    await server.start()
    (tmp_path / "notes").write_text("mine")
    for path, cause in (("c.sock", "another daemon"), ("notes", "not a socket"), ("x" * 200, "too long")):
        with pytest.raises(PncdError, match=cause):
            await control.ControlServer(path, snapshot).start()
    assert (tmp_path / "notes").read_text() == "mine"
    assert (await asyncio.to_thread(control.ask, "c.sock")).role == "sink"
    await server.close()


def test_default_sockets_differ_and_those_of_killed_daemons_go():
    first = control.default_path("sink")
    stale = os.path.join(os.path.dirname(first), "sink-99999999-abcd.sock")
    abandon(stale)
    assert control.find_sockets() == [stale]
    assert len({first, control.default_path("sink"), control.default_path("sink")}) > 1
    assert control.find_sockets() == []


def test_a_directory_that_others_can_write_is_not_trusted():
    path = control.default_path("sink")
    abandon(path)
    os.chmod(os.path.dirname(path), 0o777)
    assert control.find_sockets() == []
    with pytest.raises(PncdError, match="private directory"):
        control.default_path("sink")


def test_an_instance_of_the_unit_is_found(monkeypatch):
    os.makedirs("run/sink")
    monkeypatch.setenv("RUNTIME_DIRECTORY", "run/sink")
    assert control.find_sockets() == [control.default_path("sink")] == ["run/sink/control.sock"]


def test_a_chosen_directory_keeps_daemons_apart(monkeypatch):
    os.makedirs("run/sink")
    abandon(control.default_path("sink"))
    monkeypatch.setenv(control.DIRECTORY_VARIABLE, "apart")
    abandon(path := control.default_path("sink"))
    assert control.find_sockets() == [path]
    assert path.startswith("apart/")
