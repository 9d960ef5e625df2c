"""No bytes from an LLRP client may raise, make the server spin, or get it to do what the operator has not allowed."""

import contextlib
import copy
import dataclasses

from reader.mac.operations import Contact, Outcome, ReadWords
from tests.support import llrp
from tests.support.llrp import A, B, Desk, m, p
from tests.support.mutation import damaged_bytes, pick

CONFIGURATION = llrp.antenna(power=40, channel=2, session=1, filters=[llrp.tag_filter("30", 1)])
BY_ID = (m.ENABLE_ROSPEC, m.START_ROSPEC, m.STOP_ROSPEC, m.DISABLE_ROSPEC, m.DELETE_ROSPEC, m.ENABLE_ROSPEC)
REQUESTS = (
    *(m.GET_READER_CAPABILITIES(), m.GET_READER_CONFIG(), m.GET_ROSPECS(), m.GET_ACCESSSPECS(), m.GET_REPORT()),
    *(m.ENABLE_EVENTS_AND_REPORTS(), m.ENABLE_ACCESSSPEC(), m.DELETE_ACCESSSPEC(), m.CLOSE_CONNECTION()),
    *(kind(ro_spec_id=spec_id) for kind in BY_ID for spec_id in (0, 1)),
    llrp.events(0, 2, 6, antenna_configurations=[CONFIGURATION], ro_report_spec=llrp.report_spec(1, 1)),
    m.SET_READER_CONFIG(
        keepalive_spec=p.KeepaliveSpec(keepalive_trigger_type=1, periodic_trigger_value=500),
        events_and_reports=p.EventsAndReports(hold_events_and_reports_upon_reconnect=True),
    ),
    llrp.rospec(llrp.aispec(CONFIGURATION, ms=50), llrp.aispec(number_of_tags=2, t=20, timeout=90), priority=1),
    llrp.rospec(spec_id=2, ms=30, offset=10, period=200),
    llrp.accessspec(p.C1G2Read(mb=2, word_count=2), targets=[llrp.target("E2", bank=2, pointer=0)], count=2),
    llrp.accessspec(p.C1G2Read(), p.C1G2Write(write_data=[1]), p.C1G2Kill(kill_password=1), spec_id=2),
)


def parts(value):
    for child in value if isinstance(value, list) else []:
        yield from parts(child)
    if hasattr(value, "_SLOTS"):
        yield value
        yield from parts(list(vars(value).values()))


def with_odd_fields(rng, request):
    """Still well formed, so that it gets past the codec."""
    request = copy.deepcopy(request)
    part = pick(rng, list(parts(request)))
    for field in dataclasses.fields(part):
        if isinstance(getattr(part, field.name), int) and rng.random() < 0.4:
            setattr(part, field.name, pick(rng, (0, 1, 2, 3, 255, 2**16 - 1, 2**32 - 1)))
    try:
        return request.to_bytes(1)
    except Exception:  # too large for its field
        return b""


def hostile(rng):
    request, kind = pick(rng, REQUESTS), rng.random()
    if kind < 0.45:
        return request.to_bytes(1)
    if kind < 0.75:
        return with_odd_fields(rng, request)
    data = request.to_bytes(1)
    if kind > 0.95:
        return pick(rng, (damaged_bytes(rng, data), rng.bytes(rng.integers(40))))
    at = rng.integers(10, len(data) + 1)
    body = data[10:at] + damaged_bytes(rng, data[at:])
    return data[:2] + (len(body) + 10).to_bytes(4) + data[6:10] + body


def test_any_stream_of_bytes(rng):
    desk = Desk(pick(rng, ("etsi", "fcc")))
    for _ in range(600):
        data = hostile(rng)
        cut = rng.integers(len(data) + 1)
        desk.send(data[:cut])
        desk.send(data[cut:])
        desk.wait(pick(rng, (0, 0.01, 0.1, 0.7)))
        if task := desk.control.task:
            assert min(task.attenuation_db.values()) >= 0 and set(task.emitters) <= {0, 1} and 0 <= task.session <= 3
            assert task.frequency_hz is None or task.frequency_hz in desk.device.channels_hz
            assert all(select.command() for select in task.filters)
            if task.procedure:
                steps, outcome = task.procedure(Contact(desk.now_s, A, "3000", 0)), None
                with contextlib.suppress(StopIteration):
                    while True:
                        assert isinstance(steps.send(outcome), ReadWords)
                        outcome = Outcome(data="E280")
        desk.air(*[A, B] * bool(task))
        if desk.reader.closing or rng.random() < 0.02:
            desk.reader.disconnect()
            desk.wait(1)
            assert desk.control.task is None
            desk.connect()
