"""`report` and `export`."""

import csv
import io
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.cli import report
from reader.cli.main import main
from reader.outputs.spreadsheet import cell
from reader.records import as_dict
from tests.support.air import Scene, inventory
from tests.support.logs import ask, delivered, exported, parsed, printed, reported
from tests.support.processes import STATION, wait_for
from tests.support.station import epc, read, time_at


def test_export_gives_back_exactly_what_was_printed(db):
    reads = [
        read(0.1234567891),
        replace(read(1), time=None, frequency_hz=None, epc=""),
        replace(read(2), tid="E2801160", xpc="0800", emitter=255, user="00FF", mode="walk"),
        replace(read(2.5), user=""),
        replace(read(3), time="9999-12-31T23:59:59.000000Z"),
    ]
    shown = parsed(delivered(reads, "--db", db, "--json", air_s=60))[:-1]
    assert exported(db) == shown == [as_dict(one) for one in reads]


def test_a_decoded_recording_is_logged(db, tmp_path):
    recording = inventory(Scene(), [1, 0, 1])
    path = tmp_path / "air.cs16"
    recording.samples(np.int16).tofile(path)
    shown = parsed(printed("decode", path, "--rate", Scene().rate_hz, "--db", db, "--json"))[:-1]
    assert [record["epc"] for record in shown] == recording.epcs
    assert exported(db) == shown


def test_a_measure_that_is_not_a_number_is_null(db):
    shown = parsed(delivered([replace(read(1), snr_db=math.inf, rssi_dbfs=math.nan)], "--db", db, "--json"))[:-1]
    assert (shown[0]["snr_db"], shown[0]["rssi_dbfs"]) == (None, None)
    assert exported(db) == shown
    assert epc(0) in printed("report", db)


@pytest.mark.parametrize("interval", [0, 60])
def test_a_tags_summary(db, interval):
    reads = [read(1, rssi_dbfs=-50), read(2, emitter=3, rssi_dbfs=-20), read(3, emitter=3), read(4), read(30, 1)]
    delivered(reads, "--db", db, "--interval", interval)
    assert reported(db, "--tag", epc(0).lower()) == [
        {
            **{"type": "tag", "epc": epc(0), "station": "dock", "state": "gone", "count": 4},
            **{"first_seen": time_at(1), "last_seen": time_at(4), "peak_rssi_dbfs": -20, "emitters": [0, 3]},
        }
    ]


def test_order_and_last_seen_survive_clock_jumps(db):
    walls_s = [5000, 5001, -1e9, -1e9 + 1, 3e8, 10]
    reads = [replace(read(t), time=time_at(wall_s)) for t, wall_s in enumerate(walls_s)]
    delivered(reads[:4], "--db", db)
    delivered([replace(one, t=one.t - 4) for one in reads[4:]], "--db", db)
    assert [record["time"] for record in exported(db)] == [one.time for one in reads]
    (tag,) = reported(db)
    assert (tag["first_seen"], tag["last_seen"]) == (time_at(5000), time_at(10))
    assert [event["type"] for event in exported(db, "--events")] == ["arrival"]
    in_range = exported(db, "--since", time_at(0), "--until", time_at(5001))
    assert [record["time"] for record in in_range] == [time_at(5000), time_at(10)]


def test_here_now_is_answered_while_the_reader_runs_and_not_claimed_after(processes, db):
    delivered([read(1, 99)], "--db", db)
    process = processes.start(*STATION, "--db", db, "--station", "dock", "--tags", 3, "--events", "--timeout", 0.3)
    wait_for(lambda: "departure" in process.out, "the tag of the earlier run to depart")
    assert [(tag["epc"], tag["state"]) for tag in reported(db)] == [
        *((epc(n), "here") for n in range(3)),
        (epc(99), "gone"),
    ]
    assert len(reported(db, "--here")) == 3
    assert "dock is reading" in printed("report", db)
    process.kill()
    process.wait()
    assert reported(db, "--here") == []
    assert [tag["state"] for tag in reported(db)] == ["unknown"] * 3 + ["gone"]


def test_only_the_last_tags_to_go_are_listed_unless_asked(db, monkeypatch, capsys):
    monkeypatch.setattr(report, "GONE_SHOWN", 2)
    delivered([read(n, n) for n in range(5)], "--db", db, air_s=99)
    assert [tag["epc"] for tag in reported(db)] == [epc(4), epc(3)]
    assert "--all" in capsys.readouterr().err
    assert len(reported(db, "--all")) == 5


