import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pncd.errors import PncdError
from pncd.net.address import Address
from pncd.protocol.options import NodeOptions, Recoding, SendOptions
from pncd.service.config import dump_settings, load_settings
from pncd.service.settings import ROLES, SETTINGS, shown_default
from pncd.service.units import integer
from pncd.service.yamlfile import read_yaml

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests/fixtures/v1"
CLEAN = """\
# Relais du café
role: relay
listen: 127.0.0.1:7000
to:
  - 127.0.0.1:7001
rate: 50mbit  # près de la limite
recode: active
allow_fieldtest: true
"""
SINK = "role: sink\nlisten: 127.0.0.1\nout: in\n"
SOURCE = "role: source\nto: 127.0.0.1\noutbox: box\n"


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "n.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_settings(str(tmp_path / "n.yaml"))

    return load


def test_a_source_of_version_1_is_still_read():
    found = load_settings(str(FIXTURES / "source.yaml"))
    assert found.to == (Address("192.0.2.7", 7077), Address("2001:db8::7", 7000))
    assert found.node_options(None) == NodeOptions(name="A", rate=50e6, max_rate=80e6, add_loss=0.05)
    assert found.send_options() == SendOptions(
        receivers=3,
        timeout=120,
        generation_size=512,
        width=48,
        field=256,
        mode="spread",
        symbol_size=1200,
        feedback=False,
        expect_loss=0.2,
        failure=0.0001,
        repeat=2,
        stream_name="piped",
    )
    paths = (found.key_file, found.outbox, found.report, found.control)
    assert paths == tuple(str(FIXTURES / name) for name in ("pncd.key", "outbox", "report.json", "control.sock"))
    assert (found.outbox_settle, found.outbox_retry, found.metrics) == (0.5, 60, "127.0.0.1:9000")
    assert (found.interface, found.ttl, found.log_level, found.log_format) == ("wlan0", 4, "debug", "json")


def test_a_relay_of_version_1_is_still_read():
    found = load_settings(str(FIXTURES / "relay.yaml"))
    node = found.node_options(None)
    assert (node.recoding, node.patience, node.allow_fieldtest) == (Recoding("active", 8, 16), 45, True)
    assert (found.listen, found.out, found.existing) == (Address("239.77.0.1"), "/srv/copy", "backup")
    assert (found.on_complete, found.hook_timeout) == (("/bin/echo", "two words"), None)


@pytest.mark.parametrize(
    "saved",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
        ),
        CLEAN.replace("café", "表示").replace("è", "e").encode("shift_jis"),
        CLEAN.replace("café", "caf\x85e\u2028x\x0c"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\t\n"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.upper(),
        CLEAN.title(),
        CLEAN.replace("allow_fieldtest: true", "Allow-Fieldtest: Yes"),
        CLEAN.replace("50mbit", "50 Mbit/s"),
        CLEAN.replace("50mbit", "'50M'"),
        CLEAN.replace("\n  - ", " "),
        f"---\n{CLEAN}---\n",
    ],
)
def test_a_file_as_people_save_it_means_the_same(load, saved):
    assert load(saved) == load(CLEAN)


def test_scalars_are_typed_by_the_setting_and_not_by_yaml(load):
    found = load(f"{SOURCE}name: no\nreceivers: 010\nstream_name: 1:30\n")
    assert (found.name, found.receivers, found.stream_name) == ("no", 10, "1:30")
    assert load(SINK.replace("127.0.0.1", "[fd00::1]") + "no_key: on").listen == Address("fd00::1")


