"""What a walk plans, against tags that know only Select and Query."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader.gen2.bits import hex_to_bits
from reader.mac.commands import Filter
from reader.mac.walk import pattern
from reader.mac.walk.conditions import marking
from reader.mac.walk.cover import regions
from reader.mac.walk.ladder import Ladder, base_link
from tests.walk.field import LADDER, Field, Tag, identities, stock

WORDS = st.sampled_from(["0000", "0001", "8000", "FFFF"])  # few, so that EPCs are often prefixes of each other
EPCS = st.one_of(st.lists(WORDS, max_size=3), st.lists(WORDS, max_size=2).map(lambda end: ["3034"] * 29 + end))
TIDS = st.sampled_from([2, 4, 6]).flatmap(lambda words: st.lists(WORDS, min_size=words, max_size=words))
TAGS = st.builds(
    Tag,
    EPCS.map("".join),
    TIDS.map("".join),
    spare=st.sampled_from(["", "0000", "FFFF"]),
    pc_rest=st.sampled_from([0, 0x400]),
)


def identity_of(tag, with_tid):
    hint = pattern.from_hex(tag.words[4:], tag.tid, with_tid)
    return pattern.sized(pattern.overlaid(hint, pattern.PC_AT, hex_to_bits(tag.words[:4])))


def marked(tags, conditions, filters=()):
    Field(tags).play([LADDER.select(bits) for bits in marking("S0", conditions, filters, 1)])
    return [tag for tag in tags if not tag.flags["S0"]]


@settings(max_examples=12)
@given(st.lists(TAGS, max_size=6), st.booleans(), st.sampled_from([1, 50]))
def test_every_identity_is_found_once_and_no_other(tags, tid, in_flight):
    field = Field(tags, tid=tid).run_until_quiet(in_flight=in_flight)
    assert field.found == identities(tags, tid) and len(field.reads) == len(field.found)


@settings(max_examples=25)
@given(st.lists(TAGS, max_size=24), st.lists(TAGS, max_size=6), st.booleans())
def test_the_regions_hold_every_tag_but_the_known(known, others, tid):
    for tag in known + others:  # no tag's TID is the start of another's
        tag.tid = f"{len(tag.tid):04X}{tag.tid[4:]}"
        tag.banks["tid"] = hex_to_bits(tag.tid)
    names = {identity_of(tag, tid) for tag in known}
    answering = {tag for region in regions(sorted(names)) for tag in marked(known + others, region.conditions)}
    assert answering == {tag for tag in others if identity_of(tag, tid) not in names}


@pytest.mark.parametrize("trouble", [{"deaf": 0.1}, {"lost": 0.1}, {"jammed": 0.02}, {"deaf": 0.03, "jammed": 0.01}])
def test_trouble_costs_time_and_not_truth(trouble):
    tags = stock(10)
    field = Field(tags, **trouble).run_until_quiet()
    assert field.found == identities(tags)
    assert field.air_s > Field(tags).run_until_quiet().air_s


def test_tags_that_miss_commands_never_stand_in_for_listed_ones():
    tags = stock(42)
    present, absent = tags[:12], tags[12:]
    hints = [(tag.words[4:], None) for tag in absent]
    assert Field(present, deaf=0.15, hints=hints).run_until_quiet().found == identities(present)


def test_listed_tags_are_found_sooner_and_a_useless_list_is_dropped():
    tags = stock(20, products=20)
    unaided_s = Field(tags).run_until_quiet().reads[-1][0]
    listed = Field(tags, hints=[("3", None), ("no hex", "?"), *((tag.words[4:], None) for tag in tags)])
    assert listed.run_until_quiet().reads[-1][0] < unaided_s / 4 and listed.found == identities(tags)
    misled = Field(tags, hints=[(f"{number:024X}", None) for number in range(5000)]).run_until_quiet()
    assert misled.reads[-1][0] < unaided_s + 0.5 and misled.found == identities(tags)


@pytest.mark.parametrize("deaf", [0, 0.03])
def test_leavers_are_not_read_and_newcomers_are(deaf):
    tags = stock(30)
    field = Field(tags[:20], deaf=deaf, once=False).run(lambda field: len(field.found) == 20)
    field.run(lambda field: field.walker.quiet_sweeps > 1, in_flight=1)
    field.tags, swap_s = tags[10:], field.air_s
    field.run(lambda field: field.walker.searched_s > swap_s + 0.1, in_flight=1)
    assert {(words, None) for at_s, words, _ in field.reads if at_s > swap_s + 0.05} == identities(tags[10:])
    assert len(field.walker.known) == 20


def test_a_tag_that_returns_is_not_walked_again():
    tags = stock(3, products=3)
    field = Field(tags, once=False).run(lambda field: len(field.found) == 3)
    field.tags = tags[1:]
    field.run(lambda field: len(field.walker.known) == 2 and field.walker.quiet_sweeps > 2)
    field.tags, back_s = tags, field.air_s
    assert field.run(lambda field: len(field.walker.known) == 3, in_flight=1).air_s - back_s < 0.15


def test_a_crowd_with_one_epc_is_read():
    assert len(Field([Tag("0" * 24) for _ in range(40)]).run_until_quiet().reads) == 1


@pytest.mark.parametrize(
    ("actions", "expected"),
    [((0, 2), {"C000"}), ((0, 1), {"4000", "8000", "C000"}), ((4, 5), {"0000"}), ((1, 3), {"4000", "8000"})],
)
def test_filters_choose_the_tags(actions, expected):
    tags = [Tag(f"{k:04X}", user=user) for k, user in enumerate(("0000", "4000", "8000", "C000"))]
    filters = [Filter("user", pointer, "1", action) for pointer, action in enumerate(actions)]
    wanted = [tag for tag in tags if any(tag.banks["user"] == hex_to_bits(user) for user in expected)]
    assert Field(tags, filters=filters, deaf=0.03).run_until_quiet().found == identities(wanted)


def test_every_rate_and_tari_has_a_ladder_that_the_standard_allows():
    for rate_hz, tari_us, blf_hz in product((4e5, 1e6, 2.4e6, 2e7), (0, 6.25, 12.5, 25), (None, 80e3)):
        links = Ladder(base_link(rate_hz, rate_hz, tari_us * 1e-6, blf_hz)).links
        assert links[0].tari_s >= max(tari_us * 1e-6, 10 / rate_hz) * 0.999
        assert links[0].blf_hz == blf_hz or (blf_hz is None and rate_hz >= 6 * links[0].blf_hz)
        assert [link.reply_s(16) for link in links] == sorted({link.reply_s(16) for link in links})
