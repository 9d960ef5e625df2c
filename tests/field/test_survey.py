import json
import os
import re
import sys
import threading
from html.parser import HTMLParser
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.cli.main import main
from reader.field.survey import page, tables, terminal
from reader.field.survey.measuring import Surveyor
from reader.field.survey.plan import Mark, floor_plan
from reader.field.survey.positions import Position
from reader.field.survey.results import Carrier, Results, Visit
from reader.live.rig import simulated_rig
from reader.radio.simulated import SimulatedRoom
from reader.records import Read
from reader.sim.settings import RoomSettings
from tests.support.rooms import lab

ABSENT = "AB" * 12
FREQUENCY_HZ = 866.3e6


@pytest.fixture
def survey(capsys, tmp_path, monkeypatch):
    """Runs the command in a simulated room. Gives its exit status, and its records by type."""
    monkeypatch.chdir(tmp_path)

    def run(options):
        status = main(["survey", "--sim", "--json", *options.split()])
        records = {}
        for record in map(json.loads, capsys.readouterr().out.splitlines()):
            records.setdefault(record["type"], []).append(record)
        return status, records

    return run


def read_of(epc, emitter=0, snr_db=27.6, tid=None):
    return Read(0, None, epc, "3000", -40, 0, snr_db, 40e3, "fm0", FREQUENCY_HZ, emitter, "", tid)


def visit_of(*reads):
    visit = Visit(emitters=2, carrier_s={Carrier(0, FREQUENCY_HZ): 2.0, Carrier(1, FREQUENCY_HZ): 2.0})
    for read in reads:
        visit.take(read)
    return visit


def test_figures_follow_the_rooms_truth(survey):
    status, records = survey("--tags 6 --duration 0.5")
    room = SimulatedRoom(RoomSettings(tags=6))
    steps_dbfs = 20 * np.log10(0.7 * abs(room.layout.channels(0, FREQUENCY_HZ).steps[:, 0])) + 15
    heard = {tag["epc"]: tag["rssi_dbfs"] for tag in records["survey_tag"]}
    assert heard == pytest.approx(dict(zip(room.epcs, steps_dbfs, strict=True)), abs=1)
    assert status == 0 and records["summary"][0]["unique"] == 6


def test_every_view_adds_up_to_the_same_reads(survey):
    _, records = survey("--tags 5 --sim-emitters 2 --region fcc --duration 1 --emitter-name Dock")
    assert [each.get("emitter_name") for each in records["survey_emitter"]] == ["Dock", None]
    totals = {name: sum(record["reads"] for record in some) for name, some in records.items()}
    assert len(totals) == 5 and len(set(totals.values())) == 1 and totals["summary"] > 20
    assert len(records["survey_emitter"]) == 2 and len(records["survey_channel"]) >= 2


@pytest.mark.parametrize("emitters", [0, 2])
def test_the_sweep_finds_where_each_tag_loses_power(survey, emitters):
    _, records = survey(f"--tags 8 --sim-size 6 --sim-emitters {emitters} --duration 0.5 --sweep 24")
    room = SimulatedRoom(RoomSettings(tags=8, size_m=6, emitters=emitters))
    assert len(records["survey_tag"]) == 8
    for tag in records["survey_tag"]:
        power = 0.49 * room.layout.channels(tag["emitters"][0], FREQUENCY_HZ).power[room.epcs.index(tag["epc"])]
        assert tag["power_margin_db"] == 10 * np.log10(power) // 3 * 3


@pytest.mark.parametrize("missing", [[], [ABSENT]])
def test_a_missing_tag_fails_the_survey(survey, tmp_path, missing):
    epcs = SimulatedRoom(RoomSettings(tags=3)).epcs
    (tmp_path / "stock").write_text("\n".join([f"{epcs[0]},Drill", epcs[1], *missing]))
    status, records = survey("--tags 3 --once --expect stock --html out.html")
    assert (status, records["summary"][0]["missing"]) == (len(missing), missing)
    assert [tag["expected"] for tag in records["survey_tag"]][-2:] == [True, False]
    assert "Drill" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(("presses", "status", "places"), [(b"\n\n", 0, {"Door", "Dock"}), (b"\n", 1, {"Door"})])
