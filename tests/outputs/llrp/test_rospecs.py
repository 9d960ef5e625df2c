"""ROSpecs: their triggers, filters and reports."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.mac.commands import Filter
from reader.records import Batch
from tests.support.llrp import (
    UTC_S,
    A,
    B,
    C,
    Desk,
    aispec,
    antenna,
    event_of,
    events,
    m,
    outline,
    p,
    report_spec,
    rospec,
    split,
    tag_filter,
)

START, END, PREEMPTED, AISPEC_END = ("ROSpecEvent", 0), ("ROSpecEvent", 1), ("ROSpecEvent", 2), ("AISpecEvent", 0)


def outlines(messages):
    return list(map(outline, messages))


def states(desk):
    return [spec.current_state for spec in desk.send(m.GET_ROSPECS())[-1].ro_specs]


def test_a_spec_goes_through_its_states():
    desk = Desk()
    assert desk.status(rospec(start=0)) == 0 and states(desk) == [0]
    assert desk.status(m.START_ROSPEC(ro_spec_id=1)) != 0
    assert desk.status(m.ENABLE_ROSPEC(ro_spec_id=0)) == 0 and states(desk) == [1] and not desk.control.task
    assert desk.status(m.START_ROSPEC(ro_spec_id=0)) != 0
    assert desk.status(m.START_ROSPEC(ro_spec_id=1)) == 0 and states(desk) == [2] and desk.control.task
    assert desk.status(m.DELETE_ROSPEC(ro_spec_id=2)) != 0


@pytest.mark.parametrize(
    "wrong",
    [
        rospec(spec_id=0),
        rospec(spec_id=9),
        rospec(state=1),
        rospec(priority=8),
        rospec(start=2),
        rospec(start=3),
        rospec(report=report_spec(when=3)),
        rospec(aispec(trigger_type=3)),
        rospec(aispec(antennas=[3])),
        rospec(aispec(antennas=[1, 5])),
        rospec(aispec(antennas=[])),
        rospec(aispec(antenna(1, session=0), antenna(2, session=1))),
        rospec(*[aispec()] * 9),
        rospec(p.RFSurveySpec(rf_survey_spec_stop_trigger=p.RFSurveySpecStopTrigger())),
    ],
)
def test_a_spec_that_cannot_run_is_refused_with_a_reason(wrong):
    desk = Desk()
    desk.send(rospec(spec_id=9))
    (answer,) = desk.send(wrong)
    assert answer.llrp_status.status_code and answer.llrp_status.error_description
    assert states(desk) == [0]


def test_there_is_a_limit_to_specs():
    desk = Desk()
    assert [desk.status(rospec(spec_id=number)) for number in range(1, 10)] == [0] * 8 + [105]


def test_a_client_that_lists_four_antennas_gets_those_that_exist():
    desk = Desk()
    desk.run(rospec(aispec(*map(antenna, range(1, 5)), antennas=[1, 2, 3, 4])))
    assert desk.control.task.emitters == (0, 1)


@pytest.mark.parametrize("end", [m.STOP_ROSPEC, m.DISABLE_ROSPEC, m.DELETE_ROSPEC])
def test_the_answer_to_an_end_waits_for_the_reads_that_are_on_their_way(end):
    desk = Desk()
    desk.send(events(2, 6))
    assert outlines(desk.run(rospec())) == ["ENABLE_ROSPEC_RESPONSE", START]
    task = desk.control.task
    assert desk.air(A) == desk.send(end(ro_spec_id=1), m.GET_ROSPECS()) == [] and desk.control.task is None
    assert desk.air(B, task=task) == []
    answers = [f"{end.__name__}_RESPONSE", "GET_ROSPECS_RESPONSE"]
    assert outlines(desk.air()) == [[A, B], AISPEC_END, END, *answers]
    assert desk.wait(5) == [] and desk.control.task is None


def test_an_idle_batch_from_before_the_start_does_not_end_the_wait_but_time_does():
    desk = Desk()
    desk.run(rospec())
    task = desk.control.task
    assert desk.send(m.DISABLE_ROSPEC(ro_spec_id=1)) == desk.air() == desk.air(A, task=task) == []
    assert outlines(desk.wait(3)) == [[A], "DISABLE_ROSPEC_RESPONSE"]


def test_a_timed_spec_restarts_without_disturbing_the_radio():
    desk = Desk()
    desk.run(rospec(ms=500))
    task = desk.control.task
    for epcs in ([A, B], [], [C]):
        desk.air(*epcs)
        assert outlines(desk.wait(0.5)) == [epcs]
    assert desk.control.task is task


def test_aispecs_run_in_order_and_each_keeps_its_own_reads():
    desk = Desk()
    desk.run(rospec(aispec(antennas=[1], ms=100), aispec(antennas=[2], ms=100), report=report_spec(when=1)))
    first = desk.control.task
    desk.wait(0.15)
    assert (first.emitters, desk.control.task.emitters) == ((0,), (1,))
    assert desk.air(A, task=first) == [] and outlines(desk.air(B)) == [[A]]
    desk.wait(0.1)
    (report,) = desk.air()
    assert outline(report) == [B] and report.tag_report_datas[0].spec_index.spec_index == 2


@pytest.mark.parametrize(
    ("periodic", "starts_s"),
    [
        ({"offset": 300, "period": 1000}, [0.3, 1.3, 2.3]),
        ({"offset": 300, "period": 0}, [0.3]),
        ({"period": 1000, "utc_timestamp": p.UTCTimestamp(microseconds=UTC_S * 10**6 - 2_400_000)}, [0.6, 1.6, 2.6]),
    ],
)
def test_a_periodic_spec_starts_on_time(periodic, starts_s):
    desk = Desk()
    desk.send(events(2))
    heard = desk.run(rospec(ms=100, **periodic)) + desk.wait(2.65)
    times_us = [each.reader_event_notification_data.timestamp.microseconds for each in heard if outline(each) == START]
    assert [us / 1e6 - UTC_S for us in times_us] == pytest.approx(starts_s, abs=1e-3)


def test_a_more_urgent_spec_preempts_and_the_other_goes_on_afterwards():
    desk = Desk()
    desk.send(events(2))
    desk.run(rospec(priority=3, report=report_spec(when=0)))
    heard = desk.run(rospec(spec_id=2, ms=200, offset=100, report=report_spec(when=0))) + desk.wait(1)
    changes = [(outline(each), event_of(each).ro_spec_id) for each in heard[1:]]
    assert changes == [(PREEMPTED, 1), (START, 2), (END, 2), (START, 1)]


def test_a_count_of_tags_ends_an_aispec_at_that_very_read():
    desk = Desk()
    desk.run(rospec(aispec(trigger_type=0, number_of_tags=2)))
    assert outlines(desk.air(A, B, C, A, B)) == [[A, B], [C, A]]


def test_an_aispec_ends_when_no_new_tag_has_come_for_a_while():
    desk = Desk()
    desk.run(rospec(aispec(trigger_type=1, t=250)))
    heard = [desk.wait(0.1) + desk.air(epc) for epc in (A, A, B, A, B, A)]
    assert list(map(outlines, heard)) == [[]] * 5 + [[[A, B]]]


def test_an_aispec_ends_after_whole_searches_or_at_its_timeout():
    desk = Desk()
    desk.run(rospec(aispec(trigger_type=2, number_of_attempts=2, timeout=900)))
    heard = [desk.air(A, searched_s=searched_s) for searched_s in (-math.inf, 0.1, 0.1, 0.2)]
    assert list(map(outlines, heard)) == [[], [], [], [[A]]]
    assert outlines(desk.air(B, searched_s=0.2) + desk.wait(1)) == [[B]]


def test_a_spec_of_no_length_does_not_spin():
    desk = Desk()
    desk.run(rospec(ms=0))
    assert len(desk.wait(1)) <= 100


def test_reports_come_every_n_tags_and_a_spec_with_no_end_reports_each_second():
    desk = Desk()
    desk.run(rospec(report=report_spec(n=2)))
    assert outlines(desk.air(A, A, B, C)) == [[A, B]]
    assert desk.wait(0.9) + desk.air() == []
    assert outlines(desk.wait(0.2) + desk.air()) == [[C]]


def test_a_report_holds_every_field_and_gathers_a_tags_reads_by_antenna():
    from reader.outputs.llrp.codec import impinj

    wanted = impinj.ImpinjTagReportContentSelector(
        impinj_enable_rf_phase_angle=impinj.ImpinjEnableRFPhaseAngle(rf_phase_angle_mode=1),
        impinj_enable_peak_rssi=impinj.ImpinjEnablePeakRSSI(peak_rssi_mode=1),
    )
    desk = Desk(rssi_offset_db=5)
    desk.run(rospec(spec_id=4, report=report_spec(when=0, custom=[wanted])))
    reads = [desk.read("1111", t=1, phase=-math.pi / 2, channel=2), desk.read("1111", t=2, dbfs=-33.26)]
    desk.air(*reads, desk.read("1111", emitter=1, dbfs=-400), desk.read(""), health={"gain_db": 20})
    (report,) = desk.send(m.GET_REPORT())
    tag, other, empty = report.tag_report_datas
    assert report.message_id == 77 and outline(report) == ["1111", "1111", ""]
    assert (tag.ro_spec_id.ro_spec_id, tag.inventory_parameter_spec_id.inventory_parameter_spec_id) == (4, 7)
    assert (tag.antenna_id.antenna_id, tag.channel_index.channel_index, tag.tag_seen_count.tag_count) == (1, 3, 2)
    times_us = tag.first_seen_timestamp_utc.microseconds, tag.last_seen_timestamp_utc.microseconds
    assert times_us == ((UTC_S + 1) * 10**6, (UTC_S + 2) * 10**6)
    assert (tag.peak_rssi.peak_rssi, tag.custom[0].phase_angle, tag.custom[1].rssi) == (-48, 3072, -4826)
    assert tag.air_protocol_tag_datas == [p.C1G2_PC(pc_bits=0x0800), p.C1G2_CRC(crc=0xCCAE)]
    assert (other.antenna_id.antenna_id, other.peak_rssi.peak_rssi) == (2, -128)
    assert empty.air_protocol_tag_datas[1].crc == 0xE2F0


@given(st.lists(st.booleans(), min_size=12, max_size=12))
def test_a_report_holds_just_the_selected_fields_as_the_library_would_encode_them(chosen):
    desk, spec = Desk(), report_spec(n=1)
    content = spec.tag_report_content_selector
    vars(content).update(zip([name for name in vars(content) if name.startswith("enable")], chosen[:10], strict=True))
    content.air_protocol_epc_memory_selectors = [
        p.C1G2EPCMemorySelector(enable_crc=chosen[10], enable_pc_bits=chosen[11])
    ]
    desk.run(rospec(report=spec))
    desk.reader.take(Batch([desk.read(A)], 0.0, task=desk.control.task))
    data = desk.reader.take_bytes()
    (report,) = split(data)
    (tag,) = report.tag_report_datas
    kinds = list(map(type, tag.air_protocol_tag_datas))
    fields = (
        *(tag.ro_spec_id, tag.spec_index, tag.inventory_parameter_spec_id, tag.antenna_id, tag.channel_index),
        *(tag.peak_rssi, tag.first_seen_timestamp_utc, tag.last_seen_timestamp_utc, tag.tag_seen_count),
        *(tag.access_spec_id, p.C1G2_CRC in kinds, p.C1G2_PC in kinds),
    )
    assert list(map(bool, fields)) == chosen and report.to_bytes() == data


def test_reads_that_nobody_fetches_are_held_up_to_a_limit(monkeypatch):
    monkeypatch.setattr("reader.outputs.llrp.reports.CAPACITY", 50)
    desk, many = Desk(), [f"{number:024X}" for number in range(100)]
    desk.send(events(3))
    desk.run(rospec(report=report_spec(when=0)))
    for _ in range(2):
        assert outlines(desk.air(*many)) == [("ReportBufferLevelWarningEvent",), ("ReportBufferOverflowErrorEvent",)]
        assert outlines(desk.send(m.GET_REPORT())) == [many[:50]]


def test_a_full_buffer_is_reported_early_rather_than_lost(monkeypatch):
    monkeypatch.setattr("reader.outputs.llrp.reports.CAPACITY", 50)
    desk, many = Desk(), [f"{number:024X}" for number in range(100)]
    desk.run(rospec(ms=1000))
    assert [epc for report in desk.air(*many) + desk.wait(1) for epc in outline(report)] == many


def test_hops_are_told():
    desk = Desk("fcc")
    desk.send(events(0))
    desk.run(rospec())
    (hop,) = desk.air(desk.read(A), desk.read(B), desk.read(A, channel=1))
    assert event_of(hop).next_channel_index == 2


@pytest.mark.parametrize(
    ("filters", "selects"),
    [
        ([tag_filter("3"), tag_filter("E")], [("0011", 0), ("1110", 1)]),
        ([tag_filter("3", 3), tag_filter("E", 2)], [("0011", 4), ("1110", 2)]),
        (
            [tag_filter("3", 0), *(tag_filter("E", each) for each in (3, 4, 5))],
            [("0011", 0), *zip(["1110"] * 3, (5, 4, 6), strict=True)],
        ),
        ([tag_filter("", 2, bank=0)], []),
    ],
)
def test_filters_become_selects_that_leave_no_tag_as_it_was(filters, selects):
    desk = Desk()
    desk.run(rospec(aispec(antenna(filters=filters))))
    assert desk.control.task.filters == tuple(Filter("epc", 32, *select) for select in selects)
