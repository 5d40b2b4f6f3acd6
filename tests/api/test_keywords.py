"""Keywords are the settings, in the signatures and at run time."""

import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

import pncd
from pncd.api import signatures
from pncd.api.keywords import keywords_of, parse_keywords
from pncd.net.address import Address
from pncd.service.settings import ROLES


@pytest.mark.parametrize("role", ROLES)
def test_the_typed_keywords_are_the_settings(role):
    typed = getattr(signatures, f"{role.title()}Keywords").__annotations__
    assert set(typed) == set(keywords_of(role)), "give each setting a line in pncd/api/signatures.py"


@pytest.mark.parametrize(
    ("role", "name", "forms", "expected"),
    [
        ("source", "rate", ["50mbit", 50e6, 50_000_000], 50e6),
        ("source", "timeout", ["2min", 120, timedelta(minutes=2)], 120.0),
        ("source", "failure", ["0.001%", 1e-5], pytest.approx(1e-5)),
        ("source", "width", ["auto"], None),
        ("source", "to", ["127.0.0.1:9", ["127.0.0.1:9"]], (Address("127.0.0.1", 9),)),
        ("sink", "out", ["a b", Path("a b")], "a b"),
        ("sink", "once", [True, "yes"], True),
        ("sink", "on_complete", ["tr '|' 'a b'", [Path("tr"), "|", "a b"]], ("tr", "|", "a b")),
        ("relay", "metrics", [True, 9707], "127.0.0.1:9707"),
    ],
)
def test_a_keyword_takes_its_flags_text_or_a_plain_value(role, name, forms, expected):
    for form in forms:
        assert parse_keywords(role, {name: form}) == {name: expected}
    assert parse_keywords(role, {name: None}) == {}


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"lisen": "127.0.0.1"}, TypeError, "did you mean 'listen'"),
        ({"receivers": 3}, TypeError, "but of a source"),
        ({"log_level": "debug"}, TypeError, "logger 'pncd'"),
        ({"listen": ("127.0.0.1", 9)}, TypeError, "listen cannot be of type tuple"),
        ({"out": 1}, TypeError, "out cannot be of type int"),
        ({"add_loss": 20}, pncd.PncdError, "add_loss: .*did you mean 20%"),
        ({"patience": float("nan")}, pncd.PncdError, "patience: 'nan' is not a duration"),
    ],
)
def test_a_mistake_names_its_keyword(keywords, error, message):
    with pytest.raises(error, match=message):
        pncd.Receiver(**keywords)


def test_importing_pncd_loads_next_to_nothing_and_the_api_needs_no_uvloop():
    program = """if True:
        import sys, pncd
        assert not {"asyncio", "msgspec", "pncd.coding"} & set(sys.modules)
        pncd.Code
        assert "asyncio" not in sys.modules
        for name in pncd.__all__:
            getattr(pncd, name)
        assert not {"uvloop", "click", "structlog", "rich"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", program], check=True)
