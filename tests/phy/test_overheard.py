"""What a listener makes of another reader's work: TIDs, channels, and why there were no reads."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader.gen2.bits import bits_to_hex
from reader.gen2.link import choose_link
from reader.gen2.replies import epc_reply, split_fastid, success_reply
from reader.phy.causes import RemovedCarrier
from reader.phy.channels import channel_hz
from reader.phy.receiver import Receiver
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import of_type, receive

FAST = Scene(link=choose_link(250e3, "fm0"))
EPC, TID = "3034257BF7194E4000000001", "E2801130200012345678ABCD"


def opened(air, tag):
    air.query()
    return air.req_rn(tag, air.slot(tag))


def read_words(air, tag, handle, bank, pointer, count, data):
    air.command("Read", bank=bank, pointer=pointer, count=count, handle=handle)
    air.answer((tag, success_reply(handle, data)))


def accesses():
    air = Air(FAST)
    air.wait(2e-3)
    tags = [air.tag() for _ in range(5)]
    air.read(tags[0], opened(air, tags[0]), TID)
    handle = opened(air, tags[1])
    for part in (("tid", 0, 2, TID[:8]), ("user", 0, 0, "12345678"), ("tid", 2, 4, TID[8:])):
        read_words(air, tags[1], handle, *part)
    handle = opened(air, tags[2])
    for part in (("tid", 2, 4, TID[8:]), ("user", 0, 1, "1234"), ("epc", 0, 2, "12343000")):
        read_words(air, tags[2], handle, *part)
    air.read(tags[4], opened(air, tags[3]) ^ 1, TID)  # another tag's, whose singling out was not heard
    air.read(tags[4], opened(air, tags[4]), TID)
    return air.render()


ACCESSES = accesses()


@settings(max_examples=15, deadline=None)
@given(st.lists(st.integers(0, len(ACCESSES.signal)), max_size=60), st.booleans())
def test_words_that_another_reader_fetches_join_their_own_read(cuts, frames):
    *records, _ = receive(ACCESSES, cuts=cuts, frames=frames)
    reads = of_type(records, "read")
    assert [read.epc for read in reads] == ACCESSES.epcs
    assert [read.tid for read in reads] == [TID, TID, None, None, TID]
    assert [read.user for read in reads] == [None, "12345678", None, None, None]
    assert [record.t for record in records] == sorted(record.t for record in records)
    assert len(of_type(records, "reply")) == 14 * frames


def test_a_read_does_not_wait_long_for_its_words():
    air = Air(FAST)
    air.wait(2e-3)
    opened(air, air.tag())
    air.wait(0.11)
    assert len(of_type(Receiver(FAST.rate_hz).push(air.render().samples()), "read")) == 1


def test_a_fastid_reply_is_the_same_tag_with_its_tid():
    crc = bits_to_hex(epc_reply(EPC)[-16:])
    lookalike = EPC + f"{int(crc, 16) ^ 1:04X}" + TID
    air = Air(FAST)
    air.wait(2e-3)
    for words in (EPC, EPC + crc + TID, lookalike):
        air.query()
        air.slot(air.tag(words))
    *reads, summary = receive(air.render(), frames=False)
    expected = [("3000", EPC, None), ("3000", EPC, TID), ("6800", lookalike, None)]
    assert [(read.pc, read.epc, read.tid) for read in reads] == expected and summary.unique == 2


@given(st.integers(0, 24).flatmap(lambda words: st.binary(min_size=2 * words, max_size=2 * words)), st.booleans())
def test_fastid_with_an_epc_of_any_length(epc, user_memory):
    plain = bits_to_hex(epc_reply(epc.hex(), user_memory=user_memory))
    sent = bits_to_hex(epc_reply(plain[4:] + TID, user_memory=user_memory))
    assert split_fastid(sent[:4], sent[4:-4]) == (plain[:4], plain[4:-4], TID)


@pytest.mark.parametrize(
    ("tuning_mhz", "offset_khz", "mhz"),
    [
        (866.3, 90, 866.3),
        (866.6, -940, 865.7),
        (866.25, 45, 866.3),
        (915.0, 270, 915.25),
        (900.01, -30, 900.01),
        (920.0, 627, 920.625),
    ],
)
def test_a_carrier_is_given_its_channel(tuning_mhz, offset_khz, mhz):
    assert channel_hz(tuning_mhz * 1e6, offset_khz) == pytest.approx(mhz * 1e6, abs=1)


def heard(samples, **options):
    receiver = Receiver(2e6, magnitude_only=samples.ndim == 1, **options)
    summary = (receiver.push(samples) + receiver.finish())[-1]
    return summary, " ".join(receiver.take_notes())


@pytest.mark.parametrize(("wait_s", "late"), [(0, None), (1e-3, 3)])
def test_late_acks_are_named(wait_s, late):
    air = Air()
    air.wait(2e-3)
    for _ in range(3):
        air.query()
        rn16 = air.slot(air.tag(), ack=False)
        air.wait(wait_s)
        air.command("ACK", rn16=rn16)
        air.answer()
    summary, notes = heard(air.render().samples())
    assert (summary.failures["no_epc"], summary.fields.get("late_acks")) == (3, late)
    assert ("T2, from RN16 to ACK, was about 12" in notes) == bool(late)


@pytest.mark.parametrize("span_s", [2e-4, 2e-3, 8e-3])
@pytest.mark.parametrize("dtype", ["f4", "u1", "magnitudes"])
def test_a_carrier_that_dc_correction_removed_is_named(span_s, dtype):
    signal = inventory(Scene(seed=4), [1, 0, 1]).signal[:, 0]
    signal = abs(signal) if dtype == "magnitudes" else signal
    span = int(span_s * 2e6)
    sums = np.cumsum(np.concatenate([np.full(span, signal[:99].mean()), signal]))
    left = signal - (sums[span:] - sums[:-span]) / span
    pairs = np.stack([left.real, left.imag], axis=-1)[:, None]
    samples = {"f4": pairs.astype("f4"), "u1": (pairs * 127 + 128).astype("u1"), "magnitudes": left.real.astype("f4")}
    notes = heard(samples[dtype])[1]
    assert "DC correction" in notes and "No Gen2 command" not in notes


def test_a_reader_that_is_mostly_off_is_not_taken_for_dc_correction():
    search = RemovedCarrier(2e6)
    search.search(np.concatenate([np.zeros((24_000, 1, 2), np.int16), inventory(FAST, [1]).samples()]))
    assert not search.found


@pytest.mark.parametrize("guess", [None, "cs16"])
def test_a_guessed_format_is_blamed_before_the_gain(guess):
    noise = np.random.default_rng(1).normal(0, 30_000, (50_000, 1, 2)).clip(-32768, 32767).astype(np.int16)
    notes = heard(noise, guessed_format=guess)[1]
    assert ("only a guess" in notes, "gain" in notes, "DC correction" in notes) == (bool(guess), not guess, False)


@pytest.mark.parametrize(("linewidth_hz", "limit"), [(0, None), (1, "phase_noise")])
def test_what_limits_the_range_is_in_the_summary_and_a_note(linewidth_hz, limit):
    summary, notes = heard(inventory(Scene(linewidth_hz=linewidth_hz, ebn0_db=30), [1, 0, 0] * 8).samples())
    assert (summary.fields["air"]["limit"], "phase noise" in notes) == (limit, bool(limit))
