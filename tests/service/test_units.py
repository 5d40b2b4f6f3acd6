import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pncd.errors import PncdError
from pncd.service import units
from pncd.service.units import parse_duration, parse_rate, parse_share, parse_size, parse_switch


@pytest.mark.parametrize(
    ("parse", "value", "spellings"),
    [
        (
            parse_rate,
            50e6,
            "50mbit|50 Mbit/s|50M|50m|50 MBIT|50Mbps|50Mb/s|50000kbit|0.05G|5e7| 50\u00a0mbit |6.25 Mbyte/s",
        ),
        (parse_rate, 2**20, "1Mibit"),
        (parse_share, 0.2, "20%|20 %|0.2|.2|20 percent"),
        (parse_share, 0, "0|0%"),
        (parse_size, 20_000_000, "20000000|20_000_000|20M|20 MB|20mb|2e7|0.02GB"),
        (parse_size, 65536, "64KiB|64 ki"),
        (parse_duration, 90, "90|90s|90 Seconds|1.5min|1.5m|90000ms"),
        (parse_switch, True, "true|Yes|ON"),
        (parse_switch, False, "False|no|off"),
        (units.integer(0, 99), 10, "10|010| 10 "),
    ],
)
def test_spellings_of_one_value(parse, value, spellings):
    for text in spellings.split("|"):
        assert parse(text) == pytest.approx(value), text


@pytest.mark.parametrize(
    ("parse", "text", "advice"),
    [
        (parse_rate, "50", "did you mean 50mbit"),
        (parse_rate, "5MB/s", "write 5mbit, or 40mbit"),
        (parse_rate, "5MBps", "bits or bytes"),
        (parse_rate, "5mb", "bits or bytes"),
        (parse_rate, "2,5M", "comma"),
        (parse_rate, "0mbit", "least rate"),
        (parse_rate, "-5mbit", "out of range"),
        (parse_rate, "1e999", "out of range"),
        (parse_rate, "nan", "like 50mbit"),
        (parse_rate, "50 000 kbit", "like 50mbit"),
        (parse_share, "20", "did you mean 20%"),
        (parse_share, "1", "did you mean 1%"),
        (parse_share, "100%", "under 100%"),
        (parse_size, "1.280", "like 1280"),
        (parse_size, "5mbit", "in bytes"),
        (parse_duration, "1:30", "like 90s"),
        (parse_switch, "maybe", "true nor false"),
        (units.integer(1, 9), "10", "from 1 to 9"),
        (units.integer(1, 9), "0x1", "digits only"),
        (units.choice("hybrid", "forward"), "hybird", "did you mean hybrid"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_advice(parse, text, advice):
    with pytest.raises(PncdError, match=advice):
        parse(text)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("0123456789.eE-+_ kKmMiİbBts/%\n\x1b", max_size=10))
def test_any_text_gives_a_number_or_one_printable_line(text):
    for parse in (parse_rate, parse_share, parse_size, parse_duration):
        try:
            assert 0 <= parse(text) < float("inf")
        except PncdError as error:
            assert str(error).isprintable()


def test_formats_keep_three_digits_across_their_steps():
    sizes = [0, 999, 1000, 9_996, 999_600, 20e6, 5e12]
    assert list(map(units.format_size, sizes)) == [
        "0 B",
        "999 B",
        "1.00 kB",
        "10.0 kB",
        "1.00 MB",
        "20.0 MB",
        "5.00 TB",
    ]
    times = [0.0004, 0.9996, 99.6, 3700, 200_000]
    assert list(map(units.format_duration, times)) == ["0.40 ms", "1.00 s", "1 min 40 s", "1 h 1 min", "2 days 7 h"]
    assert units.format_rate(49.5e6) == "49.5 Mbit/s"
