"""The protocol without a network: messages are lost, repeated and shuffled by hand."""

import contextlib
import json
import shutil
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.outputs.mqtt import merge, messages, outbox
from reader.outputs.mqtt.merge import MergedLog
from reader.outputs.mqtt.messages import Malformed, Status
from reader.store import database
from reader.store.log import StationLog
from reader.store.retention import Retention
from reader.tags.entries import Event
from reader.tags.labels import Labels
from tests.support.logs import ask, delivered, exported, reported
from tests.support.station import epc, read


@contextlib.contextmanager
def outbox_of(db):
    with database.reading(str(db)) as (connection, _):
        yield outbox.Outbox(connection)


def published(db):
    sent, place = [], (0, 0)
    with outbox_of(db) as box:
        while found := box.after(place):
            message, place = found
            sent.append(message)
    return sent


def take(log, sent, **how):
    with log.transaction():
        for message in sent:
            log.add("dock", messages.decode_records(messages.encode_records(message, Labels()).encode()), **how)


def merged(path, keep=None):
    return MergedLog(str(path), keep or Retention(), print)


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    db = tmp_path_factory.mktemp("station") / "reads.db"
    for run in range(3):
        reads = [read(n + run / 10, (n + run) % 4, emitter=n % 2, rssi_dbfs=-n - run) for n in range(8)]
        delivered(reads, "--db", db, "--timeout", 3, "--interval", 2 * run)
    return db


@settings(max_examples=25)
@given(data=st.data())
def test_whatever_the_network_does_the_merged_log_ends_equal(three_runs, tmp_path_factory, data):
    path = tmp_path_factory.mktemp("merged") / "all.db"
    with pytest.MonkeyPatch.context() as patch, merged(path) as log:
        patch.setattr(outbox, "MAX_RECORDS", data.draw(st.integers(2, 7)))
        sent = published(three_runs)
        take(log, [message for message in sent if data.draw(st.booleans())])
        with log.transaction():
            last = sent[-1].covers
            log.set_status("dock", Status(True, messages.Position(last.run, last.last)))
        patch.setattr(outbox, "MAX_RECORDS", 3)
        with outbox_of(three_runs) as box:
            for _ in range(3):  # each round brings one earlier run to light
                take(log, data.draw(st.permutations([*box.again(log.missing("dock"))] * 2)))
        assert log.missing("dock") == []
        take(log, sent)
    assert log.counts["lost"] == 0
    assert exported(path) == exported(three_runs)
    assert exported(path, "--events") == exported(three_runs, "--events")
    assert sorted(reported(path), key=str) == sorted(reported(three_runs), key=str)


@pytest.mark.parametrize("card", ["blank", "restored from an image"])
def test_a_replaced_card_repeats_and_loses_nothing(tmp_path, db, card):
    image, path = tmp_path / "image.db", tmp_path / "all.db"
    delivered([read(1, 0)], "--db", db)
    shutil.copy(db, image)
    delivered([read(2, 1)], "--db", db)
    with merged(path) as log:
        take(log, published(db))
        db.unlink()
        if card != "blank":
            shutil.copy(image, db)
        delivered([read(0.5, 0), read(0.6, 2)], "--db", db)
        take(log, published(db))
        with log.transaction():
            log.set_status("dock", Status(True, messages.Position(published(db)[-1].covers.run, 1)))
        assert [tag["epc"] for tag in reported(path, "--here")] == [epc(0), epc(2)]
    assert [record["t"] for record in exported(path)] == [1, 2, 0.5, 0.6]


@pytest.mark.parametrize("clones_end", ["a will", "silence"])
def test_the_live_station_is_believed_once_its_clone_is_switched_off(tmp_path, db, monkeypatch, clones_end):
    def states():
        return [tag["state"] for tag in sorted(reported(path), key=lambda tag: tag["epc"])]

    def news(entries):
        station.append(entries)
        take(log, published(db), live=True)

    clone, path = tmp_path / "clone.db", tmp_path / "all.db"
    delivered([read(1, 0), read(1, 1)], "--db", db)
    shutil.copy(db, clone)
    with StationLog(str(db), "dock", Retention(), print) as station, merged(path) as log:
        news([read(1, 0), read(1, 1)])
        delivered([read(20, 2)], "--db", clone)  # elsewhere, so it says that the first two have gone
        take(log, published(clone), live=True)
        news([read(30, 0), Event("departure", 31, None, epc(1), "dock")])
        if clones_end == "a will":
            with log.transaction():
                log.set_status("dock", Status(online=False))
        else:
            monkeypatch.setattr(merge, "SILENCE_S", -1)
            log.tend()
        assert states() == ["unknown", "gone", "unknown"]
        news([read(40, 0)])
        assert states() == ["here", "gone", "unknown"]
        news([Event("departure", 50, None, epc(0), "dock"), read(51, 1)])
        assert states() == ["gone", "here", "unknown"]


