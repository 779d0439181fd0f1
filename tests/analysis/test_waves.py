"""The rules in docs/r0.md for waves and for the days of R0, on paths whose answers can be read off."""

import numpy as np
import pytest

from calibrate.analysis.derived import Period
from calibrate.analysis.waves import find_waves, highest_period


@pytest.mark.parametrize(
    ("infections", "waves"),
    [
        ([1, 2, 4, 3, 1, 0.9, 2.5, 2], [(0, 2), (5, 6)]),
        ([5, 4, 3, 6.1, 4, 3, 6.1], [(2, 3), (5, 6)]),
        ([1, 4, 2.1, 8, 7], [(0, 3)]),  # they do not halve in between
        ([1, 1.9, 1, 0.9, 1.9, 0.9, 1.2], [(3, 4)]),  # they double only once
        ([1, 1.3, 1, 1.6, 1.1, 1.5], [(2, 3)]),  # with no doubling, the largest rise stands in
        ([1, 1.9, 1.4, 2.5, 1.8], [(0, 3)]),
        ([1, 1.6, 1.25, 1.2, 1.7], [(0, 1)]),
        ([1, 1.25], [(0, 1)]),
        ([1, 1.24], []),
        ([3, 2, 1], []),
        ([1, 1, 4, 4], [(0, 2)]),  # from the first of its lowest ticks to the first of its highest
        ([1, 2, 1, 4], [(0, 1), (2, 3)]),  # just doubling and halving is enough
    ],
)
def test_a_wave_is_a_doubling_from_a_trough_to_a_peak(infections, waves):
    growth = np.diff(np.log(infections), prepend=np.log(infections[0]))
    assert [(wave.first, wave.last) for wave in find_waves(growth[:, None])] == waves


@pytest.mark.parametrize(("falling", "count"), [(1, 1), (2, 0)])
def test_a_wave_must_have_grown_in_39_draws_of_40(falling, count):
    growth = np.full((4, 40), 0.25)
    growth[:, :falling] = 0
    growth[:, -1] = 1e-3
    assert len(find_waves(growth)) == count


def test_a_wave_ends_with_the_last_week_of_at_least_half_the_fastest_growth():
    # The fastest week grows by 7, and the last to grow by 3.5 has two fast ticks and five slow ones.
    growth = np.array([-0.1] * 3 + [1] * 10 + [0.3125] * 10)
    assert find_waves(growth[:, None]) == [Period(2, 17)]
    growth = np.array([1] * 7 + [0.5] * 7 + [0.25] * 7)
    assert find_waves(growth[:, None]) == [Period(0, 13)]


def plateau(shoulder, draws=1):
    """Logarithms of 1 at ticks 10 to 16, `shoulder` at 17 to 29, and -9 elsewhere."""
    logs = np.full((40, draws), -9.0)
    logs[10:17] = 1
    logs[17:30] = shoulder
    return np.exp(logs)


@pytest.mark.parametrize(("shoulder", "last"), [(0.99, 23), (0.7, 19), (0.6, 18), (0.3, 17), (0.1, 16)])
def test_the_best_week_is_lengthened_up_to_a_fortnight_while_its_mean_is_within_a_tenth(shoulder, last):
    # With k more ticks, the mean falls by (1 - shoulder) k / (7 + k).
    assert highest_period(plateau(shoulder), Period(3, 39)) == Period(10, last)


@pytest.mark.parametrize(("level_draws", "last"), [(1, 16), (2, 23)])
def test_a_longer_period_is_refused_only_if_it_is_lower_in_39_draws_of_40(level_draws, last):
    shoulders = np.where(np.arange(40) < level_draws, 1, 0)
    assert highest_period(plateau(shoulders, 40), Period(0, 39)) == Period(10, last)


def test_the_period_stays_within_its_bounds():
    assert highest_period(plateau(0), Period(20, 23)) == Period(20, 23)


def test_a_tick_with_no_transmission_is_avoided():
    path = np.array([0.5] * 7 + [0] + [0.6] * 7)
    assert highest_period(path[:, None], Period(0, 14)) == Period(8, 14)
