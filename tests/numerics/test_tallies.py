import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mi_copula._base.seeds import generators
from mi_copula._base.tallies import count_below, tally

NUMBERS = st.lists(st.integers(-60, 60).map(float) | st.floats(allow_nan=False), max_size=130)


@given(NUMBERS, st.booleans())
def test_a_tally_is_numpys(values, in_order):
    values = np.array(sorted(values) if in_order else values)
    for ours, theirs in zip(tally(values), np.unique(values, return_counts=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@given(NUMBERS, NUMBERS, st.booleans())
def test_counts_below_are_numpys_places(edges, values, or_equal):
    expected = np.searchsorted(sorted(edges), values, "right" if or_equal else "left")
    np.testing.assert_array_equal(count_below(np.sort(edges), np.array(values), or_equal), expected)


def test_a_part_of_a_stream_owes_nothing_to_those_before_it():
    whole = [rng.random(k + 1)[0] for k, rng in enumerate(generators(1, (2,), range(6)))]
    assert [rng.random() for rng in generators(1, (2,), range(3, 6))] == whole[3:]
    assert len(set(whole)) == 6