def test_user_memory_crosses_in_messages_that_a_collector_takes(tmp_path, db):
    reads = [replace(read(n), user="AB" * 8192, mode="walk") for n in range(70)]
    delivered(reads, "--db", db)
    assert max(len(messages.encode_records(message, Labels())) for message in published(db)) < messages.MAX_BYTES
    with merged(tmp_path / "all.db") as log:
        take(log, published(db))
    assert exported(tmp_path / "all.db") == exported(db)
    assert len(exported(db)) == 70


def test_what_retention_took_is_counted_and_not_asked_for_again(tmp_path, db):
    with StationLog(str(db), "dock", Retention(size_bytes=3e5), print) as station:
        station.append([read(n) for n in range(4100)])
    with merged(tmp_path / "all.db") as log:
        take(log, published(db))
        assert log.missing("dock") == []
    assert log.counts["lost"] == station.counts["deleted"] == 4100 - log.counts["reads"] > 0


def test_a_repeat_is_still_known_after_the_collector_deleted_the_first(tmp_path, three_runs):
    path = tmp_path / "all.db"
    with merged(path, Retention(age_s=1e-9)) as log:
        take(log, published(three_runs))
        log.finish_trimming()
        take(log, published(three_runs))
    assert ask(path, "SELECT count(*) FROM reads") == 0
    assert ask(path, "SELECT sum(count) FROM tags") == 24


def test_a_stations_log_and_a_collectors_are_not_mixed(three_runs):
    with pytest.raises(UsageError, match="one station's log"):
        merged(three_runs)


# Promised for ever: what stations in the field send.
PAYLOAD = """{"station": "dock", "run": "00112233445566ff", "first": 7, "last": 9,
 "previous": {"run": "aa112233445566ff", "seq": 41}, "records": [
 {"seq": 7, "type": "arrival", "t": 1, "time": "2026-03-01T00:00:01.000000Z", "epc": "3074257BF7194E4000000000",
  "station": "dock"},
 {"seq": 8, "type": "read", "t": 1, "time": "2026-03-01T00:00:01.000000Z", "epc": "3074257BF7194E4000000000",
  "pc": "3000", "rssi_dbfs": -40.25, "phase_rad": 1.234, "snr_db": 17.5, "blf_hz": 40012.5, "encoding": "fm0",
  "frequency_hz": 866300000.0, "emitter": 0, "station": "dock"}]}"""


def test_the_first_form_of_a_message_is_read_and_written():
    message = messages.decode_records(PAYLOAD.encode())
    assert message.entries[1] == (8, read(1))
    assert json.loads(messages.encode_records(message, Labels())) == json.loads(PAYLOAD)
    body = json.loads(PAYLOAD) | {"new": 1}
    body["records"].append({"seq": 9, "type": "of a later version"})
    assert messages.decode_records(json.dumps(body).encode()) == message


NONSENSE = [None, True, -1, 2**70, 1e999, float("nan"), "", "x\x1b", "\ud800", "30\n", [], [1], {}, {"run": 1}]


def test_no_single_wrong_member_harms_the_collector(tmp_path):
    refused = 0
    with merged(tmp_path / "all.db") as log, log.transaction():
        for part in (lambda body: body, lambda body: body["previous"], lambda body: body["records"][1]):
            for key in (*part(json.loads(PAYLOAD)), "tid", "count", "user", "mode"):
                for number, value in enumerate(NONSENSE):
                    body = json.loads(PAYLOAD) | {"run": f"{refused:08x}{number:08x}"}
                    part(body)[key] = value
                    try:
                        log.add("dock", messages.decode_records(json.dumps(body).encode()))
                    except Malformed:
                        refused += 1
    assert refused > 250
    assert {record["epc"] for record in exported(tmp_path / "all.db")} == {epc(0), ""}


@given(st.text(min_size=1, max_size=64).filter(str.isprintable) | st.sampled_from(["a/b", "+", "#", "$SYS", "%2F"]))
def test_any_station_name_is_one_level_of_a_topic(name):
    topic = messages.topic(name, "status")
    assert topic.count("/") == 3
    assert not set(topic) & set("+#$ ")
    assert messages.split_topic(topic) == (name, "status")
