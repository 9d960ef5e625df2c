"""The simulated tags against the standard, through samples alone."""

from dataclasses import replace

import numpy as np
import pytest

from reader.gen2.commands import build_command, select_epc_prefix
from reader.gen2.crc import crc16_ok
from reader.gen2.link import choose_link
from tests.support.air import Scene, modulate
from tests.support.scripted import ScriptedReader

QUERY_REP = build_command("QueryRep", session=0)


def inventoried(reader, session):
    """Reads the tag and lets it flip its flag."""
    assert reader.ack(reader.query(session=session))
    reader.command("QueryRep", session=session)


def handle_of(reader):
    rn16 = reader.query()
    reader.ack(rn16)
    return reader.command("Req_RN", 32, rn16=rn16)["rn16"]


@pytest.mark.parametrize(
    "scene",
    [
        Scene(),
        Scene(link=choose_link(40e3, "m2", pilot=True), modulation="ssb"),
        Scene(link=choose_link(160e3, "m8"), modulation="prask", rate_hz=4e6),
        Scene(link=choose_link(250e3, "m4"), depth=0.81, rate_hz=5e6),
        Scene(link=choose_link(80e3, "fm0", pilot=True), depth=1, rate_hz=1e6),
    ],
)
def test_a_tag_answers_on_every_link(scene):
    reader = ScriptedReader(scene)
    reply = reader.send(build_command("ACK", rn16=reader.query()), 128)
    assert crc16_ok(reply) and f"{int(reply[16:-16], 2):024X}" == reader.room.epcs[0]
    assert reader.faults == {}


@pytest.mark.parametrize("words", [0, 1, 8, 31])
def test_epcs_have_any_length(words):
    reader = ScriptedReader(epc_words=(words,))
    assert reader.ack(reader.query(), words) == reader.room.epcs[0]
    assert len(reader.room.epcs[0]) == 4 * words


@pytest.mark.parametrize(
    ("t2", "faults"), [(2.5, {"t2_too_early": 1}), (3.5, {}), (19.5, {}), (20.5, {"t2_too_late": 1})]
)
def test_the_ack_must_meet_t2(t2, faults):
    reader = ScriptedReader()
    assert bool(reader.ack(reader.query(t2=t2))) == (not faults)
    assert reader.faults == faults


@pytest.mark.parametrize(
    ("bits", "t2", "flips"),
    [
        (QUERY_REP, 10, True),
        (build_command("QueryAdjust", session=0, q_step=1), 10, True),
        (QUERY_REP, 21, False),
        (build_command("NAK"), 10, False),
        (build_command("ACK", rn16=0), 10, False),
        (build_command("QueryRep", session=1), 10, False),
    ],
)
def test_only_a_prompt_command_of_the_round_flips_the_flag(bits, t2, flips):
    reader = ScriptedReader()
    reader.ack(reader.query(), t2=t2)
    assert reader.send(bits) is None
    assert (reader.query(target="B") is not None) == flips


def test_a_wrong_ack_silences_the_tag_until_the_slots_are_drawn_again():
    reader = ScriptedReader()
    rn16 = int(reader.query(), 16)
    assert reader.ack(rn16 ^ 1) is None
    assert reader.ack(rn16) is None
    assert reader.send(QUERY_REP) is None
    assert reader.command("QueryAdjust", session=0, q_step=0)


def test_an_ack_can_be_repeated():
    reader = ScriptedReader()
    rn16 = reader.query()
    assert reader.ack(rn16) == reader.ack(rn16) == reader.room.epcs[0]
    assert reader.room.truth().epc_replies == [2]


def test_every_tag_answers_once_in_a_round():
    reader = ScriptedReader(tags=12)
    link = {"dr": "8", "encoding": "fm0", "pilot": False}
    reader.send(build_command("Query", **link, sel="all", session=0, target="A", q=5))
    for _ in range(40):
        reader.send(QUERY_REP, t2=4)
    truth = reader.room.truth()
    assert sum(tags * slots for tags, slots in enumerate(truth.slots)) == 12
    assert (truth.commands["Query"], truth.commands["QueryRep"]) == (1, 40)


@pytest.mark.parametrize(
    ("session", "off_s", "kept"), [(0, 0.002, False), (1, 0.4, True), (2, 1.9, True), (3, 21, False)]
)
def test_flags_outlast_the_carrier_as_their_session_says(session, off_s, kept):
    reader = ScriptedReader(Scene(rate_hz=5e5))
    inventoried(reader, session)
    reader.power_cycle(off_s)
    assert (reader.query(session=session) is None) == kept


def test_s1_alone_fades_while_the_tag_is_powered():
    reader = ScriptedReader(Scene(rate_hz=5e5))
    inventoried(reader, 1)
    inventoried(reader, 2)
    reader.carrier(5.1)
    assert reader.query(session=2) is None and reader.query(session=1)


