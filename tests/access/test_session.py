"""Requests on tags in the simulated room, judged by what the tags hold afterwards."""

import contextlib
import threading

import pytest

from reader.access import requests
from reader.access import session as session_module
from reader.access.encoding import Roll
from reader.access.requests import Target
from reader.access.session import Session
from reader.errors import RadioError, UsageError
from reader.live.relay import report_drops
from reader.live.rig import simulated_rig
from reader.records import Read
from reader.sim.settings import BLANK_EPC, Fault, WriteFault
from tests.support.rooms import inventory, lab, room

PASSWORD, KILL_PASSWORD = 0x1234ABCD, 0x0BADF00D
WORDS = "0123456789ABCDEFFEDCBA98"
LOCKED = {"access_password": PASSWORD, "kill_password": KILL_PASSWORD, "locked": ("kill", "access", "epc", "user")}


def session_in(hall, watch=lambda _: None, **settings):
    return contextlib.closing(Session(lab(rate_hz=1e6, **settings), simulated_rig(hall), threading.Event(), watch))


def perform(hall, request, target=None, **settings):
    """On the room's second tag, with the indices of the tags that changed."""
    before = [hall.memories.read(k) for k in range(len(hall.epcs))]
    with session_in(hall, **settings) as session:
        record = session.perform(target or Target(hall.epcs[1]), request)
    return record, [k for k, memory in enumerate(before) if hall.memories.read(k) != memory]


@pytest.mark.parametrize("user_words", [1, 8, 13])
def test_a_whole_bank_is_read_without_its_size(user_words):
    hall, data = room(3, user_words=user_words), (WORDS * 3)[: 4 * user_words]
    hall.memories.write(1, "user", 0, data)
    record, changed = perform(hall, requests.read("user", 0, None, 0))
    assert (record.ok, record.data, record.tid, changed) == (True, data, hall.tids[1], [])


@pytest.mark.parametrize(
    ("conditions", "settings"),
    [({"deaf": 0.1}, {}), ({"latency_us": 900}, {}), ({"emitters": 2}, {}), ({}, {"region": "fcc", "encoding": "m4"})],
)
def test_a_write_changes_the_named_tag_and_no_other(conditions, settings):
    hall = room(4, **conditions)
    record, changed = perform(hall, requests.write("user", 2, WORDS, 0), **settings)
    assert (record.ok, record.words_written, changed) == (True, 6, [1])
    assert hall.memories.read(1).banks["user"].startswith("0" * 8 + WORDS + "0000")


@pytest.mark.parametrize("fault", [WriteFault.TORN, WriteFault.UNANSWERED])
@pytest.mark.parametrize("new_epc", [WORDS[:16], WORDS + "11112222"])
def test_an_epc_that_is_broken_halfway_is_finished_by_its_tid(fault, new_epc):
    hall = room(3)
    hall.spoil_write(fault, after=2)
    for k in range(8):
        hall.inject(Fault.HOST_STALL, 0.2 + 0.047 * k, seconds=10e-3)
    record, changed = perform(hall, requests.write_epc(new_epc, 0))
    assert (record.ok, changed, hall.memories.read(1).epc) == (True, [1], new_epc)


def test_a_word_that_reads_back_wrong_is_a_failure():
    hall = room(2)
    hall.spoil_write(WriteFault.WRONG, after=1)
    record, _ = perform(hall, requests.write("user", 0, WORDS[:12], 0))
    assert not record.ok and record.error.startswith("read back differently, with 1 word written")


