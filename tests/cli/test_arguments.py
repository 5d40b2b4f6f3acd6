"""Command lines, read in this process."""

import re
import shlex
from importlib import import_module

import click
import pytest

from pncd.cli import COMMANDS, ROLE_OF
from pncd.cli.flags import read_plainly, spell
from pncd.cli.group import invoke
from pncd.cli.roles import settings_from
from pncd.errors import PncdError
from pncd.service.config import load_settings
from pncd.service.kinds import SWITCH
from pncd.service.settings import settings_of
from tests.service.test_config import FIXTURES


def through_click(name, arguments):
    with import_module(f"pncd.cli.{name}").command.make_context(name, list(arguments)) as context:
        return settings_from(ROLE_OF[name], context)


@pytest.mark.parametrize(("name", "file"), [("send", "source.yaml"), ("relay", "relay.yaml")])
def test_flags_mean_what_yaml_keys_do_by_either_reader(name, file):
    expected = load_settings(str(FIXTURES / file))
    arguments = []
    for key, setting in settings_of(expected.role).items():
        value = getattr(expected, key)
        if setting.kind is SWITCH:
            arguments += [spell(key)] * value
        elif value is not None or setting.kind.words:
            for item in value if setting.many else [value]:
                arguments += [spell(key), setting.kind.show(item)]
    assert read_plainly(expected.role, arguments) == through_click(name, arguments) == expected


@pytest.mark.parametrize(
    "line",
    [
        "send a --to 127.0.0.1 b -g 8 --to [::1]:9 -g 16 PATH",
        "send - --to 127.0.0.1 --stream-name --no-key",
        "receive --out - --listen 127.0.0.1",
    ],
)
def test_the_plain_reader_agrees_with_click(line):
    name, *arguments = line.split()
    assert read_plainly(ROLE_OF[name], arguments) == through_click(name, arguments)


def test_rarer_syntax_is_left_to_click():
    arguments = ["--to=127.0.0.1", "-g64", "--", "-odd"]
    assert read_plainly("source", arguments) is None
    found = through_click("send", arguments)
    assert (found.paths, found.generation_size) == (("-odd",), 64)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sned", "did you mean send?"),
        ("send x", "off loopback, give --key-file"),
        ("send --to 127.0.0.1", "nothing to send"),
        ("send x --to 127.0.0.1:99999", "port"),
        ("send x --to 127.0.0.1 --rate", "requires an argument"),
        ("send x --to 127.0.0.1 -g 5000", "from 1 to 4096"),
        ("send x --to 127.0.0.1 -g 32 -w 32", "--width is 32"),
        ("send x --to 127.0.0.1 --field 3", "2, 256"),
        ("send x --to 127.0.0.1 --feedback none", "fixed --rate"),
        ("send x --to 127.0.0.1 --repeat forever", "one-way"),
        ("send x --to 127.0.0.1 --expect-loss 99%", "at most 95%"),
        ("send x - --to 127.0.0.1", "send it alone"),
        ("send x --to 127.0.0.1 --timeout 0", "zero"),
        ("send x --to 127.0.0.1 --name '\x1b[2J'", "\\x1b[2J"),
        ("receive", "off loopback, give --key-file"),
        ("receive stray --listen 127.0.0.1 --out d", "stray"),
        ("relay --listen 127.0.0.1 --to 127.0.0.1:9 --out -", "standard output"),
        ("relay --listen 127.0.0.1 --to 127.0.0.1:9 --once", "--once"),
    ],
)
def test_a_wrong_command_line_costs_one_line(line, cause, capsys):
    name, *arguments = shlex.split(line)
    assert name not in ROLE_OF or read_plainly(ROLE_OF[name], arguments) is None
    assert invoke([name, *arguments]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("pncd: ") and cause in err


@pytest.mark.parametrize(
    "line",
    [
        "send x --to 127.0.0.1 --to 192.0.2.1",
        "receive --listen 0.0.0.0 --out d",
        "receive --listen 239.77.0.1 --out d",
        "relay --listen 127.0.0.1 --to [2001:db8::1]",
    ],
)
def test_off_loopback_a_key_must_be_given_or_declined(line):
    name, *arguments = line.split()
    assert read_plainly(ROLE_OF[name], arguments) is None
    with pytest.raises(click.UsageError, match=r"--key-file.*--no-key"):
        through_click(name, arguments)
    assert through_click(name, [*arguments, "--no-key"]).no_key


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_in_its_help(name, capsys):
    assert invoke([name, "--help"]) == 0
    assert f"pncd {name}" in capsys.readouterr().out.partition("Example")[2]


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("pncd rec", "plain,receive"),
        ("pncd relay --recode fo", "plain,forward"),
        ("pncd send --key", "plain,--key-file"),
    ],
)
def test_the_shell_is_offered_commands_flags_and_values(words, offered, monkeypatch, capfd):
    monkeypatch.setenv("_PNCD_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", words)
    monkeypatch.setenv("COMP_CWORD", str(len(words.split()) - 1))
    with pytest.raises(SystemExit):
        invoke([])
    assert capfd.readouterr().out.split() == [offered]


@pytest.mark.parametrize(
    ("command", "lines", "advice"),
    [
        ("fieldtest", "to: 127.0.0.1\ng: 256, 512", "put a list in brackets, like [256, 512]"),
        ("fieldtest", "to: 127.0.0.1\nsize: 2,5MB", "write decimals with a point"),
        ("check", "role: source\npaths: a\nto: 127.0.0.1, 127.0.0.2", "like [127.0.0.1, 127.0.0.2]"),
        ("check", "role: source\npaths: a\nto: 127.0.0.1\ng: 256, 512", "give one, or a list in brackets"),
    ],
)
def test_a_list_without_brackets_is_told_so(command, lines, advice, tmp_path):
    (tmp_path / "file.yaml").write_text(lines)
    with pytest.raises(PncdError, match=re.escape(advice)):
        invoke([command, str(tmp_path / "file.yaml"), *["--dry-run"] * (command == "fieldtest")])