def test_a_tour_waits_for_enter_at_each_position(survey, tmp_path, monkeypatch, presses, status, places):
    (tmp_path / "walk").write_text("position\nDoor\nDock\n")
    (tmp_path / "stock").write_text(SimulatedRoom(RoomSettings(tags=1)).epcs[0])
    reading, writing = os.pipe()
    os.write(writing, presses)
    os.close(writing)
    with open(reading) as keyboard:
        monkeypatch.setattr(sys, "stdin", keyboard)
        outcome, records = survey("--tags 1 --once --positions walk --expect stock")
    assert (outcome, {tag["position"] for tag in records["survey_tag"]}) == (status, places)


@pytest.mark.parametrize(
    "options", ["--html no/such.html", "--html list --expect list", "--expect empty", "--sweep 30 --amplitude 0.1"]
)
def test_mistakes_are_refused_before_anything_is_sent(survey, tmp_path, options):
    (tmp_path / "list").write_text(ABSENT)
    (tmp_path / "empty").write_text("\n")
    assert survey(options) == (2, {})
    assert (tmp_path / "list").read_text() == ABSENT


def test_text_output_ends_with_the_verdict(capsys):
    assert main(["survey", "--sim", "--tags", "2", "--once"]) == 0
    assert capsys.readouterr().out.endswith("Tags read: 2.\n")


def test_a_tag_is_graded_by_the_smaller_margin_of_its_best_emitter():
    visit = visit_of(read_of("AAAA"), read_of("AAAA", 1, 17.6), read_of("BBBB"), read_of("CCCC", 1, 9.6))
    assert [round(tag.margin_db()) for tag in Results([visit], {}, []).tags] == [2, 20, 20]
    visit.swept_db = 6
    visit.take(read_of("AAAA", 0), 3)
    visit.take(read_of("AAAA", 1), 6)
    margins = {tag.key[0]: (round(tag.margin_db()), tag.power_margin_db()) for tag in Results([visit], {}, []).tags}
    assert margins == {"AAAA": (10, 6), "BBBB": (0, 0), "CCCC": (0, 0)}


def test_tags_that_share_an_epc_are_told_apart_by_tid():
    results = Results(
        [visit_of(read_of("AAAA", tid="E201"), read_of("AAAA", tid="E202"))], {"E202": "Saw", "E203": ""}, []
    )
    assert [(tag.key, tag.name, tag.missing) for tag in results.judged] == [
        (("E203", ""), "", True),
        (("AAAA", "E202"), "Saw", False),
    ]
    assert tables.verdict(results) == "Missing: 1 of 2 expected. Read but not expected: 1."


def test_users_text_stays_text_and_the_page_loads_nothing():
    name = '"><script src=x>&lt;\x1b'
    positions = [Position(name, "AAAA", (0, 0)), Position("Far", "BBBB", (4, 3))]
    html = page.render(Results([visit_of(read_of("AAAA"))], {"AAAA": name}, positions), [name])
    elements = []
    parser = HTMLParser()
    parser.handle_starttag = lambda element, attributes: elements.extend([element, *dict(attributes)])
    parser.feed(html)
    assert {"svg", "circle"} <= set(elements) and not {"script", "src", "href", "link"} & set(elements)
    assert "\x1b" not in html and not re.search(r"url\(|https?:", html)


@pytest.mark.parametrize("missing", [[], [ABSENT]])
def test_a_short_survey_goes_on_until_it_can_tell_what_is_missing(survey, tmp_path, missing):
    (tmp_path / "stock").write_text("\n".join(SimulatedRoom(RoomSettings(tags=40)).epcs + missing))
    status, records = survey("--tags 40 --duration 0.1 --expect stock")
    summary = records["summary"][0]
    assert (status, summary["missing"], summary["unique"]) == (len(missing), missing, 40)
    assert summary["searched"] or not missing


