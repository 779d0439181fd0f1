"""The signals and their weights in trend.toml must match, name for name."""

from dataclasses import replace

import numpy as np
import pytest

from calibrate.forecasts.trend import evidence, signal_weights, trend_quantiles
from calibrate.series.series import Series
from tests.helpers import day


@pytest.fixture(params=["alone", "following"])
def level_evidence(request):
    dates = np.datetime64(day(0)) + 7 * np.arange(-19, 1)
    series = Series("deaths", "own", "count", dates, np.full(20, 500.0), np.full(20, 7))
    leading = series if request.param == "following" else None
    gathered = evidence(series, leading, None, day(0), 4, None)
    assert gathered.kind == request.param
    return gathered


def test_the_bundled_weights_match_the_signals(level_evidence):
    assert trend_quantiles(level_evidence)[-1, :, 11] == pytest.approx(500, rel=1e-3)


def test_a_signal_without_weights_is_an_error(level_evidence):
    names = (*level_evidence.names, "rainfall")
    with pytest.raises(ValueError, match=r"without weights: \['rainfall'\].*without signals: \[\]"):
        trend_quantiles(replace(level_evidence, names=names))


def test_weights_without_a_signal_are_an_error(level_evidence):
    names = tuple(name for name in level_evidence.names if name != "silence")
    with pytest.raises(ValueError, match=r"without weights: \[\].*without signals: \['silence'\]"):
        trend_quantiles(replace(level_evidence, names=names))


def test_a_misspelt_signal_is_named_with_both_spellings(level_evidence):
    names = tuple(name.replace("silence", "silense") for name in level_evidence.names)
    with pytest.raises(ValueError, match=r"\['silense'\].*\['silence'\]"):
        trend_quantiles(replace(level_evidence, names=names))


def test_weights_follow_the_order_of_the_signals_and_not_of_the_file():
    weights = signal_weights({"second": [3, 4], "first": [1, 2]}, ["first", "second"])
    assert weights.tolist() == [[1, 2], [3, 4]]
