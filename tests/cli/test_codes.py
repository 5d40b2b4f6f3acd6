import itertools
from pathlib import Path

import pytest

from pncd.cli.flags import join_code, read_plainly
from pncd.cli.group import invoke
from pncd.errors import PncdError
from pncd.lab.fieldtest.plan import load_plan
from pncd.service.codes import ALPHABET, new_code, parse_code
from tests.cli.processes import free_address

CODE, KEY = (Path(__file__).parents[1] / "fixtures/v1/code.txt").read_text().split()
PLAIN = CODE.replace("-", "")


def test_a_code_of_version_1_stands_for_the_same_key():
    assert parse_code(CODE).key().hex() == KEY


def test_new_codes_are_valid_and_use_the_whole_alphabet():
    codes = [new_code().reveal() for _ in range(200)]
    assert [parse_code(code).reveal() for code in codes] == codes and len(set(codes)) == 200
    assert set("".join(codes)) == {*ALPHABET, "-"}


@pytest.mark.parametrize(
    "typed",
    [
        "01258 v1ace hkmpJ",
        "OIZSB-ULACE-HKMPJ",
        " olzsb\u2013v|ace\u00a0\u2013 hkmpJ.\n",
        "\u201c\uff101258_V1\u0410\u0441\u0415\u200b_\u0397KMPJ\u201d",
    ],
)
def test_a_code_survives_the_way_it_is_typed(typed):
    assert parse_code(typed).reveal() == "01258-V1ACE-HKMPJ"


def test_every_wrong_character_and_every_swap_is_caught():
    wrong = {PLAIN[:place] + c + PLAIN[place + 1 :] for place in range(len(PLAIN)) for c in ALPHABET}
    for i, j in itertools.combinations(range(len(PLAIN)), 2):
        wrong.add(PLAIN[:i] + PLAIN[j] + PLAIN[i + 1 : j] + PLAIN[i] + PLAIN[j + 1 :])
    for typed in wrong - {PLAIN}:
        with pytest.raises(PncdError, match="typo"):
            parse_code(typed)


@pytest.mark.parametrize(
    ("typed", "cause"), [(CODE[:-1], "has 14"), (CODE[:-1] + "X", "typo"), (CODE[:-1] + "\u00e9", "character 15")]
)
def test_a_wrong_code_is_explained_and_not_shown(typed, cause, capsys):
    assert invoke(join_code(["receive", "--listen", "127.0.0.1", "--out", "d", "--code", *typed.split("-")])) == 2
    err = capsys.readouterr().err
    assert cause in err and not any(group in err for group in CODE.split("-"))


def test_a_code_may_be_typed_with_spaces_and_no_quotes():
    settings = read_plainly("source", join_code(["--to", "127.0.0.1", "--code", *CODE.split("-"), "a", "-g", "8"]))
    assert (settings.code, settings.paths) == (parse_code(CODE), ("a",))
    assert CODE[:5] not in repr(settings)


def test_the_variable_gives_way_to_any_other_key(monkeypatch):
    monkeypatch.setenv("PNCD_CODE", CODE)
    arguments = ["a", "--to", "127.0.0.1"]
    assert read_plainly("source", arguments).code == parse_code(CODE)
    assert read_plainly("source", [*arguments, "--key-file", "k"]).code is None
    assert read_plainly("source", [*arguments, "--no-key"]).code is None
    assert read_plainly("source", [*arguments, "--no-key", "--code", CODE]) is None


def test_check_and_plans_take_a_code_and_do_not_show_it(tmp_path, capsys):
    (tmp_path / "sink.yaml").write_text(f"role: sink\nlisten: 127.0.0.1\nout: d\ncode: {CODE}\n")
    assert invoke(["check", str(tmp_path / "sink.yaml")]) == 0
    out = capsys.readouterr().out
    assert "code is set" in out and CODE[:5] not in out
    (tmp_path / "plan.yaml").write_text(f"to: 127.0.0.1\nsize: 1MB\ncode: {CODE}\n")
    assert load_plan(str(tmp_path / "plan.yaml")).source.load_key().hex() == KEY


def test_a_code_carries_a_transfer_and_reaches_no_log_status_or_hook(site, capsys):
    assert invoke(["keygen", "--code"]) == 0
    (code,), address = capsys.readouterr().out.splitlines(), free_address()
    flags = ("--log-level", "debug", "--report", "report.json", "--on-complete", "sh -c 'env > seen'")
    sink = site.start("receive", "--listen", address, "--out", "out", "--once", *flags, env={"PNCD_CODE": code})
    file = site.file("a", 5000)
    source = site.start("send", file, "--to", address, "--code", *code.lower().split("-")).finish()
    sink.finish()
    assert (site / "out/a").read_bytes() == file.read_bytes()
    said = sink.err + source.err + (site / "seen").read_text() + (site / "report.json").read_text()
    assert "PNCD_LABEL=a" in said and "without a key" not in said and code[:5] not in said.upper()
