"""The public API, as docs/reference/api.md promises it."""

import json
import logging
import re
import threading
from pathlib import Path

import pytest

import reader
from reader.cli.main import main

PAGE = (Path(__file__).parents[1] / "docs/reference/api.md").read_text()


def reads_in(records):
    return [record for record in records if isinstance(record, reader.Read)]


def test_every_public_name_exists_and_is_documented():
    for name in reader.__all__:
        assert getattr(reader, name) and re.search(rf"`{name}\b", PAGE)
    for function in (reader.decode, reader.inventory):
        assert all(f"`{argument}`" in PAGE for argument in function.__kwdefaults__)
    assert not hasattr(reader, "Batch")


def test_the_documented_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert capsys.readouterr().out.splitlines()[-1].startswith("50 {'type': 'command'")


@pytest.mark.parametrize("emitters", [0, 2])
def test_a_recording_gives_back_the_live_reads(tmp_path, emitters):
    room = reader.Simulation(tags=5, emitters=emitters)
    live = reads_in(reader.inventory(room, region="fcc", duration_s=0.6, record=tmp_path / "air"))
    decoded = reads_in(reader.decode(tmp_path / "air"))
    assert len({read.frequency_hz for read in live}) > 1
    for read in live:
        twin = min(decoded, key=lambda other, t=read.t: abs(other.t - t))
        assert twin.t == pytest.approx(read.t, abs=20e-6)
        for name in ("epc", "pc", "encoding", "frequency_hz", "emitter", "station"):
            assert getattr(twin, name) == getattr(read, name)


def test_records_are_those_of_the_command_line(tmp_path, capsys):
    def timeless(records):
        return [{**record, "time": None} for record in records]

    live = map(reader.as_dict, reader.inventory(reader.Simulation(tags=3), once=True, record=tmp_path / "air"))
    assert main(["inventory", "--sim", "--tags", "3", "--once", "--json"]) == 0
    assert timeless(live)[:-1] == timeless(map(json.loads, capsys.readouterr().out.splitlines()))[:-1]
    assert main(["decode", str(tmp_path / "air"), "--frames", "--json"]) == 0
    printed = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert printed == list(map(reader.as_dict, reader.decode(tmp_path / "air", frames=True)))


def test_stop_ends_a_run_with_its_summary():
    stop = threading.Event()
    for record in reader.inventory(reader.Simulation(tags=3), stop=stop):  # noqa: B007
        stop.set()
    assert isinstance(record, reader.Summary) and record.reads


def test_notes_are_logged(tmp_path, caplog):
    (tmp_path / "100%.cu8").write_bytes(bytes(100))
    with caplog.at_level(logging.INFO, "gen2reader"):
        list(reader.decode(tmp_path / "100%.cu8", rate_hz=2e6))
    assert "cu8 at 2 MS/s" in caplog.text


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (lambda: reader.decode("absent.cu8"), "No such file"),
        (lambda: reader.decode("absent.cu8", encoding="m3"), "no encoding"),
        (lambda: reader.decode("absent.cu8", antennas=0), "1 or 2"),
        (lambda: reader.decode("absent.cu8", blf_hz=40), "40 to 640"),
        (lambda: reader.inventory("driver=absent"), "without a region"),
        (lambda: reader.inventory(reader.Simulation(tags=-1)), "tags must be"),
        (lambda: reader.inventory(reader.Simulation(), emitters=["driver=absent"]), "of its own"),
    ],
)
def test_refusals(records, cause):
    with pytest.raises(reader.UsageError, match=cause):
        next(records())