def test_tags_are_found_by_name_and_shown_with_their_gs1_identity(db, tmp_path):
    aliases = tmp_path / "names.csv"
    aliases.write_text(f"{epc(6789)},Blue pallet\n")
    delivered([read(1, 6789), replace(read(2), epc="30FF"), replace(read(3), epc="")], "--db", db)
    (tag,) = reported(db, "--aliases", aliases, "--tag", "blue", "--gs1")
    # The Tag Data Standard's own example of an SGTIN-96.
    assert (tag["name"], tag["uri"]) == ("Blue pallet", "urn:epc:id:sgtin:0614141.812345.6789")
    assert tag["gs1"] == "(01)80614141123458(21)6789"
    assert ["uri" in record for record in exported(db, "--gs1")] == [True, False, False]


def test_a_time_range_may_have_a_zone_or_count_back_from_now(db):
    delivered([read(t) for t in (0, 3600, 7200)], "--db", db)
    assert [record["t"] for record in exported(db, "--since", "2026-03-01T03:00+02:00")] == [3600, 7200]
    assert [record["t"] for record in exported(db, "--until", "2026-03-01 01:00")] == [0]
    assert exported(db, "--until", "20000d") == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["export", "--since", "01/02/2026"], "2026-03-01"),
        (["export", "--since", "2026-03-02", "--until", "2026-03-01"], "not before"),
        (["export", "--station", "dokc"], "nearest is 'dock'"),
        (["report", "--tag", "pallet"], "--aliases"),
    ],
)
def test_a_question_that_cannot_be_meant_is_refused(db, capsys, words, cause):
    delivered([read(1)], "--db", db)
    assert main([*words, str(db)]) == 2
    assert cause in capsys.readouterr().err


def test_a_tag_read_with_and_without_its_tid_has_one_summary(db):
    with_tid = replace(read(2, emitter=1), tid="E201")
    delivered([read(1), with_tid], "--db", db)
    delivered([read(3)], "--db", db, air_s=99)
    (tag,) = reported(db)
    assert (tag["tid"], tag["state"], tag["count"], tag["emitters"]) == ("E201", "gone", 3, [0, 1])
    assert (tag["first_seen"], tag["last_seen"]) == (time_at(1), time_at(3))
    assert [event["type"] for event in exported(db, "--events")] == ["arrival", "departure"]


def test_reads_without_a_tid_of_tags_that_share_an_epc_go_when_those_do(db):
    delivered([replace(read(1), tid="E201"), replace(read(2), tid="E202"), read(3)], "--db", db, air_s=99)
    assert [tag["state"] for tag in reported(db)] == ["gone"] * 3


def test_an_iso_identifier_has_no_gs1_name_anywhere(db):
    shown = delivered([replace(read(1, 6789), pc="31A1")], "--db", db, "--gs1", air_s=99)
    for words in (["report"], ["report", "--csv"], ["export"], ["export", "--events", "--json"]):
        shown += printed(*words, db, "--gs1")
    assert shown.count(epc(6789)) == 6
    assert "urn:" not in shown
    assert "(01)" not in shown


@pytest.fixture
def stock(db, tmp_path):
    """Tag 0 has gone, 1 and 3 stay, 2 never came, and 3 is not on the list."""
    delivered([read(1, 0), read(20, 1), read(21, 3)], "--db", db)
    path = tmp_path / "stock.csv"
    path.write_text(f"name,epc\n#10 screws,urn:epc:id:sgtin:0614141.812345.0\nSaw,{epc(1)}\n=Drill,{epc(2)}\n")
    return path


def test_report_tells_what_is_missing_from_a_list(db, stock, capsys):
    def asked(*options):
        assert main(["report", str(db), "--expect", str(stock), *options]) == 1
        return capsys.readouterr().out

    *tags, summary = parsed(asked("--json"))[1:]
    assert [(tag["name"], tag["state"], tag["last_seen"]) for tag in tags] == [
        ("#10 screws", "gone", time_at(1)),
        ("=Drill", "unseen", None),
    ]
    assert (summary["present"], summary["missing"][1], summary["unexpected"]) == (1, epc(2), [epc(3)])
    assert [row["name"] for row in csv.DictReader(io.StringIO(asked("--csv", "--all")))] == [
        "#10 screws",
        "'=Drill",
        "Saw",
    ]
    assert "2 of 3 listed tags missing" in asked()
    assert "3 of 3 listed tags missing" in asked("--here")


