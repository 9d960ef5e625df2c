import contextlib
import json
import os
import pty
import subprocess
import sys
import threading
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.cli import spool
from reader.cli.table import LiveTable, Sighting
from reader.outputs.jsonl import to_json
from reader.records import Access, Batch, Command, Read, Reply, Rn16, Summary, as_dict
from reader.tags.entries import Event, Tally, read_values
from reader.tags.labels import Labels
from tests.support import station
from tests.support.logs import ask, delivered, exported, parsed
from tests.support.processes import ROOT, STATION, wait_for
from tests.support.station import epc, read

rounded = st.builds(round, st.floats(-1e3, 1e3) | st.floats(-1e15, 1e15), st.integers(0, 9))
numbers = st.floats(allow_nan=False, allow_infinity=False) | rounded | st.integers()
texts = st.text() | st.text(st.characters(max_codepoint=127)) | st.text("ab").map(lambda text: 300 * text)
hexes = st.text("0123456789ABCDEF")
reads = st.builds(
    Read,
    *(numbers, st.none() | st.just(station.time_at(1)), hexes, hexes, numbers, numbers, numbers, numbers),
    *(texts, st.none() | numbers, st.integers(0, 15), texts, st.none() | hexes, st.none() | hexes),
    *(st.none() | hexes, st.none() | st.just("walk")),
)

RECORDS = [
    Command(0.5, "Query", {"q": 4}, False),
    Rn16(0.6, ["12AB", "FF00"]),
    read(0.7),
    Reply(0.8, "Read", {"words": "E280"}, True),
    replace(read(0.85), user="CAFE", mode="walk"),
    Access(0.9, "write", epc(0), None, False, words_written=0, error="memory locked"),
    Summary(1, 1, 2.0, {"0": 5, "2": 1}, {"bad_crc": 3}, 7, {"dropped_records": 9}),
]


@given(reads)
def test_the_quick_form_of_a_read_is_its_json(one):
    assert to_json(one, Labels()) == json.dumps(as_dict(one))


def test_json_is_all_that_standard_output_has(capsys):
    station.deliver(lambda _: iter([Batch(RECORDS, 2, ("a\x1bnote",))]), station.parser().parse_args(["--json"]))
    out, err = capsys.readouterr()
    assert parsed(out) == [as_dict(record) for record in RECORDS]
    assert err == "a\\x1bnote\n"


def test_text_shows_every_record_and_every_loss(capsys):
    station.deliver(lambda _: iter([Batch(RECORDS, 2)]), station.parser().parse_args([]), table=True)
    out = capsys.readouterr().out
    for part in ("q=4 (bad CRC)", "12AB FF00", epc(0), "words=E280", "1 read of 1 tag", "bad crc = 3"):
        assert part in out
    assert all(part in out for part in ("user CAFE", "walk", "failed: memory locked  words written 0"))
    assert "lost samples = 7, dropped records = 9" in out
    assert "\x1b" not in out


def test_events_replace_reads():
    records = parsed(delivered([read(1), read(2)], "--events", "--json", "--timeout", 3, air_s=9))
    assert [(record["type"], record.get("t")) for record in records] == [
        ("arrival", 1),
        ("departure", 5),
        ("summary", None),
    ]


