"""Other people's tables: each kind of fault that was met, with its right answer."""

import pandas as pd
import pytest

from calibrate.common.errors import InputError
from calibrate.series.dataset import open_dataset
from calibrate.series.selection import read_series
from tests.helpers import FIXTURES

ONE_A_DAY = {"count_rows": True}
# File: region, series, options, then the values and the first and last dates.
CASES = {
    "linelist-age-read-as-cases": (None, None, ONE_A_DAY, [1] * 5, "2023-03-01", "2023-03-05"),
    "linelist-refused-as-conflict": (None, None, ONE_A_DAY, [3, 4, 3], "2023-03-01", "2023-03-03"),
    "linelist-missing-onset": (None, None, ONE_A_DAY, [1, 1, 1], "2023-03-01", "2023-03-03"),
    "region-relabelled-wide": ("Togo", "cases", {}, [2, 1, 4, 1], "2023-03-02", "2023-03-05"),
    "region-column-constant-wins": ("Lombardia", None, {}, [50, 51, 52], "2023-03-01", "2023-03-03"),
    "us-state-code": ("CA", "cases", {}, [50, 51, 52], "2023-03-01", "2023-03-15"),
    "period-stated-but-ignored": (None, None, {}, [40, 55, 48, 70, 52], "2023-01-07", "2023-08-05"),
    "week-start-not-shifted": (None, None, {}, [40, 55, 48, 70], "2023-01-07", "2023-01-28"),
    "week-start-start_date": (None, None, {}, [40, 55, 48, 70], "2023-01-08", "2023-01-29"),
    "monthly-dated-first": (None, None, {}, [310, 280, 420, 300], "2023-01-31", "2023-04-30"),
    "epiweek-yyyy-ww-read-as-months": (None, None, {}, [40, 55, 48, 70, 66, 81, 59, 50], "2023-01-08", "2023-02-26"),
    "epiweek-year-week-columns": (None, None, {"weeks": "mmwr"}, [900, 950, 870], "2022-12-24", "2023-01-07"),
    "epiweek-yyyyww": (None, None, {}, [40, 55, 48], "2023-12-23", "2024-01-06"),
    "time-years": (None, None, {}, [300, 820, 210], "2001-12-31", "2003-12-31"),
    "strata-indicators-spliced": (None, "hospitaladmissions", {}, [25, 31, 22], "2023-01-29", "2023-02-12"),
    "strata-two-columns": ("Peru", "ILI", {}, [28, 38, 48], "2023-01-08", "2023-01-22"),
    "strata-age-not-named": ("Peru", None, {}, [30, 33, 36], "2023-03-01", "2023-03-03"),
    "strata-population-of-subgroup": ("Peru", None, {}, [900, 1800], "2024-04-01", "2024-07-01"),
    "vintages-as_of": ("06", None, {}, [101, 111, 121], "2023-01-07", "2023-01-21"),
    "value-beside-rate": (None, "cases", {}, [50, 42, 61], "2023-03-01", "2023-03-15"),
    "jhu-province-equals-country_confirmed": ("Peru", None, {}, [1, 2, 4], "2020-01-22", "2020-01-24"),
    "json-nested-records": (None, None, {}, [100, 200, 300], "2023-03-01", "2023-03-03"),
}  # fmt: skip
# File, region, series, options, dates, and the sum over them.
REAL = [
    ("ILINet.csv", None, "ILITOTAL", {"weeks": "mmwr"}, ("2024-10-05",) * 2, 50_165),
    ("ecdc_ILIARIRates.csv.gz", "Belgium", "ILIconsultationrate", {}, ("2025-02-02",) * 2, 1241.2),
    ("flusight_time-series.csv.gz", "Alabama", None, {}, ("2024-11-02", "2025-04-19"), 7426),
    ("infodengue_fortaleza.csv", None, "casos", {}, ("2015-05-16",) * 2, 4081),
    ("opendengue_National_V1_3.zip", "Brazil", None, {}, (None, None), 35_663_175),
    ("ebola_althaus.csv", "Liberia", "cases", {}, (None, None), 1082 - 33),
    ("ebola_althaus.csv", None, "Guinea_Cases", {}, ("2014-08-20",) * 2, 607),
    ("us-states.csv", "New York", "cases", {}, (None, None), 44_634),
    ("us-states.csv", "Guam", "deaths", {}, (None, None), 1),
    ("dpc-covid19-ita-regioni.csv", "Lombardia", "nuovi_positivi", {}, (None, None), 170_520),
    ("COV_VAC_UPTAKE_2024.csv", "Albania", "vaccinated", {}, ("2025-01-01",) * 2, 3839),
    ("excel_time_series_covid19_confirmed_global.csv.gz", "India", "cases", {}, (None, None), 44_690_738),
    ("measles_yearly.csv", None, "cases", {}, ("1920-12-31",) * 2, 469_924),
]


