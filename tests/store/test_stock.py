"""Presence, from the simulated room's samples to the log."""

from itertools import pairwise

from tests.support.logs import exported, parsed, printed, reported

ROOM = ("inventory", "--sim", "--json")


def epcs(records):
    return {record["epc"] for record in records if "epc" in record}


def test_tags_that_stand_still_stay_though_a_pass_outlasts_the_timeout():
    events = parsed(printed(*ROOM, "--tags", 50, "--timeout", 0.1, "--duration", 1.5, "--events"))[:-1]
    assert [event["type"] for event in events] == ["arrival"] * 50


def test_only_the_tags_that_come_and_go_depart(db):
    printed(*ROOM, "--tags", 8, "--sim-visits", 1, "--timeout", 0.3, "--duration", 5, "--db", db)
    reads, events = exported(db), exported(db, "--events")
    for epc in epcs(reads):
        times = [one["t"] for one in reads if one["epc"] == epc] + [5]
        absences = [start for start, end in pairwise(times) if end - start > 0.3]
        departures = [event["t"] for event in events if (event["type"], event["epc"]) == ("departure", epc)]
        assert [round(t - 0.3, 3) for t in departures] == [round(t, 3) for t in absences]
    assert len(epcs(event for event in events if event["type"] == "departure")) == 4


def test_stock_takes_show_what_has_gone_among_the_tags_that_they_looked_for(db):
    def take(*options):
        found = epcs(parsed(printed(*ROOM, "--once", "--db", db, *options)))
        return found, epcs(tag for tag in reported(db) if tag["state"] == "gone")

    first, _ = take("--tags", 5)
    assert take("--tags", 0, "--select", min(first)) == (set(), {min(first)})
    assert take("--tags", 5, "--read", "tid") == (first, set())
    fewer, gone = take("--tags", 3)
    assert gone == first - fewer != set()
    assert len(reported(db)) == len(first | fewer)
