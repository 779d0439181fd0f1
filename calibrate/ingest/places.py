"""Countries and Indian states: their names, codes and populations, known offline."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from calibrate.ingest.words import words

POPULATION_SOURCES = {
    "country": "UN and national estimates for 2020, mostly as compiled by Johns Hopkins CSSE",
    "state": "projection for 2020, as compiled by Johns Hopkins CSSE",
}
_SHARED_NAMES = {"georgia", "punjab"}  # also a US state, and a province of Pakistan


@dataclass(frozen=True)
class Place:
    code: str  # ISO 3166 alpha-2, or IN- and covid19india's state code
    name: str
    population: float | None

    @property
    def scope(self) -> str:
        return "state" if "-" in self.code else "country"


def place_key(label: str) -> str:
    """The form in which names of places are compared. Footnote marks, 'the' and 'of' do not count."""
    parts = words(re.sub(r"\[\w*\]", "", label).replace("&", " and "))
    kept = [
        "saint" if part == "st" and len(parts) > 1 else part for part in parts if part not in ("the", "of")
    ]
    return "".join(kept) or label.strip()


def find(label: str, scope: str) -> Place | None:
    """The country or Indian state (by `scope`) with this name, alias or code."""
    index = _index()[scope]
    if "\ufffd" in label:  # a letter that was lost before the file was published
        pattern = re.compile(".".join(re.escape(place_key(piece)) for piece in label.split("\ufffd")))
        matches = {place for key, place in index.items() if pattern.fullmatch(key)}
        return matches.pop() if len(matches) == 1 else None
    return index.get(place_key(label))


def candidates(label: str) -> list[Place]:
    """Every place that the label may mean: 'TN' is both Tunisia and Tamil Nadu."""
    return list(dict.fromkeys(place for scope in POPULATION_SOURCES if (place := find(label, scope))))


def identify(labels: Sequence[str], heading: str = "") -> list[Place | None]:
    """The places that a column's labels stand for, judged together: 'CA' among US states is not Canada."""
    found = {scope: [find(label, scope) for label in labels] for scope in POPULATION_SOURCES}
    shares = {scope: sum(map(bool, places)) / max(len(labels), 1) for scope, places in found.items()}
    if {"state", "province", "county", "district", "canton"} & set(words(heading)):
        shares["country"] = 0
    elif {"country", "iso", "iso2", "iso3"} & set(words(heading)):
        shares["state"] = 0
    scope = max(shares, key=shares.__getitem__)
    tied = shares["country"] == shares["state"] and found["country"] != found["state"]
    is_settled = shares[scope] >= 0.75 and not tied

    def one(label: str, in_scope: Place | None) -> Place | None:
        if is_settled and in_scope:
            return in_scope
        if (len(key := place_key(label)) <= 3 and key not in ("usa", "goa")) or key in _SHARED_NAMES:
            return None
        return next(iter(candidates(label)), None)

    return [one(label, place) for label, place in zip(labels, found[scope], strict=True)]


@cache
def _index() -> dict[str, dict[str, Place]]:
    import pycountry

    index: dict[str, dict[str, Place]] = {scope: {} for scope in POPULATION_SOURCES}
    table = files(__package__).joinpath("places.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(table.splitlines()):
        place = Place(row["code"], row["name"], float(row["population"]) if row["population"] else None)
        spellings = [place.name, place.code, place.code.removeprefix("IN-"), *row["aliases"].split("|")]
        if place.scope == "state":
            spellings += [f"IN-{alias}" for alias in spellings if len(alias) == 2]
        elif country := pycountry.countries.get(alpha_2=place.code):
            spellings += [country.alpha_3, country.name, getattr(country, "official_name", "")]
        index[place.scope].update({place_key(spelling): place for spelling in spellings if spelling})
    index["state"].update(dict.fromkeys(("india", "tt"), index["country"]["india"]))
    return index