def case(name):
    return next((FIXTURES / "tables").glob(f"{name}.*"))


@pytest.mark.parametrize("name", CASES)
def test_each_case_needs_only_the_options_that_its_message_names(name):
    region, series, options, values, first, last = CASES[name]
    for option in options:
        with pytest.raises(InputError, match=f"--{option.replace('_', '-')}"):
            read_series(case(name), region, series)
    table = read_series(case(name), region, series, **options)
    assert table["value"].tolist() == values
    assert table["date"].iloc[[0, -1]].tolist() == [pd.Timestamp(first), pd.Timestamp(last)]


@pytest.mark.parametrize(("file", "region", "series", "options", "dates", "total"), REAL)
def test_real_tables(shared, file, region, series, options, dates, total):
    table = read_series(
        shared / "data/tables" / file, region, series, start=dates[0], end=dates[1], **options
    )
    assert table["value"].sum() == total
    assert table["days"].max() <= 366


def test_periods_totals_versions_and_populations_of_the_cases():
    def days(name):
        return read_series(case(name))["days"].tolist()

    assert (set(days("rows-absent")), set(days("period-stated-but-ignored"))) == ({1}, {7})
    assert days("monthly-dated-first") == [31, 28, 31, 30]
    assert read_series(case("cumulative-flat-steps"))["value"].sum() == 5 - 1
    with pytest.raises(InputError, match="--cumulative"):
        read_series(case("cumulative-with-corrections"))
    assert read_series(case("vintages-as_of"), as_of="2023-01-21")["value"].tolist() == [
        100,
        110,
        120,
    ]
    assert open_dataset([case("strata-population-of-subgroup")]).population("Peru") > 30e6


def by_age(*labels, heading="age", value="cases", scale=1):
    rows = (
        f'2023-03-0{d},"{label}",{scale * (10 * n + d)}\n'
        for d in (1, 2)
        for n, label in enumerate(labels, 1)
    )
    return f"date,{heading},{value}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        (by_age("0-17", "18+", "All ages"), {}, [31, 32]),
        (by_age("0-17", "18+", "All ages"), {"where": ["age=0-17", "age=18+"]}, [32, 34]),
        (by_age("0-17", "18+", "All ages"), {"where": {"age": ["18+", "all ages"]}}, [31, 32]),
        (by_age("[0, 5)", "[5, 15)", heading="band"), {}, [32, 34]),
        (by_age("A", "B", heading="pathogen"), {"sum_over": "pathogen"}, [32, 34]),
        (by_age("1", "2", heading="ward"), {"where": "ward=02"}, [21, 22]),
        (
            "date,sex,cases\n"
            + "".join(f"2023-03-0{d},{s}\n" for d in "12" for s in ("f,4", "m,5", "Alla,9")),
            {},
            [9, 9],
        ),
        (
            by_age("0-17", "18+") + "2023-03-03,18+,9\n2023-03-04,18+,9\n2023-03-04,0-17,11\n",
            {},
            [32, 34, 20],
        ),
    ],
)
def test_strata_are_chosen_or_summed(opened, text, options, values):
    assert opened(text, **options).series(None).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (by_age("0-17", "18+", "65+"), "'18.' and '65.' overlap.*--where 'age=0-17'"),
        (by_age("0-17", "18+", value="rate"), "rates"),
        (by_age("0-17", "18+", scale=0.25), "fractions"),
        (
            by_age("flu", "RSV", heading="pathogen"),
            "column 'pathogen' has 'flu', 'RSV'.*--where pathogen=flu",
        ),
        (by_age("1", "2", heading="ward"), "column 'ward'"),
        (by_age("0-17", ""), "empty one may be their total"),
        (
            "id,onset,report,age\n1,2023-03-01,2023-03-04,7\n2,2023-03-02,2023-03-05,9\n",
            "--count-rows.*--date-column",
        ),
        ("year,week,pathogen,cases\n2023,1,A,1\n2023,1,B,2\n", "--weeks.*--where"),
        ("week,cases\n2023-W53,5\n2023-W52,6\n", "2023 has no ISO week 53"),
        ("season,week,cases\n2022/23,52,5\n2022/23,1,6\n", "no column gives their year"),
        ("date,sex,cases\n" + "2023-03-01,f,1\n" * 3 + "2023-03-02,m,1\n", "--count-rows"),
        ("week,cases\n1,5\n2,6\n", "no column gives their year"),
        ("start,end,cases\n" + "".join(f"2023-03-0{d},2023-03-1{d},5\n" for d in "1234"), "rolling sums"),
        ('[{"place": "A", "days": [{"date": "2023-03-01", "cases": 1}]}]', "nested: 'days'"),
        (b"PAR1\x15\x04\x15", "a Parquet file"),
        ("<?xml version='1.0'?><rows/>", "this is XML"),
    ],
)
def test_what_is_open_is_asked(opened, text, words):
    with pytest.raises(InputError, match=words):
        opened(text).series(None)


