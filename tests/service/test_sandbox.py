"""Paths that the unit forbids are named with their fix, by `pncd check` and by the service."""

import os
import shutil
import subprocess

import pytest

from pncd.service import sandbox
from pncd.service.config import load_settings
from pncd.service.install import install
from tests.cli.processes import free_address

SINK = "role: sink\nlisten: 127.0.0.1\n"
OWN = "out: /var/lib/pncd/b/in\n"


@pytest.fixture
def foresee(tmp_path):
    install(str(tmp_path))

    def foresee(text, drop_in=""):
        file, override = tmp_path / "etc/pncd/b.yaml", tmp_path / "etc/systemd/system/pncd@b.service.d/override.conf"
        file.write_text(text)
        override.parent.mkdir(exist_ok=True)
        override.write_text(f"[Service]\n{drop_in}\n")
        return list(sandbox.foresee(str(file), load_settings(str(file))))

    return foresee


def test_the_examples_and_the_units_own_key_need_nothing(foresee, tmp_path):
    for role in ("source", "relay", "sink"):
        file = str(tmp_path / f"etc/pncd/{role}.yaml")
        assert not list(sandbox.foresee(file, load_settings(file)))
    assert not foresee(f"{SINK}{OWN}key_file: {tmp_path}/etc/pncd/pncd.key")


@pytest.mark.parametrize(
    ("text", "advice", "cure"),
    [
        ("out: /srv/incoming", "ReadWritePaths=/srv/incoming", "User=root\nReadWritePaths=/mnt -/srv"),
        ("out: /var/lib/pncd/other", "ReadWritePaths=/var/lib/pncd/other", "ReadWritePaths=/var/lib/pncd/other"),
        ("out: /home/a/in", "hides that place", "User=root\nProtectHome=tmpfs\nBindPaths=/home/a"),
        ("out: /tmp/pncd-in", "hides that place", "PrivateTmp=no"),
        (f"{OWN}report: /srv/r.json", "write to /srv;", "User=root\nProtectSystem=full"),
        (f"{OWN}key_file: own.key", "LoadCredential=b-own.key:", "LoadCredential=own.key:/etc/pncd/own.key"),
    ],
)
def test_an_obstacle_is_named_until_the_unit_is_changed(foresee, text, advice, cure):
    (obstacle,) = foresee(SINK + text, "# It's a comment, with x=it's")
    assert advice in obstacle
    assert not foresee(SINK + text, cure)


def test_opening_the_sandbox_is_not_enough_for_a_directory_of_roots(foresee):
    (obstacle,) = foresee(f"{SINK}out: /usr/incoming", "ReadWritePaths=/usr/incoming")
    assert "the user pncd may write to" in obstacle


def test_check_warns_only_about_an_instances_file(site):
    (site / "etc/pncd").mkdir(parents=True)
    for name, warns in (("etc/pncd/b.yaml", True), ("b.yaml", False)):
        (site / name).write_text(f"{SINK}out: /srv/incoming")
        assert ("ReadWritePaths=/srv/incoming" in site.start("check", name).finish().err) == warns


def test_the_service_uses_its_copy_of_the_key_and_names_the_fix_for_a_directory(site):
    # Like the service, the daemon is held to permissions, and finds a key and a directory that it may not use.
    confined = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()
    if confined and not (shutil.which("setpriv") and subprocess.run([*confined, "true"]).returncode == 0):
        pytest.skip("cannot drop root's capabilities here")
    (site / "credentials").mkdir()
    shutil.copy(site.key, site / "credentials")
    site.key.chmod(0)
    (site / "srv").mkdir(0o555)
    env = {"STATE_DIRECTORY": "/var/lib/pncd/b", "CREDENTIALS_DIRECTORY": str(site / "credentials")}

    def run(out, key):
        (site / "b.yaml").write_text(f"role: sink\nlisten: {free_address()}\nout: {out}\nkey_file: {key}\ncontrol: c\n")
        daemon = site.start("run", "b.yaml", env=env, wrapper=confined)
        daemon.control = str(site / "c")
        return daemon

    daemon = run("in", site.key)
    assert daemon.status().keyed
    daemon.stop()
    assert "out: the service pncd@b cannot write to" in run("srv/incoming", site.key).refusal()
    elsewhere = site.file("other/pncd.key", 10)  # It has the credential's name, and is another key.
    elsewhere.chmod(0)
    assert f"LoadCredential=b-pncd.key:{elsewhere}" in run("in", elsewhere).refusal()
