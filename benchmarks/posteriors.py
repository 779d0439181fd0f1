"""The benchmark posteriors as a modeller would write them, sharing no code with calibrate.

`xp` is NumPy or jax.numpy. Points are unbounded, in the order of calibrate's free parameters.
"""

import csv
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import helmert

DATA = Path(__file__).parents[1] / "data"
SHARED = Path(__file__).parents[2] / "shared"


def column(file, name, dates="date"):
    with (DATA / file).open(encoding="utf-8-sig") as stream:
        return {row[dates]: float(row[name]) for row in csv.DictReader(stream) if row[name]}


def lognormal(log_value, median, sigma):
    return -0.5 * ((log_value - np.log(median)) / sigma) ** 2


def walk(knots, sd):
    """Each day's log-level, about their mean, for one unit of each shock."""
    size = len(knots) - 1
    levels = np.vstack([np.zeros(size), np.tril(np.ones((size, size))) * np.sqrt(np.diff(knots) / 7)])
    daily = np.array([np.interp(np.arange(knots[-1] + 1), knots, each) for each in levels.T]).T
    return sd * (daily - daily.mean(axis=0))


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
        self.walk = walk([0, *range(5, 38, 4)], 0.4)
        self.weekdays = 0.08 * np.sqrt(7 / 6) * helmert(7).T

    def log_posterior(self, u, xp, gammaln, integrate):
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


class LongIndia:
    days, step, population, births = 407, 1.0, 1380004385, 65937.74
    logits = (1, 3)
    walk, weekdays = walk([0, *range(8, 408, 7)], 0.2), 0.1 * np.sqrt(7 / 6) * helmert(7).T

    @cached_property
    def cases(self):
        reports = column(SHARED / "data/who/daily_2023-06_India.csv", "New_cases", "Date_reported")
        return np.array([count for day, count in reports.items() if "2021-02-01" < day <= "2022-03-15"])

    def log_posterior(self, u, xp, gammaln, integrate):
        p, reported = 1 / (1 + xp.exp(-u[1])), 1 / (1 + xp.exp(-u[3]))
        p, nu, sigma, gamma, exposed = scalars(xp, (p, *(xp.exp(u[row]) for row in (2, 4, 5, 6))))
        priors = {0: (0.4, 0.7), 2: (0.002, 1), 4: (0.3, 0.2), 5: (0.25, 0.2), 6: (1e6, 1), 7: (0.15, 0.9)}
        prior = sum(lognormal(u[row], *each) for row, each in priors.items()) - 0.5 * xp.sum(u[8:] ** 2)
        prior += xp.log(p * (1 - p)) + lognormal(xp.log(reported), 0.04, 0.3) + xp.log(1 - reported)
        effects, contact = xp.exp(self.weekdays @ u[8:14]), scalars(xp, xp.exp(u[0] + self.walk @ u[14:]))
        mu = self.births / self.population

        def change(t, y):
            s, v, e, i, q, r = y[:6]
            force = between_days(xp, contact, t) * (i + 0.1 * q) / (s + v + e + i + q + r)
            return (
                (1 - p) * self.births + 0.003 * r - (force + mu + nu) * s,
                p * self.births + nu * s - (0.7 * force + mu) * v,
                force * (s + 0.7 * v) - (sigma + mu) * e,
                sigma * e - (gamma + 0.00025 + mu) * i,
                0.95 * gamma * i - (0.14325 + mu) * q,
                0.05 * gamma * i + 0.143 * q - (0.003 + mu) * r,
                sigma * e,
            )

        infected = exposed, exposed * sigma / gamma, exposed * sigma * 0.95 / 0.143
        start = (0.8 * self.population - sum(infected), 0.0, *infected, 0.2 * self.population, 0.0)
        weekday = (effects / xp.mean(effects))[np.arange(1, 408) % 7]  # 1 February was a Monday
        expected = reported * weekday * xp.diff(integrate(change, start)[:, 6])
        return prior + negative_binomial(xp, gammaln, self.cases, expected, xp.exp(-2 * u[7]))


LONG = str(SHARED / "contract" / "india-2021-22.toml")
POSTERIORS = {
    "boarding-school": BoardingSchool(),
    "india-omicron-constant": India(varying=False),
    "india-omicron": India(varying=True),
    LONG: LongIndia(),
}