def test_a_subgroups_population_is_not_the_regions(opened):
    text = by_age("0-17", "18+").replace("date,", "country,date,").replace("\n2023", "\nPeru,2023")
    assert opened(text).population("Peru") > 30e6
    assert opened(text, where="age=18+").population("Peru") is None
    assert (
        opened(text.replace("age", "pathogen"), where="pathogen=18+").population("Peru") is None
    )  # they are ages
    rows = "".join(f"2023-03-0{d},{row}\n" for d in "12" for row in ("0-17,5,300", "18+,6,700"))
    assert opened("date,age,cases,population\n" + rows).population() == 1000
    assert opened("date,age,cases,population\n" + rows, where="age=18+").population() == 700


@pytest.mark.parametrize(
    ("heading", "labels", "last"),
    [
        ("week", ["2020-W52", "2020-W53"], "2021-01-03"),
        ("week", ["201452", "201453"], "2015-01-03"),  # only MMWR has it
        ("week", ["201452", "201501"], "2015-01-04"),  # so this is not MMWR
        ("MMWR week", ["2023/1", "2023/2"], "2023-01-14"),
        ("period", ["KW 01/2023", "KW 02/2023"], "2023-01-15"),
        ("period", ["2023-Q1", "2023-Q2"], "2023-06-30"),
        ("month", ["202301", "202302"], "2023-02-28"),
        ("year,month", ["2024,Jan", "2024,Feb"], "2024-02-29"),
        ("year,month,day", ["2024,1,31", "2024,2,1"], "2024-02-01"),
        ("date,week", ["2023-01-02,1", "2023-01-09,2"], "2023-01-15"),
        ("date,week", ["2023-01-08,1", "2023-01-15,2"], "2023-01-15"),
        ("from,to", ["2023-01-02,2023-01-09", "2023-01-09,2023-01-16"], "2023-01-15"),
    ],
)
def test_periods_in_their_usual_spellings(opened, heading, labels, last):
    text = f"{heading},cases\n" + "".join(f"{label},5\n" for label in labels)
    if labels[0].startswith("KW"):
        assert str(opened(text, weeks="iso").series(None).dates[-1]) == last
    else:
        assert str(opened(text).series(None).dates[-1]) == last


def test_a_year_is_not_added_to_its_months(opened):
    rows = "2023-01-01,2023-01-31,5\n2023-02-01,2023-02-28,6\n2023-01-01,2023-12-31,11\n"
    assert opened("start,end,cases\n" + rows).series(None).values.tolist() == [5, 6]


def test_regions_within_regions(opened):
    places = ("Ohio,Lake,1", "Ohio,Knox,2", "Utah,Lake,4", "Utah,,9")
    dataset = opened(
        "date,state,county,new_cases\n" + "".join(f"2023-03-0{d},{p}\n" for d in "12" for p in places)
    )
    assert dataset.regions == ["Knox", "Lake, Ohio", "Lake, Utah", "Utah"]
    assert [dataset.series(None, name).values[0] for name in ("OH", "Utah", "Lake, Utah")] == [3, 9, 4]
    assert dataset.population("Ohio") == 11_689_100
    with pytest.raises(InputError, match="no region 'Scotland'"):
        opened("date,geography,cases\n2023-03-01,England,5\n2023-03-02,England,6\n").series(None, "Scotland")


