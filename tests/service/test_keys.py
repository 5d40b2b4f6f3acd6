from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.service.keys import create_key, load_key

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/pncd.key"
KEY = bytes(range(32))
LINE = f"pncd-key-1:{KEY.hex()}"


def test_a_key_of_version_1_is_still_read():
    assert load_key(str(VERSION_1)) == KEY


def test_new_keys_are_private_and_differ(tmp_path):
    for name in "ab":
        create_key(str(tmp_path / name))
    assert load_key(str(tmp_path / "a")) != load_key(str(tmp_path / "b"))
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def test_a_key_is_never_overwritten_even_through_a_link(tmp_path):
    (tmp_path / "key").write_text(LINE)
    (tmp_path / "link").symlink_to("elsewhere")
    for name in ("key", "link"):
        with pytest.raises(PncdError, match="exists"):
            create_key(str(tmp_path / name))
    assert (tmp_path / "key").read_text() == LINE
    assert not (tmp_path / "elsewhere").exists()


@pytest.mark.parametrize(
    "data",
    [
        f"\n\n  {LINE} \t\r\n\r\n".encode(),
        f"{LINE[:40]}\n  {LINE[40:]}".encode(),
        f"\u00a0{LINE}\u200b".encode(),
        LINE.upper().encode("utf-8-sig"),
        f"{LINE}\r\n".encode("utf-16"),
        LINE.encode("utf-16-be"),
        f"# clé du terrain\n{LINE}\n".encode("cp1252"),
    ],
)
def test_a_pasted_key_is_the_same_key(tmp_path, data):
    (tmp_path / "key").write_bytes(data)
    assert load_key(str(tmp_path / "key")) == KEY


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a key file"),
        (KEY.hex(), "not a key file"),
        (LINE[:-2], "62 digits"),
        (LINE[:-1] + "O", "other than 0-9"),
        (f"{LINE}\n{LINE}", "more than one"),
        (LINE.replace("-1:", "-2:"), "version 2"),
    ],
)
def test_a_damaged_key_is_explained_and_not_shown(tmp_path, text, cause):
    (tmp_path / "key").write_text(text)
    with pytest.raises(PncdError, match=cause) as caught:
        load_key(str(tmp_path / "key"))
    assert KEY.hex()[:12] not in str(caught.value)
