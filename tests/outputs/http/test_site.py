"""What the status page's addresses give."""

import contextlib
import csv
import http.client
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from reader.gen2.link import choose_link
from reader.outputs.http.tags import LiveTags
from reader.tags.entries import Event
from tests.support.air import Scene, inventory
from tests.support.logs import reported
from tests.support.page import HOSTILE, get, get_json
from tests.support.processes import GEN2READER, STATION, Mosquitto, wait_for
from tests.support.standins import TcpDongle
from tests.support.station import epc, read

NAMES = {epc(1): "Drill 10", epc(2): "drill 9", epc(3): "Ladder", epc(9): "Saw"}


@pytest.fixture
def room(pages):
    """Tags 0 to 2 are here, 3 has gone, and 9 was never seen."""
    page = pages(NAMES)
    page.feed(0.5, range(4))
    page.feed(20.5, range(3), emitter=1)
    page.feed(21.5)
    return page


def listed(page, query):
    return [tag.get("name", tag["epc"]) for tag in get_json(page.port, f"/api/view?{query}")["tags"]]


def samples(text):
    assert all(
        re.fullmatch(r'# (HELP|TYPE) \w+ .+|\w+(\{\w+="(\\.|[^"\\])*"\})? [-\d.e+]+', line)
        for line in text.splitlines()
    )
    return {name: float(value) for name, value in re.findall(r"(?m)^gen2reader_(.+) (\S+)$", text)}


def test_the_lists_are_by_name_and_can_be_searched(room):
    view = get_json(room.port, "/api/view")
    assert view["counts"] == {"here": 3, "missing": 2, "gone": 1, "all": 4}
    assert view["history"] == [4, *[0] * 19, 3]
    assert listed(room, "list=here") == ["drill 9", "Drill 10", epc(0)]
    assert listed(room, "list=missing&start=999") == ["Ladder", "Saw"]
    assert listed(room, "list=all&q=LAD+der") == listed(room, f"list=gone&q={epc(3)[-9:].lower()}") == ["Ladder"]


def test_a_tag_that_went_long_ago_is_still_missing_but_not_newly_gone(room):
    room.feed(3615)
    assert get_json(room.port, "/api/view")["counts"] == {"here": 0, "missing": 4, "gone": 3, "all": 4}


def test_status_and_metrics_tell_the_run_so_far(room):
    emitters = [{"emitter": 0, "reads": 7, "trouble": None}, {"emitter": 1, "reads": 0, "trouble": "Plug it in."}]
    room.feed(22, health={"type": "summary", "failures": {"epc_crc": 2}, "lost_samples": 0, "emitters": emitters})
    status = get_json(room.port, "/api/status")
    assert (status["type"], status["reads"], status["air_s"], status["failures"]) == ("summary", 7, 22, {"epc_crc": 2})
    assert any("Plug it in." in text for text in status["advice"])
    wanted = {"reads_total": 7, "tags_present": 3, "tags_missing": 2, "problems": 1, 'emitter_up{emitter="1"}': 0}
    assert samples(get(room.port, "/metrics").text).items() >= wanted.items()


def test_the_csv_is_of_the_list_that_is_shown_and_runs_no_formula(pages):
    page = pages({epc(number): name for number, name in enumerate(HOSTILE)})
    page.feed(1, range(1, 250))
    rows = list(csv.DictReader(io.StringIO(get(page.port, "/tags.csv").text.removeprefix("\ufeff"))))
    assert len(rows) == 249 == len(get_json(page.port, "/api/tags"))
    assert "'" + HOSTILE[2] in [row["name"] for row in rows]
    assert get(page.port, "/tags.csv?list=missing").text.count("\n") == 2


def test_events_stream_from_now_or_from_where_a_client_broke_off(room):
    def events(action, count, **headers):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", room.port, timeout=60)) as connection:
            connection.request("GET", "/api/events", headers=headers)
            found, stream = [], connection.getresponse()
            action()
            while len(found) < count:
                field, _, value = stream.readline().decode().strip().partition(": ")
                if field == "id":
                    event_id = value
                elif field == "data":
                    found.append((event_id, json.loads(value)))
            stream.close()
        return found

    ((last_id, first),) = events(lambda: room.feed(23, [9]), 1)
    assert (first["type"], first["name"]) == ("arrival", "Saw")
    room.feed(24, [5, 6])
    assert [event["epc"] for _, event in events(list, 2, **{"Last-Event-ID": last_id})] == [epc(5), epc(6)]