def test_a_line_list_is_counted_by_region_with_zeros_and_quotes_nobody(cli, write):
    rows = ["Ada,Bo,2023-03-01", "Eve,Kono,2023-03-01", "Ian,Bo,2023-03-04", "Uma,Bo,soon"] * 30 + [
        "Oz,Bo,1900-01-01"
    ]
    path = write("name,district,onset\n" + "\n".join(rows))
    assert read_series(path, count_rows=True)["value"].tolist() == [60, 0, 0, 30]
    assert read_series(path, "Kono", count_rows=True)["value"].tolist() == [30, 0, 0, 0]
    said = cli("data", path, "--count-rows").out
    assert "30 of 121 rows" in said and "over five years" in said
    assert not any(name in said + cli("data", path).err for name in ("Ada", "Uma", "soon"))
    dates = pd.DataFrame({"onset": pd.to_datetime(["2023-03-01", "2023-03-03"])})
    assert read_series(dates, count_rows=True)["value"].tolist() == [1, 0, 1]


def test_absent_rows_mean_what_the_user_says(daily):
    def reports(**options):
        series = daily([2, 1, None, None, 1, 2, 1], **options).series("cases")
        return series.values.tolist(), series.days.tolist()

    assert reports() == ([2, 1, 1, 2, 1], [1] * 5)
    assert reports(gaps="covered") == ([2, 1, 1, 2, 1], [1, 1, 3, 1, 1])
    assert reports(gaps="zero") == ([2, 1, 0, 0, 1, 2, 1], [1] * 7)


def test_a_change_from_daily_to_weekly_reports_is_no_gap(daily):
    series = daily([3, 2, 4, 3, 2, 4, 3, 3, *([None] * 6 + [9]) * 4]).series("cases")
    assert series.days.tolist() == [1] * 8 + [7] * 4


def test_censored_counts_have_bounds_that_add_up_and_read_back(cli, write):
    path = write("date,sex,cases\n2023-03-01,f,<5\n2023-03-01,m,7\n2023-03-02,f,6\n2023-03-02,m,8\n")
    out = cli("data", path, "--csv").out
    assert out.splitlines()[1:] == ["2023-03-01,,cases,9,1,7,11", "2023-03-02,,cases,14,1,,"]
    assert cli("data", write(out, "again.csv"), "--csv").out == out


def test_the_command_shows_each_columns_role(cli, write):
    text = "as_of,date,state,age,cases,remark\n" + "".join(
        f"2023-04-0{v},2023-03-0{d},Ohio,{age},{v},ok\n"
        for v in "12"
        for d in "12"
        for age in ("0-17", "18+")
    )
    lines = [line.split()[:2] for line in cli("data", write(text)).out.splitlines()]
    roles = {
        "version": "as_of",
        "time": "date",
        "region": "state",
        "stratum": "age",
        "measure": "cases",
        "ignored": "remark",
    }
    assert all([role, heading] in lines for role, heading in roles.items())
    assert ",4,1" in cli("data", write(text), "--csv").out
    assert ",2,1" in cli("data", write(text), "--csv", "--as-of", "2023-04-01").out


def test_a_total_that_goes_up_and_down_is_of_all_groups(daily):
    values = [80, 110, 96, 140, 132, 62]
    assert daily(values, "cases_total").series("cases").values.tolist() == values


def test_an_indicator_names_both_its_counts_and_its_totals(opened):
    rows = (
        f"2021-0{week},{name},{n * week},1.5,{n * week * (week + 1) // 2}\n"
        for week in (1, 2)
        for name, n in (("cases", 50), ("deaths", 1))
    )
    dataset = opened("year_week,indicator,weekly_count,rate_14_day,cumulative_count\n" + "".join(rows))
    assert [dataset.series(name).values.tolist() for name in dataset.series_names()] == [[50, 100], [1, 2]]


def test_months_dated_by_their_last_days_have_their_own_lengths(opened):
    series = opened("date,cases\n2023-01-31,9\n2023-02-28,5\n2023-04-30,7\n").series("cases")
    assert series.days.tolist() == [31, 28, 30]
