"""Signed transfers between real processes, with keys and files as OpenSSH makes them."""

import base64
import json
import signal
import subprocess
import sys

import pytest

from pncd.errors import PncdError
from pncd.protocol.crypto import signatures
from pncd.service.signing import load_signer
from pncd.service.trustfile import load_trust
from tests.cli.processes import PATIENCE, free_address, noise, ssh_key, wait_for
from tests.cli.terminal import Terminal


def test_a_sink_follows_its_trust_file_and_names_the_publisher(site):
    first, second, address = ssh_key(site / "first"), ssh_key(site / "second"), free_address()
    hook = [sys.executable, "-c", "import os; print('by', os.environ['PNCD_PUBLISHER'])"]
    settings = {"role": "sink", "listen": address, "out": "out", "key_file": "pncd.key", "trust": "trusted"}
    (site / "sink.yaml").write_text(json.dumps(settings | {"on_complete": hook, "control": "p0.sock"}))
    (site / "trusted").write_text(f"{first} office\n")
    sink, file = site.start("run", "sink.yaml"), site.file("lesson", 50_000)
    assert sink.status().trusts == ["office"]
    assert "not in the trust file" in site.send(address, file, "--sign", "second").finish(1).err
    assert not (site / "out/lesson").exists()

    (site / "trusted").write_text(f"library {second}\n")
    sink.send_signal(signal.SIGHUP)
    wait_for(lambda: sink.status().reloads, "the reload")
    site.send(address, file, "--sign", "second").finish()
    assert (site / "out/lesson").read_bytes() == noise(50_000)
    wait_for(lambda: "lesson: by library" in sink.err, "the hook")
    assert "signed by library" in sink.err and sink.status().node.transfers[-1].publisher == "library"
    assert "not in the trust file" in site.send(address, file, "--sign", "first").finish(1).err


def test_a_sink_started_with_flags_can_be_told_to_trust_nobody(site):
    ssh_key(site / "id")
    sink = site.sink("--trust", "id.pub")
    assert sink.status().trusts == ["id"]
    (site / "id.pub").write_text("")
    sink.send_signal(signal.SIGHUP)
    wait_for(lambda: sink.status().trusts == [], "the reload")
    assert "every transfer is refused" in sink.err


def test_a_pipe_outlasts_a_refusal_and_takes_a_stream_signed_with_a_passphrase(site):
    ssh_key(site / "id", "open sesame")
    sink = site.sink("--trust", "id.pub", out="-")
    sink.status()
    assert "not signed" in site.send(sink.address, site.file("other", 10)).finish(1).err
    assert "PNCD_PASSPHRASE" in site.send(sink.address, "-", "--sign", "id").refusal()
    env = {"PNCD_PASSPHRASE": "open sesame"}
    source = site.send(sink.address, "-", "-g", 64, "--sign", "id", env=env, stdin=subprocess.PIPE)
    source.communicate(noise(300_000), PATIENCE)
    source.finish()
    assert sink.finish().out == noise(300_000)


def test_a_terminal_is_asked_for_the_passphrase(site):
    ssh_key(site / "id", "open sesame")
    sink = site.sink("--trust", "id.pub")
    site.file("lesson", 1000)
    with Terminal(site.directory) as terminal:
        terminal.type(f"pncd send lesson --to {sink.address} --key-file pncd.key --sign id")
        terminal.expect("Passphrase for id:")
        terminal.type("wrong")
        terminal.expect("That was wrong")
        terminal.type("open sesame")
        terminal.expect("Sent lesson")
        assert "sesame" not in terminal.text


def test_openssh_accepts_the_signatures(tmp_path):
    (tmp_path / "signers").write_text(f"office {ssh_key(tmp_path / 'id')}\n")
    signer, kind = load_signer(str(tmp_path / "id")), b"ssh-ed25519"

    def strings(*parts):
        return b"".join(len(part).to_bytes(4) + part for part in parts)

    fields = strings(strings(kind, signer.key), b"pncd", b"", b"sha512", strings(kind, signer.sign(b"statement")))
    armour = base64.encodebytes(b"SSHSIG\0\0\0\1" + fields).decode()
    (tmp_path / "sig").write_text(f"-----BEGIN SSH SIGNATURE-----\n{armour}-----END SSH SIGNATURE-----\n")
    command = ["ssh-keygen", "-Y", "verify", "-f", "signers", "-I", "office", "-n", "pncd", "-s", "sig"]
    verdict = subprocess.run(command, cwd=tmp_path, input="statement", capture_output=True, text=True, check=True)
    assert signatures.fingerprint(signer.key) in verdict.stdout


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    return folder, ssh_key(folder / "id"), ssh_key(folder / "curve", kind="ecdsa")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("{} office key", "office key"),
        ("{}", "SHA256:"),
        ('restrict,command="echo a b",no-pty {} office', "office"),
        ('office@example.org namespaces="git,pncd",valid-after="20200101" {} comment', "office@example.org"),
        ("{} \x1b[2J", "\\x1b[2J"),
    ],
)
def test_each_kind_of_trust_file_is_read(keys, tmp_path, line, name, encoding):
    folder, public, _ = keys
    (tmp_path / "trust").write_text(f"# publishers\r\n\r\n{line.format(public)}\r\n", encoding=encoding)
    (publisher,) = load_trust(str(tmp_path / "trust"))
    assert publisher.key == load_signer(str(folder / "id")).key and publisher.name.startswith(name)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "it is empty"),
        ("{other}", "is of type ecdsa"),
        ("cert-authority {key}", "certificate authority"),
        ('office namespaces="git" {key}', "other namespaces"),
        ('office valid-before="20200101" {key}', "has expired"),
        ("@revoked * {key}", "remove its line"),
        ("{key:.40}", "trust:1: this key is damaged"),
        ("hello", "not an OpenSSH public key"),
    ],
)
def test_a_trust_file_without_a_usable_key_says_why(keys, tmp_path, line, cause):
    (tmp_path / "trust").write_text(line.format(key=keys[1], other=keys[2]))
    with pytest.raises(PncdError, match=cause):
        load_trust(str(tmp_path / "trust"))


@pytest.mark.parametrize(
    ("load", "name", "cause"),
    [
        (load_signer, "id.pub", "is a public key"),
        (load_signer, "curve", "not an Ed25519 key"),
        (load_signer, "missing", "ssh-keygen -t ed25519"),
        (load_trust, "id", "give the .pub file"),
    ],
)
def test_the_wrong_file_is_recognised(keys, load, name, cause):
    with pytest.raises(PncdError, match=cause):
        load(str(keys[0] / name))
