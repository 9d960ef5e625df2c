"""The compiled burst: its checks on what Python gives it, and its test for an answer."""

import pytest

from reader.live.rig import simulated_rig
from reader.live.transceiver import Transceiver
from reader.mac.walk.conditions import EVERYONE, mark
from reader.mac.walk.hearing import Noise
from reader.mac.walk.pacing import Pacing
from tests.support.rooms import lab, room
from tests.walk.field import LADDER

ALL = LADDER.select(mark("S0", EVERYONE))


@pytest.fixture
def burst(request):
    transceiver = Transceiver(lab(), simulated_rig(room(getattr(request, "param", 1), radio="pluto")))
    list(transceiver.start(lambda emitter: None))
    emitter, burst = transceiver.emitters[0], transceiver.burst
    burst.margin_s = 0.02
    burst.light(emitter.transmitter, LADDER.pie, emitter.trip_s, 0.1, 1.6e-3)
    yield burst
    transceiver.close()


def answers(burst):
    burst.finish()
    while burst.active:
        burst.run()
    return burst.take()


@pytest.mark.parametrize("burst", [1, 40], indirect=True)
def test_answers_are_told_from_noise_on_every_link(burst):
    for rung in range(LADDER.top + 1):
        burst.add([ALL, *[LADDER.nobody(rung)] * 25, *[LADDER.query(rung, target) for target in "BABA"]])
    for link, slots in zip(LADDER.links, answers(burst), strict=True):
        noise = Noise(link)
        assert all(noise.learn(each, 0.0) for each in slots[:25])
        assert [noise.answered(each) for each in slots] == [False] * 25 + [True, False, True, False]


@pytest.mark.parametrize(
    "command", [(b"", 0, 1e-4, 0), (b"1" * 309, 0, 1e-4, 0), (b"1", -1, 1e-4, 0), (b"1", 0, 0, 0), (b"1", 0, 1e-4, 3)]
)
def test_a_batch_with_a_bad_command_is_refused_whole(burst, command):
    with pytest.raises(ValueError, match="out of range"):
        burst.add([ALL, command])
    burst.add([ALL, LADDER.query(0, "B", fit=True)])
    ((answer,),) = answers(burst)
    assert answer.clean and answer.single and burst.counts[:2] == (3, 3)


def test_batches_that_never_left_come_back_unanswered(burst):
    for _ in range(200):
        burst.add([ALL, LADDER.query(0, "B")])
    burst.run()
    burst.abort()
    returned = [answer is not None for (answer,) in answers(burst)]
    assert len(returned) == 200 and 10 < sum(returned) < 60 and returned == sorted(returned, reverse=True)


def test_a_host_that_falls_behind_gets_idle_carrier_and_a_stall_does_not():
    pacing = Pacing()
    for backlog_s in (0.1, 0.05, 0.0) * 10:
        pacing.ran(backlog_s, 0.1)
    assert pacing.idle == 0 and pacing.margin_s(0.0) > 0.1
    for _ in range(20):
        pacing.ran(0.03, 0.0)
    assert pacing.idle > 0.5
