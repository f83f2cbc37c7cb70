import pytest

from ftgr_mpi.base.statistics import share_with_interval, wilson_interval


@pytest.mark.parametrize(("count", "total"), [(1, 29), (15, 148), (81, 263), (32, 200)])
def test_each_end_of_the_interval_is_1_96_standard_errors_from_the_share(count, total):
    low, high = wilson_interval(count, total)
    assert low < count / total < high
    for end in (low, high):
        standard_error = (end * (1 - end) / total) ** 0.5
        assert abs(count / total - end) / standard_error == pytest.approx(1.96, abs=1e-3)


def test_the_interval_is_not_empty_at_either_end():
    assert wilson_interval(0, 20) == (0, pytest.approx(0.1611, abs=1e-4))
    assert wilson_interval(20, 20) == (pytest.approx(0.8389, abs=1e-4), 1)
    assert wilson_interval(0, 0) == (0, 1)


def test_a_share_is_not_rounded_to_none_or_all():
    assert share_with_interval(32, 200) == "16% (95% confidence: 11.6% to 21.7%)"
    assert share_with_interval(1, 10**7).startswith("0.00001% ")
    assert share_with_interval(99_999, 100_000).startswith("99.999% ")
    assert share_with_interval(5, 5).startswith("100% ")