def test_a_survey_can_walk_through_a_slow_radio(survey, tmp_path):
    epcs = SimulatedRoom(RoomSettings(tags=4)).epcs
    (tmp_path / "stock").write_text("\n".join([*epcs[:3], ABSENT]))
    status, records = survey("--tags 4 --sim-radio pluto --mode auto --duration 0.2 --expect stock --sweep 3")
    assert (status, records["summary"][0]["missing"], records["summary"][0]["unique"]) == (1, [ABSENT], 4)
    assert [tag["power_margin_db"] for tag in records["survey_tag"]] == [None, 3, 3, 3, 3]


def test_a_survey_that_is_stopped_calls_no_tag_missing():
    room, stop = SimulatedRoom(RoomSettings(tags=100)), threading.Event()
    surveyor = Surveyor(
        lab(duration_s=5), simulated_rig(room), stop, lambda batch, _: batch.records and stop.set(), room.epcs
    )
    surveyor.visit(None, 0)
    results = Results(surveyor.visits, dict.fromkeys(room.epcs, ""), [])
    assert results.unread and not results.missing and "too soon" in tables.verdict(results)


def test_a_list_may_name_a_tag_by_its_gs1_identity():
    expected = {"urn:epc:id:sgtin:0614141.812345.6789": "Drill", "urn:epc:id:sgtin:0614141.812345.1": "Saw"}
    results = Results([visit_of(read_of("3034257BF7194E4000001A85"))], expected, [])
    assert [(tag.name, tag.missing) for tag in results.tags] == [("Saw", True), ("Drill", False)]


def test_missing_tags_head_the_page_and_the_verdict_names_them():
    results = Results([visit_of(read_of("AAAA"))], {"AAAA": "Drill", "BBBB": "Saw"}, [])
    html = page.render(results, [])
    assert html.index("BBBB") < html.index("Coverage") and tables.verdict(results) == "Missing: 1 of 2 expected (Saw)."


@given(st.integers(1, 31), st.booleans(), st.text("ab -", max_size=150), st.sampled_from([(), ("Dock", "Far door")]))
def test_a_table_fits_80_columns_and_keeps_every_cell(words, with_tid, name, emitter_names):
    epc, tid = "ABCD" * words, "E280" * 6 * with_tid
    visit = visit_of(read_of(epc, 0, tid=tid), read_of(epc, 1, tid=tid))
    visit.swept_db = 3
    results = Results([visit], {epc: name}, [Position("Rack 1", epc)], emitter_names)
    lines = list(terminal.table_lines(tables.tag_table(results), 80))
    squeezed = "".join(lines).replace(" ", "")
    assert max(map(len, lines)) <= 80
    assert all(cell.replace(" ", "") in squeezed for cell in (epc, tid, name, "Rack 1", *emitter_names))


@given(st.lists(st.tuples(*[st.sampled_from([0, 0.05, 0.3, 4])] * 2), min_size=1, max_size=8))
def test_close_and_stacked_positions_each_keep_a_name_of_their_own(places):
    marks = [Mark(f"Shelf {number}", *place, 3.0 * number) for number, place in enumerate(places)]
    labels = re.findall(r'<text class="(\w+)" x="(-?\d+)" y="(-?\d+)"[^>]*>(Shelf \d)', floor_plan(marks, small=False))
    assert sorted(name for *_, name in labels) == [mark.name for mark in marks]
    lefts = [(int(x) - 21 * (anchor == "name"), int(y)) for anchor, x, y, _ in labels]
    assert all(abs(a[0] - b[0]) > 40 or abs(a[1] - b[1]) > 10 for a, b in combinations(lefts, 2))