@pytest.mark.parametrize(
    ("conditions", "request_", "cause"),
    [
        (LOCKED, requests.write("user", 0, "BEEF", 0), "memory locked (the tag's error 04), with 0 words"),
        (LOCKED, requests.write("user", 0, "BEEF", 1), "wrong password"),
        (LOCKED, requests.lock("user", "unlocked", 0, False), "wrong password"),
        (LOCKED, requests.kill(1, True), "wrong password"),
        ({"user_words": 4}, requests.write("user", 2, WORDS, 0), "memory overrun (the tag's error 03), with 0 words"),
        ({"write_extra_db": 30}, requests.write("user", 0, "BEEF", 0), "insufficient power (the tag's error 0B)"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(conditions, request_, cause):
    record, changed = perform(room(2, **conditions), request_)
    assert not record.ok and record.error.startswith(cause) and not changed


def test_none_or_several_matches_change_nothing_and_say_what_was_seen():
    hall = room(4, blanks=2)
    several, changed = perform(hall, requests.write_epc(WORDS, 0), Target(BLANK_EPC))
    assert not several.ok and not changed and all(tid in several.error for tid in hall.tids[2:])
    none, changed = perform(hall, requests.write_epc(WORDS, 0), Target(hall.epcs[0][:20]))
    assert not none.ok and not changed and hall.epcs[0] in none.error
    assert perform(hall, requests.write_epc(WORDS, 0), Target(tid=hall.tids[3]))[1] == [3]


def test_unlocking_and_killing_show_no_password_in_the_frames():
    hall, frames = room(2, **LOCKED), []
    with session_in(hall, lambda batch: frames.extend(batch.records), frames=True) as session:
        tag = Target(hall.epcs[1])
        assert session.perform(tag, requests.lock("user", "unlocked", PASSWORD, False)).ok
        assert session.perform(tag, requests.read("reserved", 0, None, PASSWORD)).data == "0BADF00D1234ABCD"
        assert session.perform(tag, requests.kill(KILL_PASSWORD, True)).ok
    assert [hall.memories.read(k).killed for k in range(2)] == [False, True]
    assert hall.memories.read(1).locks["user"] != hall.memories.read(0).locks["user"]
    secret = [frame for frame in frames if getattr(frame, "name", "") in ("Access", "Kill")]
    assert len(secret) >= 6 and all(frame.fields["covered"] == "hidden" for frame in secret)
    assert "1234ABCD" not in repr(frames)


def test_a_slow_radio_is_told_that_it_can_only_read():
    with pytest.raises(RadioError, match=r"--mode walk.*cannot write"):
        perform(room(2, latency_us=3000), requests.write_epc(WORDS, 0))


def test_an_inventory_reads_both_banks():
    hall = room(3, user_words=3)
    hall.memories.write(2, "user", 0, WORDS[:12])
    reads = inventory(hall, read_tid=True, read_user=True).reads
    users = ["0" * 12, "0" * 12, WORDS[:12]]
    assert sorted((read.epc, read.tid, read.user) for read in reads) == sorted(
        zip(hall.epcs, hall.tids, users, strict=True)
    )


class Killed(BaseException):
    pass


def encode(hall, path, kill_after_writes=None):
    def watch(_):
        if kill_after_writes and hall.truth().commands.get("Write", 0) >= kill_after_writes:
            raise Killed

    roll = Roll(path, Target(BLANK_EPC), 0, lambda _: None)
    with contextlib.closing(roll), session_in(hall, watch) as session:
        return list(roll.encode(session))


@pytest.mark.parametrize("kill_after_writes", [2, 9])
def test_a_roll_goes_on_after_a_kill_and_gives_no_epc_twice(tmp_path, kill_after_writes):
    hall, epcs = room(4, blanks=3), [f"{WORDS[:20]}{k:04X}" for k in range(1, 6)]
    (path := tmp_path / "list.txt").write_text("\n".join(epcs))
    with pytest.raises(Killed):
        encode(hall, path, kill_after_writes)
    with (tmp_path / "list.txt.journal").open("a") as journal:
        journal.write("begun E280")
    assert all(record.ok for record in encode(hall, path))
    assert sorted(hall.memories.read(k).epc for k in range(1, 4)) == epcs[:3]
    assert hall.memories.read(0).epc == hall.epcs[0]
    more = room(3, blanks=3, seed=2)
    assert sorted(record.new_epc for record in encode(more, path)) == epcs[3:]


def test_a_locked_tag_does_not_use_up_an_epc_and_a_damaged_journal_is_refused(tmp_path):
    (path := tmp_path / "list.txt").write_text(WORDS)
    assert [record.ok for record in encode(room(1, blanks=1, **LOCKED), path)] == [False]
    assert [record.new_epc for record in encode(room(1, blanks=1, seed=2), path) if record.ok] == [WORDS]
    (tmp_path / "list.txt.journal").write_text("done?\n")
    with pytest.raises(UsageError, match=r"Line 1 .* damaged"):
        encode(room(1), path)


@pytest.mark.parametrize("twins", [False, True])
def test_a_search_whose_reads_were_dropped_is_made_again(monkeypatch, twins):
    hall, run, dropped = room(2, blanks=2 * twins), session_module.run_inventory, []

    def lose_the_first_read(batches):
        for batch in batches:
            assert batch.air_s < 5, "the search does not end"
            if not dropped and (reads := [each for each in batch.records if isinstance(each, Read)]):
                dropped.append(reads[0])
                batch.records.remove(reads[0])
            yield batch

    monkeypatch.setattr(
        session_module,
        "run_inventory",
        lambda *args, **kw: report_drops(lose_the_first_read(run(*args, **kw)), dropped.__len__),
    )
    record, changed = perform(hall, requests.write("user", 0, "BEEF", 0))
    assert dropped and (record.ok, changed) == ((False, []) if twins else (True, [1]))
