"""The one table of publishers' addresses, and the settings that override it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from calibrate.common.errors import InputError, suggest
from calibrate.ingest.vocabulary import RUNNING_LEVELS
from calibrate.ingest.words import quoted


@dataclass(frozen=True)
class Source:
    publisher: str
    url: str
    description: str
    second_url: str | None = None

    @property
    def file_name(self) -> str:
        return self.url.rsplit("/", 1)[1]


_WHO = "https://srhdpeuwpubsa.blob.core.windows.net/whdh/COVID/"
_OWID = "https://catalog.ourworldindata.org/garden/covid/latest/compact/"
_OWID_ARCHIVE = "https://raw.githubusercontent.com/owid/covid-19-data/master/public/data/"
_JHU = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series/time_series_covid19_"
)
_INDIAN_FILES = {
    "": ("case_time_series.csv", "India: cases, deaths and recoveries"),
    "-states": ("states.csv", "Indian states: cases, deaths, recoveries and active cases"),
    "-vaccinations": ("cowin_vaccine_data_statewise.csv", "Indian states: vaccinations"),
}

SOURCES = {
    "who": Source("who", _WHO + "WHO-COVID-19-global-daily-data.csv", "Countries: daily cases and deaths"),
    "who-weekly": Source("who", _WHO + "WHO-COVID-19-global-data.csv", "Countries: weekly cases and deaths"),
    "who-vaccinations": Source(
        "who", _WHO + "COV_VAC_UPTAKE_2021_2023.csv", "Countries: monthly vaccinations"
    ),
    **{
        publisher + suffix: Source(
            publisher,
            f"https://data.{publisher}.org/csv/latest/{file}",
            description,
            f"https://raw.githubusercontent.com/{publisher}/data/gh-pages/csv/latest/{file}",
        )
        for publisher in ("covid19india", "incovid19")
        for suffix, (file, description) in _INDIAN_FILES.items()
    },
    "owid": Source("owid", _OWID + "compact.csv", "Countries: cases, deaths and vaccinations (185 MB)"),
    "owid-vaccinations": Source(
        "owid", _OWID_ARCHIVE + "vaccinations/vaccinations.csv", "Countries: vaccinations"
    ),
    "jhu": Source("jhu", _JHU + "confirmed_global.csv", "Countries: cases, to 2023-03-09"),
    "jhu-deaths": Source("jhu", _JHU + "deaths_global.csv", "Countries: deaths, to 2023-03-09"),
    "jhu-recovered": Source("jhu", _JHU + "recovered_global.csv", "Countries: recoveries"),
}
_ALIASES = {
    "who-daily": "who",
    "jhu-cases": "jhu",
    "covid19india-national": "covid19india",
    "incovid19-national": "incovid19",
}


def canonical(source: str) -> str:
    name = source.strip().lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name not in SOURCES:
        raise InputError(f"There is no source {quoted(source)}. {suggest(source, SOURCES)}")
    return name


def source_for(source: str, series: str) -> str:
    """The file of the same publisher that holds the series, which may be `source` itself."""
    name = canonical(source)
    if name == "owid":
        return name
    sibling = f"{SOURCES[name].publisher}-{'vaccinations' if series in RUNNING_LEVELS else series}"
    sibling = _ALIASES.get(sibling, sibling)
    return sibling if sibling in SOURCES else name


def is_offline() -> bool:
    return os.environ.get("CALIBRATE_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def locate(name: str, url: str | None) -> list[str | Path]:
    """Web addresses to try in turn, or a local file: from `url`, the source's setting, the mirror or the table."""
    source = SOURCES[name]
    given = url or os.environ.get(f"CALIBRATE_URL_{name.upper().replace('-', '_')}")
    mirror = os.environ.get("CALIBRATE_MIRROR")
    if not (place := str(given or mirror or "")):
        return list(filter(None, [source.url, source.second_url]))
    if place.lower().startswith(("http://", "https://")):
        addresses = re.split(r"(?i)\s+(?=https?://)", place)
        if not given:
            return [f"{each.rstrip('/')}/{source.publisher}/{source.file_name}" for each in addresses]
        return [each + source.file_name if each.endswith("/") else each for each in addresses]
    if place.startswith("file://"):
        from urllib.request import url2pathname

        place = url2pathname(unquote(urlsplit(place).netloc).removeprefix("localhost") + urlsplit(place).path)
    elif "://" in place:
        raise InputError(
            f"{quoted(place)} cannot be fetched. Give an http or https address, a file or a folder."
        )
    path = Path(place).expanduser().absolute()
    if given and not path.is_dir():
        return [path]
    folders = [path / source.publisher, path]
    files = [folder / (source.file_name + suffix) for folder in folders for suffix in ("", ".gz", ".zip")]
    expected = (folders[0] if folders[0].is_dir() else path) / source.file_name
    return [next(filter(Path.is_file, files), expected)]
