"""Framing, errors, capabilities, configuration, and what ends a connection."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.llrp import UTC_S, A, Desk, aispec, antenna, event_of, events, m, outline, p, rospec, tag_filter

CLOSE = ("ConnectionCloseEvent",)


def frame(kind, body=b"", version=1, length=None):
    return struct.pack(">HII", version << 10 | kind, len(body) + 10 if length is None else length, 77) + body


def parameter(kind, body=b""):
    return struct.pack(">HH", kind, len(body) + 4) + body


def nested(depth):
    inner = b""
    for _ in range(depth):
        inner = parameter(289, bytes(4) + inner)
    return frame(3, b"\0" + inner)


def keepalive(period_ms):
    return m.SET_READER_CONFIG(
        keepalive_spec=p.KeepaliveSpec(keepalive_trigger_type=1, periodic_trigger_value=period_ms)
    )


def test_the_reader_speaks_first_with_its_clock_and_an_id_of_its_own():
    (greeting,) = Desk().greeting
    assert outline(greeting) == ("ConnectionAttemptEvent", 0)
    assert greeting.reader_event_notification_data.timestamp.microseconds == UTC_S * 10**6
    assert greeting.message_id >= 2**31


@given(st.lists(st.integers(0, 200), max_size=8))
def test_messages_may_be_split_and_joined_anywhere(cuts):
    stream = b"".join(each.to_bytes(at) for at, each in enumerate([rospec(), m.GET_ROSPECS(), m.GET_REPORT()]))
    desk, cuts = Desk(), [0, *sorted(cuts), None]
    answers = [answer for at in range(len(cuts) - 1) for answer in desk.send(stream[cuts[at] : cuts[at + 1]])]
    assert [(answer.MESSAGE_TYPE, answer.message_id) for answer in answers] == [(30, 0), (36, 1), (61, 2)]


@pytest.mark.parametrize(
    ("data", "answer_type", "code"),
    [
        (frame(999), 100, 109),
        (frame(62), 100, 109),
        (frame(1023, struct.pack(">IB", 161, 1)), 100, 109),
        (frame(20), 30, 103),
        (frame(21, b"\0"), 31, 101),
        (frame(26, parameter(900)), 36, 107),
        (frame(26, parameter(226, b"\0")), 36, 102),
        (frame(3, b"\0" + 2 * parameter(226, b"\0")), 13, 104),
        (frame(3, b"\0" + parameter(226, b"\0" + parameter(900))), 13, 207),
        (frame(3, b"\0\0\xe2\0\x02"), 13, 100),
        (nested(20), 13, 105),
        (nested(4000), 13, 105),
        (frame(1, b"\x09"), 11, 301),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_a_bad_message_gets_its_code_in_its_own_answer_and_the_connection_stays(data, answer_type, code):
    desk = Desk()
    (answer,) = desk.send(data)
    assert (answer.MESSAGE_TYPE, answer.message_id, answer.llrp_status.status_code) == (answer_type, 77, code)
    assert desk.status(m.GET_ROSPECS()) == 0


def test_another_version_is_told_so_in_its_own_version():
    desk = Desk()
    (answer,) = desk.send(frame(46, version=2))
    assert (answer.MESSAGE_TYPE, answer.protocol_version, answer.llrp_status.status_code) == (100, 2, 110)
    assert not desk.reader.closing


def test_some_messages_are_never_answered():
    assert Desk().send(m.KEEPALIVE_ACK(), m.ENABLE_EVENTS_AND_REPORTS(), frame(100, b"junk")) == []


@pytest.mark.parametrize("data", [frame(1, length=9), frame(1, length=2**32 - 1), b"GET / HTTP/1.1\r\n\r\n"])
def test_an_impossible_length_ends_the_connection_and_nothing_after_it_is_obeyed(data):
    desk = Desk()
    desk.run(rospec(report=p.ROReportSpec(tag_report_content_selector=p.TagReportContentSelector())))
    error, goodbye = desk.send(data, m.GET_ROSPECS())
    assert error.llrp_status.status_code and outline(goodbye) == CLOSE
    assert desk.reader.closing and desk.control.task is None
    assert desk.send(m.GET_ROSPECS()) == []


@pytest.mark.parametrize("said", [b"", frame(26) + frame(26)[:4]])
def test_a_client_that_never_speaks_or_never_finishes_is_dropped(said):
    desk = Desk()
    desk.send(said)
    assert desk.wait(9) == []
    desk.send(b"\0" if said else b"")
    assert list(map(outline, desk.wait(2))) == [CLOSE]


def test_a_client_may_be_quiet_for_ever_without_keepalives():
    desk = Desk()
    desk.send(m.GET_ROSPECS())
    assert desk.wait(1e6) == [] and not desk.reader.closing


def test_keepalives_come_until_they_go_unanswered():
    desk = Desk()
    desk.send(keepalive(5000))
    for _ in range(10):
        assert list(map(outline, desk.wait(5))) == ["KEEPALIVE"]
        desk.send(m.KEEPALIVE_ACK())
    assert list(map(outline, desk.wait(60))) == ["KEEPALIVE"] * 3 + [CLOSE]


def test_close_connection_sends_the_last_reads_first_and_its_answer_last():
    desk = Desk()
    desk.run(rospec())
    desk.air(A)
    assert list(map(outline, desk.send(m.CLOSE_CONNECTION()))) == [[A], "CLOSE_CONNECTION_RESPONSE"]
    assert desk.reader.closing and desk.control.task is None


def test_the_carrier_goes_off_with_the_client_and_its_spec_resumes_for_the_next():
    desk = Desk()
    desk.run(rospec())
    desk.air(A)
    desk.reader.disconnect()
    assert desk.wait(100) == [] and desk.control.task is None
    desk.connect()
    desk.wait(5)
    assert desk.control.task is None, "a port scan must not light the room"
    assert list(map(outline, desk.send(m.GET_REPORT()))) == [[]]
    desk.wait(1.1)
    assert desk.control.task is not None


def test_with_hold_the_next_client_gets_what_was_unreported_once_it_asks():
    desk = Desk()
    desk.send(events(2, events_and_reports=p.EventsAndReports(hold_events_and_reports_upon_reconnect=True)))
    desk.run(rospec())
    desk.air(A)
    desk.reader.disconnect()
    assert len(desk.connect()) == 1
    assert list(map(outline, desk.send(m.GET_ROSPECS()))) == ["GET_ROSPECS_RESPONSE"]
    assert list(map(outline, desk.send(m.ENABLE_EVENTS_AND_REPORTS()))) == [("ROSpecEvent", 1), [A]]


def test_a_flood_of_requests_behind_a_stop_is_not_held_without_limit():
    desk = Desk()
    desk.run(rospec())
    assert outline(desk.send(m.STOP_ROSPEC(ro_spec_id=1), frame(60) * 2000)[-1]) == CLOSE


def test_small_requests_for_large_answers_are_not_all_answered(monkeypatch):
    monkeypatch.setattr("reader.outputs.llrp.outbox.MAX_UNSENT_BYTES", 10_000)
    desk = Desk()
    assert len(desk.send(frame(1, b"\0") * 100)) < 20 and desk.reader.closing


@pytest.mark.parametrize("region", ["fcc", "etsi"])
def test_capabilities_offer_the_regions_channels_and_no_more_than_the_operators_power(region):
    desk = Desk(region, antennas=3)
    (answer,) = desk.send(m.GET_READER_CAPABILITIES())
    band = answer.regulatory_capabilities.uhf_band_capabilities
    frequencies, powers = band.frequency_information, band.transmit_power_level_table_entrys
    table = frequencies.frequency_hop_tables[0] if region == "fcc" else frequencies.fixed_frequency_table
    assert [1e3 * khz for khz in table.frequency] == list(desk.device.channels_hz)
    assert frequencies.hopping == (region == "fcc")
    assert answer.general_device_capabilities.max_number_of_antenna_supported == 3
    desk.run(rospec(aispec(antenna(1, power=powers[-1].index, channel=3), antenna(power=1, channel=3))))
    span_db = (powers[-1].transmit_power_value - powers[0].transmit_power_value) / 100
    assert desk.control.task.attenuation_db == {0: 0, 1: span_db, 2: span_db}
    assert desk.control.task.frequency_hz == (None if region == "fcc" else 866.9e6)
    (only,) = desk.send(m.GET_READER_CAPABILITIES(requested_data=2))
    assert only.llrp_capabilities and not only.general_device_capabilities


@pytest.mark.parametrize(
    "wrong",
    [
        antenna(power=82),
        antenna(channel=5),
        antenna(3),
        antenna(mode=1000),
        antenna(tari=6250),
        antenna(filters=[tag_filter("30", bank=0)]),
        antenna(filters=[tag_filter("F" * 64)]),
        antenna(filters=[tag_filter("30", action=6)]),
        antenna(filters=[tag_filter("30")] * 9),
    ],
)
def test_a_setting_that_is_out_of_bounds_changes_nothing(wrong):
    desk = Desk()
    desk.run(rospec(start=0))
    before = desk.send(m.GET_READER_CONFIG(), m.GET_ROSPECS())
    assert desk.status(events(2, reset_to_factory_default=True, antenna_configurations=[antenna(power=5), wrong]))
    assert desk.status(rospec(aispec(wrong), spec_id=2))
    assert desk.send(m.GET_READER_CONFIG(), m.GET_ROSPECS()) == before


def test_settings_are_told_as_they_were_set_fill_in_a_rospec_and_go_with_a_reset():
    desk = Desk()
    (factory,) = desk.send(m.GET_READER_CONFIG())
    assert desk.status(events(8, antenna_configurations=[antenna(power=41, session=1)])) == 0
    (told,) = desk.send(m.GET_READER_CONFIG(antenna_id=2))
    assert [(each.antenna_id, each.rf_transmitter.transmit_power) for each in told.antenna_configurations] == [(2, 41)]
    assert told.llrp_configuration_state_value != factory.llrp_configuration_state_value
    assert desk.status(m.SET_READER_CONFIG(antenna_configurations=told.antenna_configurations)) == 0
    desk.run(rospec(aispec(antennas=[2])))
    assert (desk.control.task.session, desk.control.task.attenuation_db) == (1, {1: 10})
    desk.send(m.SET_READER_CONFIG(reset_to_factory_default=True))
    desk.wait(1)
    after, specs = desk.send(m.GET_READER_CONFIG(), m.GET_ROSPECS())
    after.llrp_configuration_state_value = factory.llrp_configuration_state_value
    assert after == factory and specs.ro_specs == [] and desk.control.task is None


def test_a_dead_emitter_is_a_disconnected_antenna_and_a_note_is_an_exception():
    desk = Desk()
    desk.send(events(4, 8))
    health = {"emitters": [{"emitter": 0, "trouble": None}, {"emitter": 1, "trouble": "unplugged"}]}
    change, note = map(event_of, desk.air(health=health, notes=("Emitter 1 is left out.",)))
    assert (change.antenna_id, change.event_type, note.message) == (2, 0, "Emitter 1 is left out.")
    assert desk.air(health=health) == []
    (told,) = desk.send(m.GET_READER_CONFIG(requested_data=2))
    assert [each.antenna_connected for each in told.antenna_properties] == [True, False]
