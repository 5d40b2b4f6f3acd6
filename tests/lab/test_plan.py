from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.lab.fieldtest.plan import load_plan
from pncd.lab.report.ranking import labels
from pncd.net.address import parse_address
from pncd.protocol.options import Trial
from tests.lab.records import pncd

PAPER = Path(__file__).parents[2] / "config/paper-plan.yaml"


@pytest.fixture
def plan(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "plan.yaml").write_text(text, encoding=encoding)
        return load_plan(str(tmp_path / "plan.yaml"), overrides)

    return load


def test_the_shipped_plan_is_the_papers_scenario():
    plan = load_plan(str(PAPER))
    assert {(setting.generation_size, setting.width, setting.field) for setting in plan.settings} == {(512, 48, 2)}
    assert {(s.mu, s.delta) for s in plan.settings if s.recode == "hybrid"} == {(12, 12), (12, 24)}
    assert [setting.recode for setting in plan.settings].count("forward") == 1
    assert plan.source.add_loss == 0.3


def test_every_combination_runs_once_before_any_runs_twice(plan):
    found = plan(
        "to: 127.0.0.1\nrepeats: 2\nsweep:\n  g: [32, 64]\n  w: [8, 48, 8]\n  field: [2, 256]\n"
        "  mode: [random, spread]\n  rate: [auto, 5mbit]\n  recode: [hybrid, forward]\n"
    )
    assert (len(set(found.settings)), found.skipped) == (3 * 16, 16)
    assert [repeat for _, repeat in found.runs()] == [1] * 48 + [2] * 48


def test_delivery_and_sharing_are_swept_and_asked_of_the_nodes(plan):
    found = plan("to: 127.0.0.1\nsweep:\n  delivery: [group, unicast]\n  share: [no, yes]\n")
    asked = [(trial.delivery, trial.share) for trial in (setting.trial() for setting in found.settings)]
    assert asked == [("group", False), ("group", True), ("unicast", False), ("unicast", True)]
    assert list(labels(found.settings).values())[1:3] == ["delivery group, sharing", "delivery unicast, no sharing"]
    assert plan("to: 127.0.0.1\n").settings[0].trial() == Trial()


def test_a_plan_saved_by_another_editor_means_the_same(plan):
    clean = plan("to: 127.0.0.1\nsweep:\n  rate: [20mbit]\n  recode: [forward]\n  generation_size: 64\n")
    assert plan("To: 127.0.0.1\r\nRATE: 20 Mbit/s\r\nSweep:\r\n  Recode: Forward\r\n  G: 064\r\n", "utf-16") == clean


def test_flags_take_the_place_of_the_plans_address_and_key(plan):
    found = plan("to: 192.0.2.1\nkey_file: gone.key\n", to=(parse_address("127.0.0.1:9"),), no_key=True)
    assert (found.network, found.source.key_file) == ("127.0.0.1:9", None)


def test_a_label_and_notes_come_from_the_plan_or_from_flags(plan):
    text = "to: 127.0.0.1\nlabel: 40\u00a0m, by the shed\nnotes: |\n  Light rain.\n  B is 1.5 m up.\n"
    assert (plan(text).label, plan(text).notes) == ("40 m, by the shed", "Light rain.\nB is 1.5 m up.")
    assert plan("to: 127.0.0.1\nnotes: [dry, windy]\n").notes == "dry\nwindy"
    found = plan(text, label="80 m", notes="")
    assert (found.label, found.notes) == ("80 m", "")


def test_sizes_that_have_lost_their_unit_still_count_as_bytes_but_draw_a_warning(plan, recwarn):
    plan("to: 127.0.0.1\nsize: [500B, 200000, 10MB]\n")
    assert not recwarn
    with pytest.warns(UserWarning, match=r":2: size: .*1, 5 is read as bytes; did you mean 1MB, 5MB\?"):
        found = plan("to: 127.0.0.1\nsize: [1, 5, 10MB]\n")
    assert [setting.size for setting in found.settings] == [1, 5, 10_000_000]


def test_every_run_has_a_timeout_that_allows_for_its_rate(plan):
    found = plan("to: 127.0.0.1\nsize: 10MB\nrate: [auto, 1mbit]\n")
    assert 8 < found.timeout(found.settings[0]) < 8 * 80 < found.timeout(found.settings[1]) < 1000


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("size: 1MB", "off loopback, give key_file or code"),
        ("to: 192.0.2.1", "off loopback, give key_file"),
        ("to: 127.0.0.1\nsweep:\n  widht: 3", r":3: .*did you mean width"),
        ("to: 127.0.0.1\nlisten: 0.0.0.0", r":2: .*docs/field-tests.md"),
        ("to: 127.0.0.1\ng: 8\nsweep:\n  g: [9]", ":4: generation_size is also set on line 2"),
        ("to: 127.0.0.1\nrecode:\n  - hybrid\n  - foward", r":4: .*did you mean forward"),
        ("to: 127.0.0.1\ng: 8\nw: [8, 9]", ":3: width must be less"),
        ("to: 127.0.0.1\nsize: 0", ":2: size"),
        ("to: 127.0.0.1\nsweep:\n  g: 256, 512", r":3: .*brackets, like \[256, 512\]"),
        (f"to: 127.0.0.1\nlabel: {'x' * 101}", ":2: label: .*limit is 100"),
        (f"to: 127.0.0.1\nnotes: {'x' * 1001}", ":2: notes: .*limit is 1,000"),
        ("to: 127.0.0.1\ng: 1\nsymbol_size: 4", "impossible"),
        ("to: 127.0.0.1\nrepeats: 6000\ng: [8, 16]", "12,000 runs"),
    ],
)
def test_a_mistake_is_named_before_anything_is_sent(plan, text, cause):
    with pytest.raises(PncdError, match=cause):
        plan(text)


def test_a_dry_run_lists_the_settings_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert pncd("fieldtest", PAPER, "--dry-run") == 0
    assert capsys.readouterr().out.count("g=512, w=48") == 8
    assert list(tmp_path.iterdir()) == []
