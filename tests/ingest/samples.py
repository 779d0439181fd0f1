"""A made-up sample of each layout. All of them hold the same figures for the region that they name."""

# ruff: noqa: E501

import csv
import io
import json
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import accumulate

DAYS = [date(2021, 3, 8) + timedelta(i) for i in range(8)]
NEW = [950, 1020, 1234, 1180, 2345, 2100, 1900, 2050]
TOTAL = [117_100 + total for total in accumulate(NEW)]
DEATHS = [9, 12, 10, 14, 11, 15, 13, 16]
DEAD = [2000 + total for total in accumulate(DEATHS)]
FIGURES = list(zip(DAYS, NEW, TOTAL, DEATHS, DEAD, strict=True))


@dataclass(frozen=True)
class Sample:
    layout: str
    region: str | None
    series: str
    values: list[int]
    rows: list[list]  # of text, whole numbers and dates, header first
    file_name: str = "sample.csv"


def _table(header, make_rows):
    return [header.split(","), *(row for figures in FIGURES for row in make_rows(*figures))]


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


_LONG, _WIDE = "table with a date column", "table with a column for each date"

SAMPLES = {
    "who": Sample("WHO cases and deaths", "Türkiye", "cases", NEW, _table(
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths",
        lambda d, n, t, x, xt: [[d, "NA", "Namibia", "AFRO", x, xt, 0, 0], [d, "TR", "Türkiye", "EURO", n, t, x, xt]],
    )),
    "who-2020": Sample("WHO cases and deaths (early 2020)", "NA", "deaths", DEATHS, _table(
        "day,Country,CountryName,Region,Deaths,CumulativeDeaths,Confirmed,CumulativeConfirmed",
        lambda d, n, t, x, xt: [[d, "NA", "Namibia", "AFRO", x, xt, n, t], [d, "IN", "India", "SEARO", 1, "", 2, ""]],
    )),
    "who-vaccinations": Sample("WHO vaccinations", "India", "fully_vaccinated", TOTAL, _table(
        "COUNTRY,COVID_VACCINE_ADM_TOT_A1D,COVID_VACCINE_ADM_TOT_CPS,COVID_VACCINE_DATE_INTRO_FIRST,DATE",
        lambda d, n, t, x, xt: [["IND", 2 * t, t, date(2021, 1, 20), d], ["NAM", xt, "", date(2021, 2, 20), d]],
    )),
    "national": Sample("covid19india national", "India", "cases", NEW, _table(
        "Date,Date_YMD,Daily Confirmed,Total Confirmed,Daily Deceased,Total Deceased",
        lambda d, n, t, x, xt: [[f"{d.day} March 2021", d, n, t, x, xt]],
    )),
    "states": Sample("covid19india states", "MP", "cases", NEW[1:], _table(
        "Date,State,Confirmed,Recovered,Deceased,Other,Tested",
        lambda d, n, t, x, xt: [[d, "Madhya Pradesh", t, t - 5000, xt, 7, ""], [d, "India", 3 * t, t, xt, 9, ""]],
    )),
    "districts": Sample("covid19india districts", "Indore", "cases", NEW[1:], _table(
        "Date,State,District,Confirmed,Recovered,Deceased,Other",
        lambda d, n, t, x, xt: [[d, "Madhya Pradesh", "Indore", t, 0, xt, 0], [d, "Goa", "North Goa", xt, 0, 0, 0]],
    )),
    "state-columns": Sample("covid19india daily by state", "Tamil Nadu", "cases", NEW, _table(
        "Date,Date_YMD,Status,TT,MP,TN,UN",
        lambda d, n, t, x, xt: [[f"{d:%d}-Mar-21", d, "Confirmed", n + 5, 5, n, 0],
                                [f"{d:%d}-Mar-21", d, "Deceased", x + 1, 1, x, 0]],
    )),
    "cowin": Sample("covid19india vaccinations", "Orissa", "fully_vaccinated", TOTAL, _table(
        "Updated On,State,Total Doses Administered,First Dose Administered,Second Dose Administered",
        lambda d, n, t, x, xt: [[d, "Odisha", 3 * t, 2 * t, t], [d, "Total", 9 * t, 6 * t, 3 * t]],
    )),
    "owid": Sample("Our World in Data", "CIV", "cases", NEW, _table(
        "iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,population",
        lambda d, n, t, x, xt: [["CIV", "Africa", "Cote d'Ivoire", d, t, n, "", 25_000_000],
                                ["OWID_WRL", "", "World", d, 9 * t, 9 * n, "", 7_000_000_000]],
    )),
    "jhu": Sample("Johns Hopkins CSSE", "Canada", "cases", NEW[1:], [
        ["Province/State", "Country/Region", "Lat", "Long", *DAYS],
        ["Ontario", "Canada", 51, -85, *(t - xt for t, xt in zip(TOTAL, DEAD, strict=True))],
        ["Quebec", "Canada", 52, -73, *DEAD],
        ["", "France", 46, 2, *TOTAL],
        ["Reunion", "France", -21, 55, *DEAD],
    ], "time_series_covid19_confirmed_global.csv"),
    "plain": Sample(_LONG, None, "cases", NEW, _table("date,cases,deaths", lambda d, n, t, x, xt: [[d, n, x]])),
    "plain-totals": Sample(_LONG, "Réunion", "cases", NEW[1:], _table(
        "Region,Date,Cumulative cases", lambda d, n, t, x, xt: [["Réunion", d, t], ["Mayotte", d, xt]],
    )),
    "plain-tidy": Sample(_LONG, "Zürich Nord", "cases", NEW, _table(
        "date,area,series,value",
        lambda d, n, t, x, xt: [[d, "Zürich Nord", "cases", n], [d, "Zürich Nord", "deaths", x], [d, "Süd", "cases", x]],
    )),
    "region-columns": Sample(_LONG, "Kerala", "cases", NEW, _table(
        "date,Goa,Kerala", lambda d, n, t, x, xt: [[d, x, n]],
    )),
    "date-columns": Sample(_WIDE, "Kerala", "cases", NEW, [["state", *DAYS], ["Goa", *DEATHS], ["Kerala", *NEW]]),
}  # fmt: skip

JSON_SAMPLES = {
    "national": json.dumps(
        {
            "cases_time_series": [
                {
                    "dateymd": str(d),
                    "dailyconfirmed": str(n),
                    "totalconfirmed": str(t),
                    "dailydeceased": str(x),
                }
                for d, n, t, x, _ in FIGURES
            ],
            "statewise": [{"state": "Total", "confirmed": "5"}],
        },
        indent=1,
    ),
    "v4": json.dumps(
        {"TT": {"dates": {str(d): {"total": {"confirmed": t, "deceased": xt}} for d, _, t, _, xt in FIGURES}}}
    ),
    "records": json.dumps([{"date": str(d), "country": "India", "cases": n} for d, n, *_ in FIGURES]),
}