@pytest.mark.parametrize("words", [["export"], ["export", "--json"], ["report", "--csv"], ["report", "--json"]])
def test_our_own_output_is_a_list(db, tmp_path, words):
    reads = [
        read(1),
        read(2),
        replace(read(3), epc="0" * 23 + "1"),
        *(replace(read(4, 5), tid=t) for t in ("E201", "E202")),
    ]
    delivered(reads, "--db", db)
    (tmp_path / "list").write_text(printed(*words, db, "--gs1", "--emitter-name", "Door"))
    summary = parsed(printed("report", db, "--json", "--expect", tmp_path / "list"))[-1]
    assert (summary["present"], summary["unexpected"]) == (4, [])
    assert not any("name" in tag for tag in reported(db, "--aliases", tmp_path / "list"))


def test_export_finds_a_tag_by_its_digits_name_or_identity(db, stock):
    for tag, due in ((epc(3), [21]), (epc(0)[:8], [1, 20, 21]), ("screws", [1]), ("(01)80614141123458(21)1", [20])):
        assert [record["t"] for record in exported(db, "--tag", tag, "--aliases", stock)] == due
    assert [event["type"] for event in exported(db, "--events", "--tag", epc(0))] == ["arrival", "departure"]


def test_a_readers_settings_give_the_log_but_do_not_change_the_question(db, stock, tmp_path):
    settings = tmp_path / "reader.toml"
    settings.write_text(f"db = '{db}'\nevents = true\nstation = 'other'\nexpect = '{stock}'\nemitter-name = ['Door']\n")
    reads = parsed(printed("export", "--json", "--config", settings))
    assert [(record["type"], record["emitter_name"]) for record in reads] == [("read", "Door")] * 3
    assert [tag["emitter_names"] for tag in reported(db, "--config", settings)] == [["Door"]] * 3
    assert "3 tags" in printed("report", "--config", settings)
    settings.write_text(f"db = '{db}'\nevents = true\nsince = '2026-01-01'\n")
    assert "departure" in printed("export", "--config", settings)


@pytest.fixture
def in_athens(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        time.tzset()
        yield
    time.tzset()


def test_people_get_local_time_and_programs_utc(db, in_athens):
    assert "2026-03-01 02:00:01" in delivered([read(1), read(3601)], "--db", db, "--events")
    assert "2026-03-01 03:00:01" in printed("report", db)
    assert time_at(1) in printed("export", db)
    (row,) = csv.DictReader(io.StringIO(printed("export", db, "--local", "--since", "2026-03-01 03:00")))
    assert row["time"] == "2026-03-01 03:00:01.000"


@pytest.mark.parametrize("tid", [None, "E2801160200074CF085A0901"])
def test_the_report_fits_80_columns_and_says_what_it_left_out(db, stock, monkeypatch, tid):
    monkeypatch.delenv("COLUMNS", raising=False)
    delivered([replace(read(1, 2), tid=tid)], "--db", db)
    text = printed("report", db, "--aliases", stock)
    assert max(map(len, text.splitlines())) <= 80
    assert "=Drill" in text
    assert "no room for" in text
    monkeypatch.setenv("COLUMNS", "200")
    assert "no room for" not in printed("report", db, "--aliases", stock)


def test_asking_a_missing_log_does_not_create_it(db):
    assert main(["report", str(db)]) == 2
    assert not db.exists()


def test_hostile_names_stay_text(db, tmp_path):
    name, aliases = "=1+1'); DROP TABLE reads;--", tmp_path / "names.csv"
    aliases.write_text(f'{epc(0)},"@SUM(A1)\x1b[2J\u202e é"\n', encoding="utf-8")
    shown = delivered([read(1, station=name)], "--db", db, "--station", name, "--aliases", aliases)
    shown += printed("report", db, "--station", name, "--aliases", aliases)
    assert shown.count(r"@SUM(A1)\x1b[2J\u202e é") == 2
    assert ask(db, "SELECT count(*) FROM reads") == 1
    text = printed("export", db, "--aliases", aliases)
    assert text.startswith("\ufefftime,")
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["station"], row["name"]) == ("'=1+1'); DROP TABLE reads;'--", r"'@SUM(A1)\x1b[2J\u202e é")
    assert (row["epc"], row["rssi_dbfs"], row["count"]) == (epc(0), "-40.25", "1")


@pytest.mark.parametrize("text", ["300000000000000000000001", "3000E2000000000000000001", "0800", "30E1", "1/2"])
def test_what_a_spreadsheet_would_turn_into_a_number_is_marked_as_text(text):
    assert cell(text) == "'" + text


@given(st.text(st.sampled_from('=+-@;," \t\r\na1')))
def test_no_part_of_a_cell_starts_a_formula(text):
    assert cell(text).isprintable()
    assert not any(part.lstrip(' "').startswith(tuple("=+-@")) for part in cell(text).split(";"))
