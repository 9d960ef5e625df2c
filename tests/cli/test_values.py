from argparse import ArgumentTypeError

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.cli import values


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (values.hertz, "866.3M", 866_300_000),
        (values.hertz, " 40 kHz", 40e3),
        (values.hertz, "2.4MS/s", 2.4e6),
        (values.hertz, "2e6", 2e6),
        (values.seconds, "200ms", 0.2),
        (values.seconds, "2h", 7200),
        (values.seconds, "30m", 1800),
        (values.seconds, "2 Weeks", 14 * 86400),
        (values.seconds_with_unit, "1y", 365.25 * 86400),
        (values.number, "-1.5k", -1500),
        (values.integer_in(0, 2000), "1k", 1000),
        (values.hex_digits, "0x30-08 ab", "3008AB"),
    ],
)
def test_values(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((values.hertz, text) for text in ("", "nan", "inf", "1e999", "0", "-2M", "2,4M", "1.2.3", "2 parsecs")),
        (values.seconds, "5 months"),
        (values.seconds_with_unit, "30"),
        (values.blf, "40"),
        (values.integer_in(0, 15), "16"),
        (values.integer_in(0, 15), "1.5"),
        (values.number_in(6.25, 25), "30"),
        (values.hex_digits, "30G"),
    ],
)
def test_refusals_quote_the_value(parse, text):
    with pytest.raises(ArgumentTypeError, match=repr(text)):
        parse(text)


@given(st.text("0123456789.-+ekM ", max_size=8) | st.text())
def test_a_frequency_is_positive_and_finite_or_refused(text):
    try:
        assert 0 < values.hertz(text) < float("inf")
    except ArgumentTypeError as error:
        assert repr(text) in str(error)