@pytest.mark.parametrize(
    ("text", "line", "advice"),
    [
        (SINK + "exsting: skip", 4, "did you mean existing?"),
        (SINK + "OUT: other", 4, "already set on line 3"),
        (SOURCE + "g: 64\ngeneration-size: 32", 5, "already set on line 4"),
        (SINK + "rate: 5mbit", 4, "not of a sink"),
        (SINK + "patience: 1:30", 4, "like 90s"),
        (SINK + "name:\n", 4, "has no value"),
        (SINK + "name: [a, b]", 4, "single value"),
        (SINK + "name: \u201cB\u201d", 4, "straight"),
        (SINK + 'name: "a\\e[31m"', 4, "printable"),
        (SINK + 'report: "a\\0b"', 4, "not UTF-8 text"),
        (SINK + "\tname: B", 4, "not tabs"),
        (SINK + "name:B\nonce: true", 4, "space after the colon"),
        (SINK + "name = B\nonce: true", 4, "not an equals sign"),
        (SINK + "name: 'B\nonce: true", 4, "close the quote"),
        (SINK + "  once: true", 4, "indentation"),
        (SINK + "on_complete: cat | wc", 4, "no shell"),
        (SINK + "---\nrole: relay", 5, "second document"),
        ((SINK + "report: café").encode("cp1252"), 4, "save the file as UTF-8"),
        (SINK.replace("127.0.0.1", "[::1]:7000"), 2, "in quotes"),
        (SINK.replace("127.0.0.1", "[::1]"), 2, "in quotes"),
        (SINK.replace("127.0.0.1", "127.0.0.1:70000"), 2, "port"),
        (SINK.replace("out: in", "out: -"), 3, "dash in quotes"),
        (SINK.replace("sink", "sinc"), 1, "did you mean sink?"),
        (SOURCE + "rate: 50", 4, "did you mean 50mbit?"),
        (SOURCE + "g: 32\nw: 32", 5, "less than generation_size"),
        (SOURCE + "feedback: none", 4, "fixed rate"),
        (SOURCE + "feedback: none\nrate: 1M\nafter_send: delete", 6, "nothing may be deleted"),
        (SOURCE + "key_file: k\nno_key: yes", 5, "do not go together"),
        ("- role\n", 1, "key: value"),
        ("# nothing\n", None, "no settings"),
        ("listen: 127.0.0.1", None, "role is missing"),
        ("to: 127.0.0.1\nsize: 5MB", None, "pncd fieldtest"),
        ("role: sink", None, "off loopback, give key_file"),
        (SINK.replace("127.0.0.1", "0.0.0.0"), None, "key_file"),
        ("- " * 2000, None, "nested"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_mistake_is_given_with_its_file_line_and_fix(load, tmp_path, text, line, advice):
    with pytest.raises(PncdError) as caught:
        load(text)
    message = str(caught.value)
    assert message.startswith(f"{tmp_path}/n.yaml{f':{line}' if line else ''}: "), message
    assert advice in message
    assert message.isprintable()


@settings(
    derandomize=True, max_examples=100, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text(":-[]{}'\"#&*!|>%?\\ \t\n~xU\x00\x1b\u2028", max_size=5))
def test_a_damaged_file_loads_or_is_refused_by_name(load, start, length, noise):
    try:
        assert load("no_key: on\n" + CLEAN[:start] + noise + CLEAN[start + length :]).role == "relay"
    except PncdError as error:
        assert "n.yaml" in str(error)


def test_what_check_prints_loads_to_the_same(load):
    odd = load(SINK.replace("in\n", '"-"\n') + 'name: "null"\nreport: "a: #b\\t"\nmetrics: "[::1]:9"')
    files = [*FIXTURES.glob("[sr]*.yaml"), *(ROOT / f"config/{role}.yaml" for role in (*ROLES, "classroom"))]
    for original in [odd, *(load_settings(str(file)) for file in files)]:
        assert load(dump_settings(original)) == original


def test_a_bare_key_name_is_the_services_credential(load, tmp_path, monkeypatch):
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/pncd.key").touch()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    assert load(SINK + "key_file: pncd.key").key_file == str(tmp_path / "credentials/pncd.key")
    assert load(SINK + "key_file: ./pncd.key").key_file == str(tmp_path / "pncd.key")
    assert load(SINK + "key_file: other.key").key_file == str(tmp_path / "other.key")


def test_nested_values_keep_their_own_lines(tmp_path):
    (tmp_path / "plan.yaml").write_text("sweep:\n  Width:\n    - 48\n    - wide\n")
    sweep = read_yaml(str(tmp_path / "plan.yaml")).mapping(["sweep"])["sweep"]
    with pytest.raises(PncdError, match=r"plan\.yaml:4: width: 'wide'"):
        sweep.mapping(["width"])["width"].values(integer(0, 99))
    with pytest.raises(PncdError, match=r"plan\.yaml:1: rate is missing from sweep"):
        sweep.mapping(["width", "rate"], required=["rate"])


def test_the_manual_lists_every_setting_with_its_roles_and_default():
    rows = re.findall(r"(?m)^\| `(\w+)`[^|]*\| ([^|]*) \|([^|]*)\| \S", (ROOT / "docs/settings.md").read_text())
    by_role = dict.fromkeys(("listen", "to"), "[the default group](#the-default-group)")
    by_role["out"] = "./pncd-inbox at a sink"
    assert sorted((name, roles, default.replace("`", "").strip()) for name, roles, default in rows) == sorted(
        (name, "all" if setting.roles == ROLES else ", ".join(setting.roles), by_role.get(name, shown_default(name)))
        for name, setting in SETTINGS.items()
    )


def test_a_file_may_state_its_version(tmp_path):
    path = tmp_path / "sink.yaml"
    path.write_text(SINK)
    plain = load_settings(str(path))
    path.write_text(f"version: 1\n{SINK}")
    assert load_settings(str(path)) == plain
    path.write_text(f"version: 2\n{SINK}")
    with pytest.raises(PncdError, match=r"sink\.yaml:1: this pncd reads version 1"):
        load_settings(str(path))
