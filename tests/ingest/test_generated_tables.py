"""One known series, written into tables of many shapes. It comes back, or a refusal names the cause."""

import calendar
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.common.errors import InputError
from calibrate.series.selection import read_series


def weeks(last_weekday):
    return [
        (end - timedelta(6), end)
        for end in (date(2020, 11, 2) + timedelta(last_weekday + 7 * n) for n in range(24))
    ]


def mmwr(end):
    """A week belongs to the year of its Wednesday."""
    middle = end - timedelta(3)
    return middle.year, (middle.timetuple().tm_yday - 1) // 7 + 1


DAYS = [(day, day) for day in (date(2021, 2, 20) + timedelta(n) for n in range(24))]
MONTHS = [
    (date(y, m, 1), date(y, m, calendar.monthrange(y, m)[1])) for y in (2019, 2020) for m in range(1, 13)
]
ISO, MMWR = weeks(6), weeks(5)
# The periods, their columns, and the option that a user would give if asked.
TIMES = {
    "day": (DAYS, lambda a, b: {"date": b}, {}),
    "day first": (DAYS, lambda a, b: {"Report date": f"{b:%d/%m/%Y}"}, {}),
    "three columns": (DAYS, lambda a, b: {"year": b.year, "month": b.month, "day": b.day}, {}),
    "iso": (ISO, lambda a, b: {"yearweek": f"{b:%G-W%V}"}, {}),
    "iso in two": (ISO, lambda a, b: {"Year": f"{b:%G}", "Week": int(f"{b:%V}")}, {"weeks": "iso"}),
    "mmwr": (MMWR, lambda a, b: {"epiweek": "{}{:02}".format(*mmwr(b))}, {"weeks": "mmwr"}),
    "mmwr in two": (MMWR, lambda a, b: dict(zip(("MMWR_YEAR", "MMWR_WEEK"), mmwr(b), strict=True)), {}),
    "week ending": (MMWR, lambda a, b: {"week_ending": b}, {}),
    "week starting": (ISO, lambda a, b: {"Week commencing": a}, {}),
    "numbered start": (MMWR, lambda a, b: {"date": a, "week": mmwr(b)[1]}, {}),
    "span": (MMWR, lambda a, b: {"start_date": a, "end_date": b, "Year": a.year}, {}),
    "month": (MONTHS, lambda a, b: {"month": f"{a:%b %Y}"}, {}),
    "first of month": (MONTHS, lambda a, b: {"month": a}, {}),
}
STRATA = [
    ("", {"": 1.0}),
    ("age_group", {"0-14": 0.2, "15-64": 0.5, "65+": 0.3}),
    ("age", {"0-14": 0.2, "15+": 0.8, "total": None}),
    ("Sex", {"F": 0.5, "M": 0.5, "Both sexes": None}),
    ("group", {"nurses": 0.1, "old": 0.4, "all": None}),
    ("pathogen", {"RSV": 3.0, "flu": None}),
]
EXTRAS = {
    "id": lambda row, value: row + 1,
    "source": lambda row, value: "ministry",
    "notes": lambda row, value: "late" if row % 7 == 0 else "",
    "rate_per_100k": lambda row, value: round(value / 330, 2),
    "lat": lambda row, value: -9.19,
    "continent": lambda row, value: "America",
}


def rows_of(periods, columns, values, stratum, versions, regions):
    heading, shares = stratum
    for version, scale in versions:
        for region, factor in regions:
            for period, value in zip(periods, values * factor // scale, strict=True):
                parts = {
                    label: value if share is None else int(value * share) for label, share in shares.items()
                }
                if None not in shares.values():
                    parts[next(iter(parts))] += value - sum(parts.values())
                for label, part in parts.items():
                    labels = {"as_of": version, "country": region, heading: label}
                    yield columns(*period) | {key: each for key, each in labels.items() if each}, part


@settings(max_examples=250)
@given(
    time=st.sampled_from(sorted(TIMES)),
    stratum=st.sampled_from(STRATA),
    versions=st.sampled_from([[("", 1)], [("2022-01-03", 2), ("2022-01-10", 1)]]),
    regions=st.sampled_from([[("", 1)], [("Peru", 1)], [("Chile", 3), ("Peru", 1)]]),
    measure=st.sampled_from(["cases", "new_cases", "value", "cumulative_cases", "totals as cases"]),
    extras=st.sets(st.sampled_from(sorted(EXTRAS))),
    seed=st.integers(0, 1000),
)
def test_a_known_series_comes_back_or_is_asked_about(
    tmp_path_factory, time, stratum, versions, regions, measure, extras, seed
):
    periods, columns, answers = TIMES[time]
    rng = np.random.default_rng(seed)
    counts = 20 + rng.negative_binomial(
        20, 20 / (20 + 300 * np.exp(-(((np.arange(24) - rng.uniform(6, 18)) / 6) ** 2)))
    )
    is_total = measure in ("cumulative_cases", "totals as cases")
    rows = rows_of(periods, columns, counts.cumsum() if is_total else counts, stratum, versions, regions)
    table = pd.DataFrame(
        labels | {measure.split()[-1]: value} | {name: EXTRAS[name](row, value) for name in sorted(extras)}
        for row, (labels, value) in enumerate(rows)
    )
    path = tmp_path_factory.getbasetemp() / "generated.csv"
    table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])].to_csv(path, index=False)
    try:
        found = read_series(path, "Peru", "cases")
    except InputError as refusal:
        answers = (
            answers
            | {"cumulative": is_total}
            | ({"where": "pathogen=flu"} if stratum[0] == "pathogen" else {})
        )
        named = {key: value for key, value in answers.items() if re.search(f"--{key}", str(refusal))}
        assert named, refusal
        found = read_series(path, "Peru", "cases", **named)
    assert found["value"].tolist() == counts[int(is_total) :].tolist()
    covered = [
        (end.date() - timedelta(days - 1), end.date())
        for end, days in zip(found["date"], found["days"], strict=True)
    ]
    assert covered == periods[int(is_total) :]
