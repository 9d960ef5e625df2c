"""Whole inventories where tags are weak or the air is not clean."""

import pytest

from tests.support.rooms import inventory, room


def test_two_tags_that_draw_one_rn16_are_both_read():
    outcome = inventory(room(2, twins=True), q=0, fixed_q=True)
    assert outcome.complete and outcome.summary.reads == 2


@pytest.mark.parametrize("latency_us", [200, 800])
def test_weak_tags_cost_few_deadlines(latency_us):
    outcome = inventory(room(30, noise_dbm_hz=-112, latency_us=latency_us), duration_s=1.2, rate_hz=1e6)
    assert outcome.summary.failures["epc_crc"] >= 2 and outcome.faults == {}


def test_auto_finds_a_link_clear_of_the_phase_noise_and_the_note_names_it():
    fixed, chosen = (
        inventory(room(30, air="phase-noise,leak=45"), duration_s=1.2, **link)
        for link in ({}, {"blf_hz": None, "encoding": "auto"})
    )
    assert len(fixed.epcs) < len(chosen.epcs) >= 29
    assert any("phase noise costs" in note for note in fixed.notes)


def test_in_clean_air_auto_takes_a_quick_link_and_says_nothing():
    outcome = inventory(room(30), blf_hz=None, encoding="auto")
    assert outcome.complete and outcome.notes == []
    assert all(read.encoding == "fm0" and read.blf_hz > 120e3 for read in outcome.reads)
