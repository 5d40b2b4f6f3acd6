import json
import os

from pncd.service.log import WINDOW, Log


def test_repeats_are_limited_by_topic_and_owned_up_to(capfd):
    now = 0.0
    log = Log(clock=lambda: now)
    for _ in range(1000):
        log.write("warning", "link down", "the link is down")
    log.write("warning", "disk", "the disk is full")
    assert len(capfd.readouterr().err.splitlines()) == 11
    now += WINDOW
    log.write("warning", "link down", "still down")
    held, fresh = capfd.readouterr().err.splitlines()
    assert "990 more about 'link down'" in held
    assert fresh.endswith("still down")


def test_text_cannot_forge_a_line_or_steer_a_terminal(capfd):
    Log().write("info", "done", "a\n<0>b\x1b[2J %s {x}\udcff")
    assert capfd.readouterr().err.endswith(" [info] a\\n<0>b\\x1b[2J %s {x}\\xff\n")


def test_json_has_the_topic_and_fields_and_obeys_the_level(capfd):
    log = Log()
    log.configure("warning", "json")
    log.write("info", "started", "quiet")
    log.write("error", "transfer failed", "loud", bytes=7)
    entry = json.loads(capfd.readouterr().err)
    assert entry.pop("timestamp").endswith("Z")
    assert entry == {"event": "loud", "level": "error", "topic": "transfer failed", "bytes": 7}


def test_priorities_are_given_only_to_the_journal_itself(capfd, monkeypatch):
    stream = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    Log().write("warning", "disk", "the disk is full")
    assert capfd.readouterr().err == "<4>the disk is full\n"
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino + 1}")
    Log().write("warning", "disk", "the disk is full")
    assert "<4>" not in capfd.readouterr().err
