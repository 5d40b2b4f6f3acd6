import asyncio
import os

import pytest

from pncd.service import hook as hook_module
from pncd.service.hook import Hook
from pncd.service.log import Log
from tests.service.samples import ended


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hook_module, "log", Log())


def script(text):
    return ("/bin/sh", "-c", text, "hook")


async def test_names_arrive_as_whole_absolute_arguments_in_order(tmp_path):
    hook = Hook()
    names = ["$(touch made); `touch made`", "-rf", "two\nlines", "\udcff"]
    for name in names:
        hook.submit(script('printf "%s\\0" "$PNCD_BYTES" "$PNCD_OUT" "$@" >> seen'), 60, ".", ended([name]))
    await hook.drain()
    seen = os.fsdecode((tmp_path / "seen").read_bytes()).split("\0")[:-1]
    assert seen == [word for name in names for word in ("1000", str(tmp_path), f"{tmp_path}/{name}")]
    assert not (tmp_path / "made").exists()


async def test_trouble_is_logged_briefly_and_the_next_run_goes_ahead(capfd):
    hook = Hook()
    hook.submit(script("seq 100000; echo no space >&2; exit 3"), 60, ".", ended(["a"]))
    hook.submit(("/no/such/program",), 60, ".", ended(["a"]))
    hook.submit(script("sleep 60"), 0.1, ".", ended(["a"]))
    hook.submit(script("true"), None, ".", ended(["a"]))
    await hook.drain()
    failed, missing, slow, fine = capfd.readouterr().err.splitlines()
    assert "exited with status 3" in failed and failed.endswith("no space") and len(failed) < 3000
    assert "could not start /no/such/program" in missing
    assert "was ended after 0.1 s" in slow
    assert fine.endswith("the hook ran for photos")


async def test_a_stop_ends_even_a_stubborn_hook_and_says_so(tmp_path, capfd):
    hook = Hook()
    hook.submit(script("trap '' TERM; echo $$ > new; mv new pid; sleep 60"), None, ".", ended(["a"]))
    async with asyncio.timeout(30):
        while not (tmp_path / "pid").exists():
            await asyncio.sleep(0.01)
        await hook.close()
        while os.path.exists(f"/proc/{int((tmp_path / 'pid').read_text())}"):
            await asyncio.sleep(0.01)
    assert "before the hook has finished for photos" in capfd.readouterr().err
