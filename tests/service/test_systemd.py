"""The unit as `pncd setup` writes it, against systemd's own tools and against what the daemon really does."""

import os
import re
import shutil
import signal
import subprocess
from functools import cache
from pathlib import Path

import pytest

from pncd.service.config import load_settings
from pncd.service.install import install
from tests.cli.processes import PATIENCE, free_address, wait_for


def needs(*tools):
    return pytest.mark.skipif(not all(map(shutil.which, tools)), reason=f"needs {' and '.join(tools)}")


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, timeout=PATIENCE)


@pytest.fixture
def unit(tmp_path):
    install(str(tmp_path))
    return tmp_path / "etc/systemd/system/pncd@.service"


def directive(unit, name):
    return re.findall(rf"(?m)^{name}=(.*)$", unit.read_text())


def test_setup_names_this_program_and_keeps_an_administrators_settings(unit, tmp_path):
    (command,) = directive(unit, "ExecStart")
    program = command.removesuffix(" run /etc/pncd/%i.yaml")
    assert subprocess.check_output(f"{program} --version", shell=True, cwd="/").startswith(b"pncd ")
    sink, source = (load_settings(str(tmp_path / f"etc/pncd/{role}.yaml")) for role in ("sink", "source"))
    assert (sink.out, source.outbox) == ("/var/lib/pncd/sink/received", "/var/lib/pncd/source/outbox")
    (tmp_path / "etc/pncd/sink.yaml").write_text("mine")
    assert [path.name for path, written in install(str(tmp_path)) if written] == [unit.name, "pncd.conf"]
    assert (tmp_path / "etc/pncd/sink.yaml").read_text() == "mine"


@needs("systemd-analyze", "systemd-sysusers")
def test_systemd_accepts_the_files_and_rates_the_sandbox(unit, tmp_path):
    verified = analyze("verify", str(unit))
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    rating = analyze("security", "--offline=true", str(unit)).stdout
    assert float(re.search(r"exposure level for .*: ([\d.]+)", rating)[1]) <= 2.0
    users = subprocess.run(["systemd-sysusers", f"--root={tmp_path}", "--dry-run"], capture_output=True, text=True)
    assert re.search(rf"Creating user '?{directive(unit, 'User')[0]}", users.stderr)


@cache
def system_calls(name):
    if not name.startswith("@"):
        return frozenset([name])
    members = re.findall(r"(?m)^ +([@\w-]+)$", analyze("syscall-filter", name).stdout)
    return frozenset().union(*map(system_calls, members))


@needs("systemd-analyze", "strace")
def test_the_sandbox_allows_all_that_the_daemons_do(unit, site):
    if subprocess.run(["strace", "-o", "/dev/null", "true"], capture_output=True).returncode:
        pytest.skip("strace may not trace here")
    at_relay, sink = free_address(), site.sink()
    port = at_relay.partition(":")[2]
    settings = {
        "source": f"to: localhost:{port}\noutbox: box\noutbox_settle: 0.1\nafter_send: delete",
        "relay": f"listen: localhost:{port}\nto: {sink.address}\nout: copy\nexisting: backup\n"
        f"metrics: {free_address()}\non_complete: /bin/cp -r -t .",
    }
    site.file("box/album/photo", 300_000)
    site.file("copy/album/photo", 10)
    tracers = []
    for role, text in settings.items():
        (site / f"{role}.yaml").write_text(f"role: {role}\nkey_file: pncd.key\ncontrol: {role}.sock\n{text}\n")
        wrapper = ("strace", "-f", "-qq", "-s", "0", "-o", f"{role}.trace")
        tracers.append(site.start("run", f"{role}.yaml", wrapper=wrapper, env={"NOTIFY_SOCKET": "unheard"}))
        tracers[-1].control = str(site / f"{role}.sock")
    wait_for(lambda: "the hook ran" in tracers[1].err and not (site / "box/album").exists(), "the transfer")
    for tracer in tracers:
        pid = tracer.status().pid
        os.kill(pid, signal.SIGHUP)
        wait_for(lambda tracer=tracer: tracer.status().reloads, "the reload")
        os.kill(pid, signal.SIGTERM)
        tracer.finish()

    trace = "".join(Path(site / f"{role}.trace").read_text() for role in settings)
    allowed = set()
    for line in directive(unit, "SystemCallFilter"):
        named = set().union(*map(system_calls, line.lstrip("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    used = set(re.findall(r"(?m)^\d+ +(\w+)\(", trace))
    assert {"execve", "fsync", "inotify_add_watch"} <= used <= allowed, used - allowed
    families = set(re.findall(r"socket(?:pair)?\((AF_\w+)", trace))
    assert {"AF_INET", "AF_UNIX"} <= families <= set(directive(unit, "RestrictAddressFamilies")[0].split())
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC|CLONE_NEW", trace)
