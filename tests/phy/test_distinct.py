import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.phy import distinct


@given(st.lists(st.text("0123456789ABCDEF", max_size=3)))
def test_counts_exactly(keys):
    counter = distinct.Distinct()
    for key in keys:
        counter.add(key)
    assert len(counter) == len(set(keys))


def test_estimates_once_it_is_full(monkeypatch):
    monkeypatch.setattr(distinct, "_SLOTS", 4096)
    counter = distinct.Distinct()
    for key in [*range(20_000)] * 2:
        counter.add(str(key))
    assert len(counter) == pytest.approx(20_000, rel=0.08)
