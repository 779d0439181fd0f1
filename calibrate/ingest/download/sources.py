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
    """A file that a publisher serves."""

    publisher: str
    url: str
    description: str
    second_url: str | None = None  # tried if the first fails

    @property
    def file_name(self) -> str:
        """The publisher's own name for the file."""
        return self.url.rsplit("/", 1)[1]


_WHO = "https://srhdpeuwpubsa.blob.core.windows.net/whdh/COVID/"
_OWID = "https://catalog.ourworldindata.org/garden/covid/latest/compact/"
_OWID_ARCHIVE = "https://raw.githubusercontent.com/owid/covid-19-data/master/public/data/"
_JHU = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series/time_series_covid19_"
)


def _indian_sources(publisher: str) -> dict[str, Source]:
    """Return the sources of covid19india or of incovid19, which serve the same files in the same way."""

    def source(file_name: str, description: str) -> Source:
        url = f"https://data.{publisher}.org/csv/latest/{file_name}"
        on_github = f"https://raw.githubusercontent.com/{publisher}/data/gh-pages/csv/latest/{file_name}"
        return Source(publisher, url, description, second_url=on_github)

    return {
        publisher: source("case_time_series.csv", "India: cases, deaths and recoveries"),
        f"{publisher}-states": source(
            "states.csv", "Indian states: cases, deaths, recoveries and active cases"
        ),
        f"{publisher}-vaccinations": source(
            "cowin_vaccine_data_statewise.csv", "Indian states: vaccinations"
        ),
    }


SOURCES = {
    "who": Source("who", _WHO + "WHO-COVID-19-global-daily-data.csv", "Countries: daily cases and deaths"),
    "who-weekly": Source("who", _WHO + "WHO-COVID-19-global-data.csv", "Countries: weekly cases and deaths"),
    "who-vaccinations": Source(
        "who", _WHO + "COV_VAC_UPTAKE_2021_2023.csv", "Countries: monthly vaccinations"
    ),
    **_indian_sources("covid19india"),
    **_indian_sources("incovid19"),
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
    """Return a source's name as `SOURCES` spells it, and refuse one that is not there."""
    name = source.strip().lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name not in SOURCES:
        raise InputError(f"There is no source {quoted(source)}. {suggest(source, SOURCES)}")
    return name


def source_for(source: str, series: str) -> str:
    """Return the source of the same publisher that holds the series, which may be `source` itself."""
    name = canonical(source)
    if name == "owid":  # its main file has vaccinations too
        return name
    topic = "vaccinations" if series in RUNNING_LEVELS else series
    sibling = f"{SOURCES[name].publisher}-{topic}"
    sibling = _ALIASES.get(sibling, sibling)
    return sibling if sibling in SOURCES else name


def is_offline() -> bool:
    """Return whether the setting CALIBRATE_OFFLINE is on."""
    setting = os.environ.get("CALIBRATE_OFFLINE", "")
    return setting.strip().lower() not in ("", "0", "false", "no")


def public_address(place: str | Path) -> str:
    """Return an address without its user name and password, which are neither stored nor printed."""
    return re.sub(r"(?<=://)[^/]*@", "", str(place))


def locate(name: str, url: str | None) -> list[str | Path]:
    """Return where to get a source: web addresses to try in turn, or the path of one local file.

    The first of these that is set wins: `url`, the source's own setting (such as CALIBRATE_URL_WHO), the
    mirror of all sources (CALIBRATE_MIRROR), and the publisher's addresses.
    """
    source = SOURCES[name]
    setting = "CALIBRATE_URL_" + name.upper().replace("-", "_")
    if override := url or os.environ.get(setting):
        return _at_override(source, str(override))
    if mirror := os.environ.get("CALIBRATE_MIRROR"):
        return _at_mirror(source, mirror)
    return [address for address in (source.url, source.second_url) if address]


def _at_override(source: Source, location: str) -> list[str | Path]:
    """Locate a source at a place that was named for it alone: the file itself, or a folder that holds it."""
    if addresses := _web_addresses(location):
        return [address + source.file_name if address.endswith("/") else address for address in addresses]
    path = _local_path(location)
    if path.is_dir():
        return [_file_in_folder(source, path)]
    return [path]


def _at_mirror(source: Source, location: str) -> list[str | Path]:
    """Locate a source at a mirror, which has a folder for each publisher."""
    if addresses := _web_addresses(location):
        return [f"{address.rstrip('/')}/{source.publisher}/{source.file_name}" for address in addresses]
    return [_file_in_folder(source, _local_path(location))]


def _web_addresses(location: str) -> list[str]:
    """Return the web addresses in a setting, which has spaces between them, or [] if it has none."""
    if not location.lower().startswith(("http://", "https://")):
        return []
    return re.split(r"(?i)\s+(?=https?://)", location)  # a space within an address does not split it


def _local_path(location: str) -> Path:
    """Return a path, or a file:// address, as an absolute path. Refuse any other kind of address."""
    if location.startswith("file://"):
        from urllib.request import url2pathname

        parts = urlsplit(location)
        host = unquote(parts.netloc).removeprefix("localhost")
        location = url2pathname(host + parts.path)
    elif "://" in location:
        raise InputError(
            f"{quoted(location)} cannot be fetched. Give an http or https address, a file or a folder."
        )
    return Path(location).expanduser().absolute()


def _file_in_folder(source: Source, folder: Path) -> Path:
    """Return the source's file, compressed or not, from the publisher's subfolder or the folder itself."""
    subfolder = folder / source.publisher
    for parent in (subfolder, folder):
        for suffix in ("", ".gz", ".zip"):
            path = parent / (source.file_name + suffix)
            if path.is_file():
                return path
    # There is none. Give the path where it should be, for the message that says so.
    expected_in = subfolder if subfolder.is_dir() else folder
    return expected_in / source.file_name