def test_a_closed_pipe_ends_the_run_quietly():
    with subprocess.Popen([*STATION, "--json"], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_plain_printing_loads_no_optional_part():
    check = "from tests.support.station import *; main(['--reads', '1']); "
    check += "sys.exit({'sqlite3', 'paho', 'epcpy'} & {*sys.modules} or 0)"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize(
    ("module", "options"), [("epcpy", ["--gs1"]), ("paho.mqtt.enums", ["--mqtt", "mqtt://127.0.0.1"])]
)
def test_a_missing_package_is_named(monkeypatch, capsys, module, options):
    monkeypatch.setitem(sys.modules, module, None)
    assert station.main(options) == 2
    assert "pip install" in capsys.readouterr().err


def test_a_terminal_gets_one_row_a_tag():
    screen, terminal = pty.openpty()
    command = [*STATION, "--reads", "60", "--tags", "2", "--speed", "0"]
    subprocess.run(command, cwd=ROOT, stdout=terminal, env=os.environ | {"TERM": "xterm"}, check=True, timeout=60)
    os.write(terminal, b"\0")
    shown = b""
    while b"\0" not in shown:
        shown += os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    final = shown.decode().rpartition("\x1b[J")[2].splitlines()
    assert [line.split()[:2] for line in final[1:3]] == [[epc(0), "30"], [epc(1), "30"]]


def test_the_table_fits_the_screen_and_puts_departed_tags_last():
    table = LiveTable(Labels({epc(1): "a\x1b]0;title"}))
    text = table.update([*(read(1, n) for n in range(100)), Event("departure", 2, None, epc(0), "dock")], 2)
    assert text.count("\n") < 24
    assert "99 here, 1 gone" in text
    assert "and 80 more" in text
    assert r"a\x1b]0;title" in table.final()
    assert epc(0) in table.final().splitlines()[-1]


def test_lines_and_the_summary_fit_80_columns(capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    figures = {f"some_figure_{n}": 1234.5 for n in range(20)} | {"channels_hz": [865.7e6] * 16}
    figures |= {
        "trouble": "unplugged " * 20,
        "air": {"effects": [{"name": "a_tone", "cost_db": 3.5, "advice": "Move"}]},
    }
    records = [replace(read(1234.5), blf_hz=640e3, rssi_dbfs=-100), Summary(1, 1, 2.0, {}, {}, 0, figures)]
    station.deliver(lambda _: iter([Batch(records, 2)]), station.parser().parse_args([]))
    lines = capsys.readouterr().out.splitlines()
    assert "  air: effects = [a tone 3.5 dB]" in lines
    assert " ".join(lines).count("unplugged") == 20
    assert max(map(len, lines)) <= 80


def test_the_table_counts_reads_that_an_interval_holds_back():
    table = LiveTable(Labels())
    reads = [replace(read(n / 100), tid="E201" if n % 2 else None) for n in range(200)]
    text = table.update([Tally(*read_values(reads[0])), *map(Sighting, reads)], 2)
    assert "1 here, 0 gone; 200 reads in 2 s, now 100 a second" in text


def test_a_floor_keeps_weak_reads_out_of_everything(db):
    reads = [read(1, 0, rssi_dbfs=-50), read(2, 1, rssi_dbfs=-45), read(3, 1, rssi_dbfs=-46)]
    *shown, summary = parsed(delivered(reads, "--min-rssi", -45, "--db", db, "--json", air_s=20))
    assert [record["t"] for record in shown] == [2]
    assert (summary["reads"], summary["unique"], summary["weak_reads"]) == (1, 1, 2)
    assert [event["t"] for event in exported(db, "--events")] == [2, 12]


@pytest.fixture
def pipe(monkeypatch):
    """Its reading end, and a way to run a source with standard output and standard error on the other."""
    monkeypatch.setattr(spool, "PATIENCE_S", 0.2)
    monkeypatch.setattr(spool, "LIVE_BYTES", 100_000)
    ends = os.pipe()

    def run(source, *options, live):
        with contextlib.redirect_stdout(writing), contextlib.redirect_stderr(writing):
            station.deliver(source, station.parser().parse_args(["--json", *map(str, options)]), live=live)

    with open(ends[0]) as reading, open(ends[1], "w") as writing:
        yield reading, run


def many_reads(stop):
    for second in range(30):
        yield Batch([read(second + n / 100, n) for n in range(100)], second + 1, ("a note",))
    yield Batch([Summary(3000, 100, 30, {}, {}, 0)], 30)


def test_an_unread_pipe_costs_a_live_run_only_its_printing(pipe, db):
    reading, run = pipe

    def until_a_signal(stop):
        yield from many_reads(stop)
        wait_for(lambda: ask(db, "SELECT count(*) FROM reads") == 3000, "the log")
        stop.set()

    run(until_a_signal, "--db", db, live=True)
    assert {event["type"] for event in exported(db, "--events")} == {"arrival"}
    assert os.read(reading.fileno(), 1 << 20).endswith(b"\n")


def test_what_went_unprinted_is_counted_and_a_recording_waits_instead(pipe):
    reading, run = pipe
    for live in (True, False):
        lines, ended = [], threading.Event()

        def source(stop, ended=ended):
            yield from many_reads(stop)
            ended.set()

        def read_late(live=live, ended=ended, lines=lines):
            ended.wait(60 if live else 0.5)
            while "summary" not in (line := reading.readline()):
                lines.append(line)
            lines.append(line)

        (reader := threading.Thread(target=read_late, daemon=True)).start()
        run(source, live=live)
        reader.join(60)
        *shown, summary = [json.loads(line) for line in lines if line.startswith("{")]
        assert len(shown) + summary.get("unprinted", 0) == 3000
        assert ("unprinted" in summary) == live


def test_a_signal_ends_a_recording_whose_output_nobody_reads(pipe):
    def interrupted(stop):
        threading.Timer(0.1, stop.set).start()
        yield from many_reads(stop)

    reading, run = pipe
    run(interrupted, live=False)
    assert b"summary" not in os.read(reading.fileno(), 1 << 20)
