import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftgr_mpi.base import seeded
from ftgr_mpi.base.node_sets import Scattered, Span, block_bounds, count, flags_of, range_ends_of


@given(st.integers(1, 200), st.integers(1, 9))
def test_blocks_are_contiguous_and_even(n, ranks):
    bounds = block_bounds(n, ranks)
    assert (bounds[0], bounds[-1]) == (1, n + 1)
    assert np.ptp(np.diff(bounds)) <= 1


@given(st.integers(1, 200), st.integers(0, 200), st.data())
def test_packed_sets_round_trip(start, size, data):
    span = Span(start, start + size)
    flags = np.array(data.draw(st.lists(st.booleans(), min_size=size, max_size=size)), dtype=bool)
    bits = span.pack_flags(flags)
    assert span.members(bits).tolist() == span.nodes()[flags].tolist()
    assert np.array_equal(span.pack(span.members(bits)), bits)
    assert count(span.everyone()) == size
    assert np.array_equal(span.range_ends(bits), range_ends_of(span.members(bits)))
    assert np.array_equal(flags_of(span.range_ends(bits), span.start, span.stop), flags)
    assert np.array_equal(span.pack_ranges(span.ranges(bits)), bits)
    if size:
        below = Scattered(span, bits).count_below(np.arange(span.start, span.stop + 1))
        assert below.tolist() == [0, *flags.cumsum()]
    assert span.first(bits) == [*span.members(bits), span.stop][0]


@pytest.mark.parametrize("fraction", [0, 0.01, 0.3, 0.5, 0.9, 1])
def test_a_sample_has_its_size_and_ignores_the_block(fraction):
    whole, part = Span(1, 100_001), Span(777, 5000)
    chosen = whole.members(seeded.sample(whole, fraction, seed=4, sender=9))
    assert len(chosen) == pytest.approx(fraction * whole.size, abs=600)
    inside = chosen[(chosen >= part.start) & (chosen < part.stop)]
    assert np.array_equal(part.members(seeded.sample(part, fraction, seed=4, sender=9)), inside)
