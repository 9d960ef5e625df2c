"""What a listener has to work out: the link, access replies, a wrong rate, and where nothing was said."""

import re

import numpy as np
import pytest

from reader.gen2.commands import build_command
from reader.gen2.crc import crc16
from reader.gen2.link import T5_MAX_S, choose_link
from reader.gen2.replies import epc_reply, error_reply, handle_reply, success_reply
from reader.phy.receiver import Receiver
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import epcs_in, of_type, receive


def acknowledged(scene=None):
    """An exchange in which one tag has just given its handle."""
    air = Air(scene)
    air.wait(2e-3)
    air.query()
    tag = air.tag()
    return air, tag, air.req_rn(tag, air.slot(tag))


@pytest.mark.parametrize("pilot", [False, True])
@pytest.mark.parametrize(("blf_hz", "encoding"), [(40e3, "fm0"), (107e3, "m2"), (250e3, "m4"), (320e3, "m8")])
def test_works_out_the_link_in_mid_round(blf_hz, encoding, pilot):
    scene = Scene(link=choose_link(blf_hz, encoding, pilot=pilot), clock_error=0.04)
    recording = inventory(scene, [1, 0, 1], query=False)
    records = receive(recording)
    assert [slot.values for slot in of_type(records, "rn16")] == [slot for slot in recording.slots if slot]
    assert epcs_in(records) == recording.epcs
    link = records[-1].fields["link"]
    assert (link["encoding"], link["pilot"]) == (encoding, pilot)
    assert link["blf_hz"] == pytest.approx(blf_hz, rel=0.05)


def test_a_hint_narrows_the_search_for_the_link():
    recording = inventory(Scene(link=choose_link(160e3, "m2")), [1], query=False)
    assert epcs_in(receive(recording, encoding="m2", blf_hz=160e3)) == recording.epcs
    assert epcs_in(receive(recording, encoding="m8")) == []


@pytest.mark.parametrize("link", [choose_link(), choose_link(250e3, "m4")], ids=["fm0", "m4"])
def test_access_replies(link):
    air, tag, handle = acknowledged(Scene(link=link))
    air.read(tag, handle, "E28011052000")
    air.command("Read", bank="user", pointer=200, count=0, handle=handle)
    air.answer((tag, success_reply(handle, "0123456789ABCDEF0011")))
    air.command("Read", bank="user", pointer=0, count=9, handle=handle)
    air.answer((tag, error_reply(3, handle)))
    air.write(tag, handle, 0x1234, delay_s=T5_MAX_S)
    air.command("Kill", covered=1, rfu=0, handle=handle)
    air.answer((tag, handle_reply(handle)))
    air.command("Kill", covered=2, rfu=0, handle=handle)
    air.answer((tag, success_reply(handle)), delay_s=2e-3)
    recording = air.render()
    replies = of_type(receive(recording), "reply")

    sent = recording.replies[2:]
    assert [(reply.command, reply.crc_ok) for reply in replies] == [(frame.name, True) for frame in sent]
    assert [reply.t for reply in replies] == pytest.approx([frame.t for frame in sent], abs=5e-6)
    assert [reply.fields.get("data") for reply in replies[1:3]] == ["E28011052000", "0123456789ABCDEF0011"]
    assert replies[3].fields["error"] == "memory overrun"


def test_a_write_that_gets_no_answer_is_counted():
    air, _, handle = acknowledged()
    air.command("Write", bank="user", pointer=0, covered=0, handle=handle)
    air.wait(T5_MAX_S)
    assert receive(air.render())[-1].failures == {"no_reply": 1}


def test_an_epc_with_a_bad_crc_is_no_read():
    air = Air()
    air.wait(2e-3)
    air.query()
    tag = air.tag()
    air.command("ACK", rn16=air.slot(tag, ack=False))
    bits = epc_reply(tag.epc)
    air.answer((tag, bits[:40] + "10"[int(bits[40])] + bits[41:]))
    records = receive(air.render())
    assert (epcs_in(records), records[-1].failures) == ([], {"epc_crc": 1})