def test_select_picks_tags_by_epc():
    reader = ScriptedReader(tags=5, epc_capacity_words=6)
    reader.send(select_epc_prefix(reader.room.epcs[3]))
    assert reader.ack(reader.query(sel="SL")) == reader.room.epcs[3]
    reader.send(select_epc_prefix(reader.room.epcs[3] + "0"))  # past the end of memory
    assert reader.query(sel="SL") is None


@pytest.mark.parametrize("matching", [True, False])
@pytest.mark.parametrize("before", "AB")
def test_each_select_action(before, matching):
    """In the table "-" leaves the flag and "x" toggles it."""
    reader = ScriptedReader()
    for action, effect in enumerate("AA-xBB--" if matching else "B-B-A-Ax"):
        reader.send(select_epc_prefix("", "S2", 0 if before == "A" else 4))
        reader.send(select_epc_prefix("30" if matching else "31", "S2", action))
        after = {"-": before, "x": "B" if before == "A" else "A"}.get(effect, effect)
        assert reader.query(session=2, target=after), action


def test_memory_is_read_through_a_handle_with_no_deadline():
    reader = ScriptedReader()
    handle = handle_of(reader)
    reader.carrier(5e-3)
    tid = reader.room.tids[0]
    assert reader.command("Read", 129, bank="tid", pointer=0, count=0, handle=handle) == {"data": tid, "handle": handle}
    assert reader.command("Read", 49, bank="tid", pointer=5, count=1, handle=handle)["data"] == tid[-4:]
    assert reader.command("Read", 41, bank="tid", pointer=300, count=1, handle=handle)["error"] == "memory overrun"
    assert reader.command("Read", 49, bank="tid", pointer=0, count=1, handle=int(handle, 16) ^ 1) is None
    assert reader.command("Req_RN", 32, rn16=handle)["rn16"] != handle
    assert reader.ack(handle) == reader.room.epcs[0]
    assert reader.faults == {}


def test_clones_differ_only_in_their_tid():
    room = ScriptedReader(tags=4, clones=2).room
    assert (len(set(room.epcs)), len(set(room.tids))) == (2, 4)


def test_twins_share_their_first_rn16_only():
    reader = ScriptedReader(tags=2, twins=True)
    numbers = []
    for epc in reader.room.epcs * 2:
        reader.send(select_epc_prefix(epc))
        numbers.append(reader.query(sel="SL"))
    assert numbers[0] == numbers[1] and len(set(numbers)) == 3


def test_a_gap_in_the_carrier_ends_the_dialogue():
    reader = ScriptedReader()
    handle = handle_of(reader)
    reader.carrier(150e-6, level=0)
    reader.carrier(1.6e-3)
    assert reader.ack(handle) is None
    assert reader.faults == {"short_off": 1}


def test_a_weak_carrier_powers_no_tag():
    reader = ScriptedReader()
    reader.amplitude = 0.03
    reader.power_cycle(2e-3)
    reader.query()
    assert reader.room.truth().slots[:2] == [1, 0]


def test_tags_wait_for_the_carrier_to_settle():
    reader = ScriptedReader()
    reader.carrier(1.1e-3, level=0)
    reader.carrier(1.4e-3)
    assert reader.query() is None and reader.query()
    assert reader.faults == {"before_power_up": 1}


@pytest.mark.parametrize("flaw", [{"depth": 0.7}, {"pulse_tari": 0.6}, {"pulse_tari": 0.22}, {"delimiter_s": 14e-6}])
def test_malformed_pie_is_ignored_and_counted_once(flaw):
    reader = ScriptedReader()
    reader.scene = replace(reader.scene, **flaw)
    assert reader.query() is None
    reader.scene = Scene()
    assert reader.query() and reader.faults == {"malformed_pie": 1}


@pytest.mark.parametrize(
    ("bits", "fault"),
    [
        ("1000" + "0" * 18, "bad_crc"),
        ("11001000" + "0" * 50, "unsupported_commands"),
        ("1010" + "1" * 700, "unsupported_commands"),
        ("0100", "malformed_pie"),
    ],
)
def test_bad_commands_are_ignored_and_counted(bits, fault):
    reader = ScriptedReader()
    assert reader.send(bits) is None
    assert reader.query() and reader.faults == {fault: 1}


def test_commands_must_be_t4_apart():
    reader = ScriptedReader()
    reader.play(modulate(reader.scene, QUERY_REP, 200))
    assert reader.query() is None and reader.faults == {"t4_too_early": 1}


def test_clocks_differ_and_t1_stays_legal():
    lengths = []
    for seed in range(12):
        reader = ScriptedReader(seed=seed, clock_error=0.04)
        reader.send(build_command("Query", dr="8", encoding="fm0", pilot=False, sel="all", session=0, target="A", q=0))
        distance = abs(reader.heard - reader.heard[0])
        high = np.flatnonzero(distance > distance.max() / 2)
        lengths.append(high[-1] - high[0])
        assert reader.link.t1_s[0] < (high[0] + 167) / reader.rate_hz < reader.link.t1_s[1]  # 167 were not kept
    assert 1150 / 1.041 - 50 < min(lengths) < 1130 < 1170 < max(lengths) < 1150 / 0.959
