"""Tags that come and go, and tags that miss commands."""

from tests.support.rooms import inventory, room
from tests.support.scripted import ScriptedReader


def test_a_tag_leaves_and_returns_on_schedule():
    reader = ScriptedReader()
    reader.room.move(0, 0.01, present=False)
    reader.room.move(0, 0.02, present=True)
    answers = []
    for _ in range(3):
        answers.append(bool(reader.query()))
        reader.carrier(0.009)
    assert answers == [True, False, True]
    assert [reader.room.present(at_s) for at_s in (0, 0.015, 0.025)] == [[0], [], [0]]


def test_visitors_are_read_only_while_they_are_here():
    place = room(tags=6, visit_s=0.2)
    outcome = inventory(place, duration_s=1)
    assert outcome.complete
    for read in outcome.reads:
        assert place.epcs.index(read.epc) in place.present(read.t) + place.present(read.t - 0.01)
    sometimes_away = {tag for tenth in range(10) for tag in range(6) if tag not in place.present(tenth / 10)}
    assert sometimes_away == {1, 3, 5}


def test_a_deaf_tag_misses_its_share_of_commands():
    reader = ScriptedReader(deaf=0.25)
    assert 60 < sum(bool(reader.query()) for _ in range(100)) < 90