def test_bad_unknown_and_cut_commands():
    select = build_command("Select", target="SL", action=0, bank="epc", pointer=32, length=0, mask="", truncate=False)
    custom = "1110000000000001" + "1010" * 4
    air = Air()
    for bits in (select[:-1] + "10"[int(select[-1])], custom + crc16(custom), select[:30], "11000000"):
        air.wait(1e-3)
        air.send(bits)
    records = receive(air.render())
    assert [command.name for command in of_type(records, "command")] == ["Select", "Unknown", "NAK"]
    assert records[-1].failures == {"command_crc": 1, "broken_command": 1}


@pytest.mark.parametrize("link", [choose_link(), choose_link(320e3, "m4")], ids=["fm0", "m4"])
def test_empty_slots_are_empty(link):
    records = receive(inventory(Scene(link=link, ebn0_db=10, rate_hz=2e6), [0] * 600))
    assert records[-1].slots["0"] >= 599


@pytest.mark.parametrize("carrier", [0, 3000])
def test_noise_gives_nothing_but_a_note(carrier):
    receiver = Receiver(2e6, frames=True)
    noise = np.random.default_rng(1).normal(carrier, 1500, (500_000, 1, 2)).astype(np.int16)
    assert [record.type for record in receiver.push(noise) + receiver.finish()] == ["summary"]
    assert "No Gen2 command" in receiver.take_notes()[0]


@pytest.mark.parametrize("stated_hz", [250e3, 1e6, 4e6, 10e6])
def test_says_which_rate_the_pulses_fit(stated_hz):
    receiver = Receiver(stated_hz)
    receiver.push(inventory(Scene(rate_hz=2e6)).samples())
    receiver.finish()
    advice = re.search(r"at about ([\d.]+) MS/s", " ".join(receiver.take_notes()))
    assert float(advice[1]) == pytest.approx(2, rel=0.25)  # near enough to decode by


def test_notes_the_link_once_and_clipping():
    receiver = Receiver(2e6)
    samples = inventory(Scene(carrier=1.3, cfo_hz=3e3)).samples()
    receiver.push(samples)
    receiver.push(samples)
    receiver.finish()
    link, clipping = receiver.take_notes()
    assert "fm0 at 40." in link or "fm0 at 39.9" in link
    assert "clipped" in clipping
    assert receiver.take_notes() == ()


def test_keeps_the_slot_asked_for():
    recording = inventory(slots=[1, 0, 1])
    receiver = Receiver(2e6, keep_slot=2)
    receiver.push(recording.samples())
    kept = receiver.kept_slot
    (tag,) = kept.tags
    first = round((tag.start_s - kept.origin_s) / kept.sample_s)
    assert [tag.rn16] == recording.slots[2]
    step = kept.samples[first + 2 : first + 45].mean() - kept.samples[:first].mean()
    assert step == pytest.approx(tag.step_fs, rel=0.15)


def test_a_hurried_receiver_keeps_the_reads_and_leaves_collisions():
    recording = inventory(slots=[3, 1, 3])
    receiver = Receiver(2e6, frames=True)
    receiver.hurry(True)
    records = receiver.push(recording.samples())
    assert epcs_in(records) == recording.epcs
    assert [len(slot.values) for slot in of_type(records, "rn16")] == [1, 1, 1]
    assert [len(slot.values) for slot in of_type(receive(recording), "rn16")] == [3, 1, 3]


@pytest.mark.parametrize("encoding", ["m2", "m8"])
def test_a_spur_at_the_link_frequency_is_no_tag(encoding):
    recording = inventory(Scene(link=choose_link(encoding=encoding, pilot=True), ebn0_db=35), [0] * 10 + [1])
    spur = 50 * np.exp(2j * np.pi * 40.3e3 / 2e6 * np.arange(len(recording.signal)))
    samples = recording.samples() + np.stack([spur.real, spur.imag], axis=-1)[:, None].astype(np.int16)
    records = receive(recording, samples, detector="single")
    assert [slot.values for slot in of_type(records, "rn16")] == [recording.slots[10]]
    assert (records[-1].slots["0"], records[-1].failures) == (11, {})
    assert epcs_in(records) == recording.epcs
