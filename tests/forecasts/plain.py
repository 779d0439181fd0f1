"""Made-up weekly counts, and plain arithmetic by which tests restate the trend's rules one week at a time."""

from math import isnan, nan, tanh

import numpy as np


def made_up_counts(weeks, typical, seed):
    """Return one region's Poisson counts around a yearly wave, with some noise of its own."""
    rng = np.random.default_rng(seed)
    logs = 1.5 * np.sin(2 * np.pi * np.arange(weeks) / 52) + rng.normal(0, 0.15, weeks)
    return rng.poisson(typical * np.exp(logs)).astype(float)


def at(values, week):
    """Return a week's value, or NaN outside the history."""
    return values[week] if 0 <= week < len(values) else nan


def or_zero(value):
    return 0.0 if isnan(value) else value


def known(values):
    return [value for value in values if not isnan(value)]


def bent(value, limit=0.9):
    return limit * tanh(or_zero(value) / limit)


def recent_sums(values, decay):
    """Return the sum of the known values up to each week, each faded by `decay` for every week of its age."""
    sums = []
    total = 0.0
    for value in values:
        total = decay * total + or_zero(value)
        sums.append(total)
    return sums


def recent_counts(values, decay):
    return recent_sums([float(not isnan(value)) for value in values], decay)


def recent_means(values, decay, prior=None):
    """Return the faded mean up to each week, or 0 of nothing. A prior counts as one more week."""
    pairs = zip(recent_sums(values, decay), recent_counts(values, decay), strict=True)
    if prior is not None:
        return [(total + prior) / (count + 1) for total, count in pairs]
    return [total / count if count else 0.0 for total, count in pairs]


def pooled(weeks, by_region, prior_precision=30):
    """Return each week's mean over the regions that reported and have a value, weighted by their precision."""
    regions = list(zip(weeks.reported.tolist(), weeks.noise.tolist(), by_region, strict=True))
    means = []
    for week in range(weeks.reported.shape[1]):
        total = 0.0
        precision = prior_precision
        for reported, noise, values in regions:
            if not isnan(reported[week]) and not isnan(values[week]):
                total += values[week] / (noise[week] + 0.03)
                precision += 1 / (noise[week] + 0.03)
        means.append(total / precision if precision else 0.0)
    return means


def assert_close(actual, expected, name=""):
    """Allow only for the weight of 1e-9 by which the package makes the mean of nothing 0."""
    assert np.shape(actual) == np.shape(expected), name
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-7, err_msg=name)
