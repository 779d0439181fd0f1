"""The benchmark posteriors as a modeller would write them, sharing no code with calibrate.

`xp` is NumPy or jax.numpy. Points are unbounded, in the order of calibrate's unknowns.
"""

import csv
from pathlib import Path

import numpy as np
from scipy.linalg import helmert

DATA = Path(__file__).parents[1] / "data"


def column(file, name):
    with (DATA / file).open() as stream:
        return {row["date"]: float(row[name]) for row in csv.DictReader(stream) if row[name]}


def negative_binomial(xp, gammaln, observed, mean, size):
    mean = xp.maximum(mean, 1e-12)
    odds = observed * xp.log(mean) + size * xp.log(size) - (observed + size) * xp.log(mean + size)
    return xp.sum(gammaln(observed + size) - gammaln(size) + odds)


def scalars(xp, values):
    """Python's floats, whose arithmetic is several times quicker than NumPy's in a right-hand side."""
    return [float(value) for value in values] if xp is np else values


def between_days(xp, daily, t):
    if xp is not np:
        return xp.interp(t, xp.arange(len(daily)), daily)
    day = min(int(t), len(daily) - 2)
    return daily[day] + (t - day) * (daily[day + 1] - daily[day])


class BoardingSchool:
    logits, days, step = (), 14, 0.25
    in_bed = np.array(list(column("boarding-school.csv", "in_bed").values()))

    def log_posterior(self, u, xp, gammaln, integrate):
        beta, gamma, inverse_size = scalars(xp, xp.exp(u))

        def change(t, y):
            infections = beta * y[0] * y[1] / 763
            return -infections, infections - gamma * y[1]

        infected = integrate(change, (762.0, 1.0))[1:, 1]
        prior = -0.5 * (beta - 2) ** 2 - 2 * (gamma - 0.4) ** 2 - 5 * inverse_size + xp.sum(u)
        return prior + negative_binomial(xp, gammaln, self.in_bed, infected, 1 / inverse_size)


class India:
    days, step, population, births = 37, 1.0, 1380004385, 65937.74
    cases = np.diff(list(column("india-omicron.csv", "cumulative_cases").values())[6:44])
    vaccinations = np.diff(list(column("india-omicron.csv", "fully_vaccinated").values())[1:7])
    logits = (1, 3)  # p and the reported share

    def __init__(self, varying):
        self.varying = varying
        knots = np.array([0, *range(5, 38, 4)])
        levels = np.vstack([np.zeros(9), np.tril(np.ones((9, 9))) * np.sqrt(np.diff(knots) / 7)])
        daily = np.array([np.interp(np.arange(38), knots, each) for each in levels.T]).T
        self.walk = 0.4 * (daily - daily.mean(axis=0))
        self.weekdays = 0.08 * np.sqrt(7 / 6) * helmert(7).T

    def log_posterior(self, u, xp, gammaln, integrate):
        def lognormal(log_value, median, sigma):
            return -0.5 * ((log_value - np.log(median)) / sigma) ** 2

        b, nu, exposed = xp.exp(u[0]), xp.exp(u[2]), xp.exp(u[4])
        p, reported = 1 / (1 + xp.exp(-u[1])), 1 / (1 + xp.exp(-u[3]))
        prior = (
            lognormal(u[0], 0.4, 0.7) + xp.log(p * (1 - p)) + lognormal(u[2], 0.005, 1) + xp.log(1 - reported)
        )
        if self.varying:
            infectious, log_noise, weeks = exposed * 0.3 / 0.25, u[5], 5
            prior += (
                lognormal(xp.log(reported), 0.033, 0.37) + lognormal(u[4], 7e5, 1) - 0.5 * xp.sum(u[6:] ** 2)
            )
            effects, contact = xp.exp(self.weekdays @ u[6:12]), scalars(xp, b * xp.exp(self.walk @ u[12:]))
            reported = reported * (effects / xp.mean(effects))[np.arange(37) % 7]  # 20 December was a Monday
        else:
            infectious, log_noise, weeks = xp.exp(u[5]), u[6], 3
            prior += (
                lognormal(xp.log(reported), 0.02, 1.2) + lognormal(u[4], 5e5, 1.5) + lognormal(u[5], 5e5, 1.5)
            )
        mu, (b, p, nu) = self.births / self.population, scalars(xp, (b, p, nu))

        def change(t, y):
            s, v, e, i, q, r = y[:6]
            force = (
                (between_days(xp, contact, t) if self.varying else b)
                * (i + 0.1 * q)
                / (s + v + e + i + q + r)
            )
            return (
                (1 - p) * self.births + 0.003 * r - (force + mu + nu) * s,
                p * self.births + nu * s - (0.7 * force + mu) * v,
                force * (s + 0.7 * v) - (0.3 + mu) * e,
                0.3 * e - (0.25025 + mu) * i,
                0.2375 * i - (0.14325 + mu) * q,
                0.0125 * i + 0.143 * q - (0.003 + mu) * r,
                0.3 * e,
                p * self.births + nu * s,
            )

        isolated = infectious * 0.2375 / 0.143
        susceptible = self.population - 546225417 - exposed - infectious - isolated
        path = integrate(change, (susceptible, 546225417.0, exposed, infectious, isolated, 0.0, 0.0, 0.0))
        misfit = xp.log(xp.diff(path[1::7, 7])[:weeks] / self.vaccinations[:weeks]) / 0.15
        cases = negative_binomial(
            xp, gammaln, self.cases, reported * xp.diff(path[:, 6]), xp.exp(-2 * log_noise)
        )
        return prior + lognormal(log_noise, 0.15, 0.9) + cases - 0.5 * xp.sum(misfit**2)


POSTERIORS = {
    "boarding-school": BoardingSchool(),
    "india-omicron-constant": India(varying=False),
    "india-omicron": India(varying=True),
}
