"""The World Health Organization. Its daily and weekly files share a header; the dates tell them apart."""

from calibrate.ingest.layouts.build import Layout, snapshot
from calibrate.ingest.layouts.long_table import LongTable

_CASES = LongTable(
    dates=("datereported",),
    region=("country", "countrycode"),
    code=("countrycode",),
    values={
        "newcases": ("cases", "count"),
        "cumulativecases": ("cases", "total"),
        "newdeaths": ("deaths", "count"),
        "cumulativedeaths": ("deaths", "total"),
    },
)
# In this layout of early 2020, the column `Country` holds codes.
_EARLY_CASES = LongTable(
    dates=("day",),
    region=("countryname",),
    code=("country",),
    values={
        "confirmed": ("cases", "count"),
        "cumulativeconfirmed": ("cases", "total"),
        "deaths": ("deaths", "count"),
        "cumulativedeaths": ("deaths", "total"),
    },
)
_VACCINATIONS = LongTable(
    dates=("date",),
    region=("country",),
    values={
        "covidvaccineadmtota1d": ("vaccinated", "total"),
        "covidvaccineadmtotcps": ("fully_vaccinated", "total"),
        "covidvaccineadmtotdoses": ("doses", "total"),
    },
)

LAYOUTS = (
    Layout(
        "WHO cases and deaths", lambda table: _CASES.matches(table) and table.has("countrycode"), _CASES.read
    ),
    Layout(
        "WHO cases and deaths (early 2020)",
        lambda table: _EARLY_CASES.matches(table) and table.has("cumulativeconfirmed"),
        _EARLY_CASES.read,
    ),
    Layout("WHO vaccinations", _VACCINATIONS.matches, _VACCINATIONS.read),
    Layout(
        "WHO latest counts",
        lambda table: table.has("casescumulativetotal"),
        snapshot(
            "WHO's table of latest counts", "Use WHO-COVID-19-global-daily-data.csv (calibrate fetch who)"
        ),
    ),
    Layout(
        "WHO latest vaccinations",
        lambda table: table.has("dateupdated", "personsvaccinated1plusdose"),
        snapshot(
            "WHO's table of latest vaccinations",
            "Use COV_VAC_UPTAKE_2021_2023.csv (calibrate fetch who-vaccinations)",
        ),
    ),
)
