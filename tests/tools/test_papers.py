import numpy as np
import pytest

from reader.phy.detectors import NAMES
from tools.papers import aligned, aloha, delay, miller, precision, separate
from tools.papers.reference import REFERENCES
from tools.papers.trials import detect


def test_every_published_detector_has_a_reference():
    assert set(REFERENCES) == set(NAMES) - {"auto", "single"}


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("name", [name for name in REFERENCES if name != "bigroup"])
def test_fixed_point_costs_under_0_3_db(name, known):
    assert precision.loss_db(name, known, 60) < 0.3


def test_bigroup_in_fixed_point_costs_under_0_3_db():
    assert precision.loss_db("bigroup", False, 60) < 0.3


def test_viterbi_is_joint_2t_when_there_is_no_delay():
    rng = np.random.default_rng(0)
    slots = [delay.draw_slot(3, 0, rng) for _ in range(100)]
    assert all(detect("delay-viterbi", slot, True) == detect("delay-joint-2t", slot, True) for slot in slots)


@pytest.mark.parametrize(("late", "clusters"), [(0, 4), (25, 4), (12.5, 6), (37.5, 6), (8, 8)])
def test_the_delay_sets_the_number_of_clusters(late, clusters):
    assert delay.count_clusters(late) == clusters


def test_aligned_tags_follow_the_papers_equations():
    measured = aligned.measure(4, 1000, methods=(1, 3))
    assert measured == pytest.approx(np.array([aligned.theory(4, 1), aligned.theory(4, 3)]), rel=0.15)


def test_a_second_antenna_lowers_the_errors_of_zero_forcing():
    one, two = separate.rayleigh_rates(15, 400, ("iq-zf", "dual-zf"))
    assert two < one / 3


def test_noncoherent_detection_bears_an_offset_better():
    ideal, estimated, noncoherent = miller.error_rates(np.array([7]), 25, 200)[0]
    assert ideal < noncoherent < estimated / 2


def test_the_best_frames_are_those_of_table_ii():
    assert [aloha.best_frame_ratio(m) for m in (1, 2, 3, 4)] == pytest.approx([1, 0.707, 0.550, 0.452], abs=1e-3)
