"""Line codes, link timing and regions against the standard's figures."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.gen2.linecode import ENCODINGS, preamble_chips, reply_chips
from reader.gen2.link import Link, choose_link, clock_tolerance
from reader.gen2.regions import REGIONS


def test_fm0_chips():
    assert reply_chips("0011", 1) == "110100100011" + "0101001100"
    assert preamble_chips(1, True) == "10" * 12 + "110100100011"


@pytest.mark.parametrize(
    ("miller", "spaced"),
    [
        (2, "1010 1001 0101 0110 1001 0110"),
        (4, "10101010 10100101 01010101 01011010 10100101 01011010"),
        (8, "1010101010101010 1010101001010101 0101010101010101 0101010110101010 1010101001010101 0101010110101010"),
    ],
)
def test_miller_preambles(miller, spaced):
    assert preamble_chips(miller, False) == "10" * 4 * miller + spaced.replace(" ", "")
    assert preamble_chips(miller, True) == "10" * 16 * miller + spaced.replace(" ", "")


def test_miller_data():
    assert reply_chips("0011", 2) == preamble_chips(2, False) + "10100101011010010110"


@pytest.mark.parametrize(
    ("encoding", "rn16_us", "epc_us"),
    [("fm0", 575, 3375), ("m2", 1350, 6950), ("m4", 2700, 13900), ("m8", 5400, 27800)],
)
def test_reply_lengths(encoding, rn16_us, epc_us):
    link = choose_link(40e3, encoding)
    assert [link.reply_s(16) * 1e6, link.reply_s(128) * 1e6] == pytest.approx([rn16_us, epc_us])
    assert len(reply_chips("0" * 16, ENCODINGS[encoding])) * 12.5 == rn16_us


@pytest.mark.parametrize(
    ("blf_hz", "t1_us", "t2_us"),
    [(40e3, (238, 262), (75, 500)), (80e3, (118, 132), (37.5, 250)), (160e3, (56.1, 68.9), (18.75, 125))],
)
def test_deadlines(blf_hz, t1_us, t2_us):
    link = choose_link(blf_hz)
    assert link.dr == "8"
    assert [t * 1e6 for t in link.t1_s + link.t2_s] == pytest.approx(t1_us + t2_us, abs=0.05)


def test_the_constant_start_of_an_ack():
    assert choose_link().command_s("01") == pytest.approx(187.5e-6)


@pytest.mark.parametrize(
    ("dr", "trcal_us", "nominal", "extended"),
    [
        ("64/3", 33.3, 15, 15),
        ("64/3", 50, 22, 22),
        ("64/3", 66.7, 10, 15),
        ("64/3", 75, 12, 15),
        ("64/3", 83.3, 10, 10),
        ("64/3", 133.3, 10, 12),
        ("64/3", 200, 7, 7),
        ("64/3", 225, 5, 5),
        ("8", 17.2, 19, 19),
        ("8", 25, 10, 15),
        ("8", 28, 12, 15),
        ("8", 31.25, 10, 10),
        ("8", 40, 10, 10),
        ("8", 50, 7, 7),
        ("8", 75, 7, 7),
        ("8", 200, 4, 4),
    ],
)
def test_tolerance(dr, trcal_us, nominal, extended):
    assert clock_tolerance(dr, trcal_us / 1e6) == nominal / 100
    assert clock_tolerance(dr, trcal_us / 1e6, extended=True) == extended / 100


@given(st.floats(40e3, 640e3))
def test_every_rate_has_a_link(blf_hz):
    link = choose_link(blf_hz)
    assert 1.0999 < link.trcal_s / link.rtcal_s < 3.0001


def test_impossible_links_say_what_would_work():
    with pytest.raises(ValueError, match=r"22\.2 to 25 us"):
        choose_link(40e3, tari_s=12.5e-6)
    with pytest.raises(ValueError, match="40 to 640"):
        choose_link(30e3)
    with pytest.raises(ValueError, match="cannot give"):
        Link(40e3, "fm0", "64/3", 25e-6, 50e-6)


def test_fcc_hops_over_fifty_channels():
    order = REGIONS["fcc"].channels(None, Random(1))
    assert order != sorted(order) == [902.75e6 + 0.5e6 * k for k in range(50)]


@pytest.mark.parametrize(("region", "frequency_hz"), [("fcc", 902.75e6), ("etsi", 866e6), ("lab", None)])
def test_frequencies_outside_a_plan_are_refused(region, frequency_hz):
    with pytest.raises(ValueError, match=region):
        REGIONS[region].channels(frequency_hz, Random(1))


def test_one_channel_may_be_chosen():
    assert REGIONS["etsi"].channels(866.3e6, Random(1)) == [866.3e6]
    assert REGIONS["lab"].channels(900e6, Random(1)) == [900e6]