def test_memory_keeps_only_the_latest_to_go_and_those_on_the_list(monkeypatch):
    monkeypatch.setattr("reader.outputs.http.tags.GONE_KEPT", 2)
    live = LiveTags("dock", {epc(0): ""})
    for tag in range(6):
        live.add([read(tag, tag), Event("departure", tag + 0.5, None, epc(tag), "dock")])
    live.add([read(9, 4), replace(read(10, 4), tid="E280"), read(11, 4)])
    found = [(tag.epc, tag.state, tag.count) for tag in live.census().tags]
    assert found == [(epc(4), "here", 4), (epc(5), "gone", 1), (epc(0), "gone", 1)]


def port_of(process):
    wait_for(lambda: "status page is at" in process.err or process.poll() is not None, "the page")
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.err)[1])


def test_with_or_without_a_log_the_tags_are_reports(processes, db, tmp_path):
    (tmp_path / "stock.csv").write_text(f"{epc(1)},Drill\n{epc(99)},Saw\n")
    options = ("--http", 0, "--tags", 5, "--rate", 50, "--station", "dock", "--expect", tmp_path / "stock.csv")
    stations = [processes.start(*STATION, *options, *log) for log in ((), ("--db", db))]
    answers = []
    for station in stations:
        port = port_of(station)
        wait_for(lambda port=port: len(get_json(port, "/api/tags")) == 5, "the tags")
        answers.append(get_json(port, "/api/tags"))
        assert get_json(port, "/api/status")["tags_missing"] == 1
    answers.append(reported(db, "--aliases", tmp_path / "stock.csv"))
    moving = dict.fromkeys(("count", "last_seen", "peak_rssi_dbfs"))
    assert all([tag | moving for tag in answer] == [tag | moving for tag in answers[2]] for answer in answers)
    assert [station.stop() for station in stations] == [0, 0]


def test_a_listener_shows_its_link_and_what_it_heard(processes):
    air = inventory(Scene(seed=3, rate_hz=2.4e6, link=choose_link(160e3, "m2"), leak_db=22), [1, 1])
    heard = air.samples(np.uint8).tobytes()
    with TcpDongle([heard] * 20_000) as dongle:
        listener = processes.start(*GEN2READER, "listen", "--radio", dongle.args, "--freq", "866.3M", "--http", 0)
        port = port_of(listener)
        wait_for(lambda: len(get_json(port, "/api/tags")) == 2, "the tags")
        wait_for(lambda: "M2 at 1" in str(get_json(port, "/api/view")["parts"][0]["figures"]), "the link")
        assert samples(get(port, "/metrics").text)["tags_present"] == 2
        assert listener.stop() == 0


def test_a_collector_shows_every_station(processes, db):
    pytest.importorskip("paho.mqtt", reason="needs `pip install paho-mqtt`")
    url, names = Mosquitto(processes).url, ['dock "1"', "yard"]
    collector = processes.start(*GEN2READER, "collect", "--mqtt", url, "--db", db, "--http", 0)
    port = port_of(collector)
    stations = [
        processes.start(*STATION, "--mqtt", url, "--station", name, "--tags", 3, "--rate", 20) for name in names
    ]
    wait_for(lambda: len(get_json(port, "/api/tags")) == 6, "both stations' tags")
    assert stations[1].stop() == 0
    wait_for(lambda: [part["state"] for part in get_json(port, "/api/view")["parts"]] == ["online", "offline"], "it")
    assert [tag["state"] for tag in get_json(port, "/api/view?list=all&station=yard")["tags"]] == ["unknown"] * 3
    found = samples(get(port, "/metrics").text)
    assert found["tags_present"] == 3 and 0 < found[r'station_reads_total{station="dock \"1\""}'] < found["reads_total"]
    assert collector.stop() == 0
