"""Countries, and Indian and US states: their names, codes and populations, known offline.

A name is looked up within a scope: "country", "state" for India's states, or "us" for those of the US.
"""

import csv
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from calibrate.ingest.words import words

POPULATION_SOURCES = {
    "country": "UN and national estimates for 2020, mostly as compiled by Johns Hopkins CSSE",
    "state": "projection for 2020, as compiled by Johns Hopkins CSSE",
    "us": "US Census Bureau estimate for 2019, as compiled by Johns Hopkins CSSE",
}
_SCOPES = tuple(POPULATION_SOURCES)
_SCOPE_BY_PREFIX = {"IN-": "state", "US-": "us"}
_US_TERRITORIES = {"AS": "60", "GU": "66", "MP": "69", "PR": "72", "VI": "78"}  # with their FIPS codes
_AMBIGUOUS_NAMES = {"georgia", "punjab"}  # also a US state, and a province of Pakistan
_MAX_CODE_LENGTH = 3
_NAMES_AS_SHORT_AS_CODES = ("usa", "goa")
_LOST_LETTER = "\ufffd"  # what a faulty conversion leaves in place of a letter

# The words by which a column's heading says what kind of place it holds.
_COUNTRY_WORDS = {"country", "iso", "iso2", "iso3"}
_BELOW_COUNTRY_WORDS = {"state", "province", "county", "district", "canton"}
_BELOW_STATE_WORDS = {"county", "district", "city"}

# A column is of a scope if this proportion of its labels are. Set by hand, to allow for totals and the like.
_MIN_SCOPE_PROPORTION = 0.75
# In a mixed column, a name may be a US state's if this proportion of the labels are. Set by hand.
_MIN_US_PROPORTION = 0.5


@dataclass(frozen=True)
class Place:
    """A country, or a state of India or of the US."""

    code: str  # ISO 3166 alpha-2, or ISO 3166-2; for an Indian state, IN- and covid19india's code
    name: str
    population: float | None

    @property
    def scope(self) -> str:
        """The kind of place: "country", "state" (of India) or "us"."""
        return _SCOPE_BY_PREFIX.get(self.code[:3], "country")


def place_key(label: str) -> str:
    """Return the form in which names of places are compared. Footnote marks, 'the' and 'of' do not count."""
    without_footnotes = re.sub(r"\[\w*\]", "", label)
    name_words = words(without_footnotes.replace("&", " and "))
    if len(name_words) > 1:  # alone, ST is a code
        name_words = ["saint" if word == "st" else word for word in name_words]
    key = "".join(word for word in name_words if word not in ("the", "of"))
    return key or label.strip()


def find(label: str, scope: str) -> Place | None:
    """Return the country, Indian state or US state (by `scope`) with this name, alias or code, if any."""
    index = _index().get(scope, {})
    if _LOST_LETTER not in label:
        return index.get(place_key(label))
    # A letter was lost before the file was published, so let any letter stand in its place.
    pieces = [re.escape(place_key(piece)) for piece in label.split(_LOST_LETTER)]
    pattern = re.compile(".".join(pieces))
    return _only({place for key, place in index.items() if pattern.fullmatch(key)})


def candidates(label: str) -> list[Place]:
    """Return every place that the label may mean: 'TN' is Tunisia, Tamil Nadu and Tennessee."""
    return _distinct(find(label, scope) for scope in _SCOPES)


def identify_one(label: str) -> Place | None:
    """Return the place that a label means with no others to judge it by, or None if that is not clear.

    Of a country and a US state, it is the country.
    """
    if place_key(label).isdigit():
        return None
    places = candidates(label)
    outside_us = [place for place in places if place.scope != "us"]
    return _only(outside_us or places)


def identify(labels: Sequence[str], heading: str = "") -> list[Place | None]:
    """Return the place of each of a column's labels, or None where there is not exactly one."""
    return [_only(places) for places in candidates_in_column(labels, heading)]


def candidates_in_column(labels: Sequence[str], heading: str = "") -> list[list[Place]]:
    """Return the places that each of a column's labels may stand for.

    The labels are judged together, and with their heading: 'CA' among US states is not Canada.
    """
    heading_words = _heading_words(heading)
    are_fips = _are_fips_codes(labels, heading_words)
    matches = {scope: [_find_in_column(label, scope, are_fips) for label in labels] for scope in _SCOPES}

    proportions = {scope: sum(map(bool, matches[scope])) / max(len(labels), 1) for scope in _SCOPES}
    for scope in _scopes_ruled_out(labels, heading_words):
        proportions[scope] = 0
    to_qualify = max(*proportions.values(), _MIN_SCOPE_PROPORTION)
    best_scopes = [scope for scope in _SCOPES if proportions[scope] >= to_qualify]
    allows_us = proportions["us"] >= _MIN_US_PROPORTION

    meanings = []
    for position, label in enumerate(labels):
        in_best_scopes = _distinct(matches[scope][position] for scope in best_scopes)
        meanings.append(in_best_scopes or _by_name_alone(label, allows_us))
    return meanings


def _heading_words(heading: str) -> set[str]:
    """Return the words of a heading, taking 'CountryName' for two."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return set(words(spaced))


def _are_fips_codes(labels: Sequence[str], heading_words: set[str]) -> bool:
    """Return whether the numbers among a column's labels are FIPS codes, as 06 is California's."""
    if "fips" in heading_words:
        return True
    if not heading_words & {"location", "state"}:
        return False
    return any(re.fullmatch(r"0\d|US", label) for label in labels)


def _find_in_column(label: str, scope: str, are_fips: bool) -> Place | None:
    """Return the label's place in a scope. A number names a place only in a column of FIPS codes."""
    is_fips_code = are_fips and label.isdigit()
    if is_fips_code or not place_key(label).isdigit():
        return find(label, scope)
    return None


def _scopes_ruled_out(labels: Sequence[str], heading_words: set[str]) -> set[str]:
    """Return the scopes that a column cannot be of, however many of its labels they match."""
    ruled_out = set()
    if heading_words & _BELOW_COUNTRY_WORDS:
        ruled_out.add("country")
    elif heading_words & _COUNTRY_WORDS:
        ruled_out.update(("state", "us"))
    # The names of US states are those of counties and cities too.
    if heading_words & _BELOW_STATE_WORDS:
        ruled_out.add("us")
    # Two letters make a US state's code by chance, as OK and IN do, so one or two such labels prove nothing.
    if not heading_words and len(labels) <= 2 and all(len(label) <= 2 for label in labels):
        ruled_out.add("us")
    return ruled_out


def _by_name_alone(label: str, allows_us: bool) -> list[Place]:
    """Return at most one place for a label that its column does not explain. A code is not enough."""
    key = place_key(label)
    is_code = len(key) <= _MAX_CODE_LENGTH and key not in _NAMES_AS_SHORT_AS_CODES
    if is_code or key in _AMBIGUOUS_NAMES:
        return []
    places = [place for place in candidates(label) if allows_us or place.scope != "us"]
    return places[:1]


def _distinct(places: Iterable[Place | None]) -> list[Place]:
    """Return the places in order, without None and without repeats."""
    return list(dict.fromkeys(filter(None, places)))


def _only(places: Collection[Place]) -> Place | None:
    """Return the place if there is exactly one."""
    if len(places) != 1:
        return None
    (place,) = places
    return place


@cache
def _index() -> dict[str, dict[str, Place]]:
    """Return, for each scope, its places under the key of every spelling."""
    index: dict[str, dict[str, Place]] = {scope: {} for scope in _SCOPES}
    table = files(__package__).joinpath("places.csv").read_text(encoding="utf-8")
    for row in csv.DictReader(table.splitlines()):
        population = float(row["population"]) if row["population"] else None
        place = Place(row["code"], row["name"], population)
        for spelling in _spellings(place, aliases=row["aliases"].split("|")):
            index[place.scope][place_key(spelling)] = place

    # A table of states often has a row for the whole country, which covid19india codes as TT.
    countries = index["country"]
    for key in ("india", "tt"):
        index["state"][key] = countries["india"]
    index["us"].update({key: place for key, place in countries.items() if place.code == "US"})

    # The US lists its territories with its states, while ISO lists them as countries.
    for code, fips in _US_TERRITORIES.items():
        territory = countries[code.lower()]
        for spelling in (code, fips, territory.name):
            index["us"][place_key(spelling)] = territory
    index["us"]["virginislands"] = index["us"]["vi"]
    return index


def _spellings(place: Place, aliases: list[str]) -> list[str]:
    """Return all the names and codes that a place goes by."""
    import pycountry

    bare_code = re.sub("^(IN|US)-", "", place.code)
    spellings = [place.name, place.code, bare_code, *aliases]
    if place.scope == "state":
        spellings += [f"IN-{code}" for code in spellings if len(code) == 2]
    elif place.scope == "us":
        # A spreadsheet drops the leading zero of a FIPS code.
        spellings += [code.lstrip("0") for code in spellings if code.isdigit()]
    elif country := pycountry.countries.get(alpha_2=place.code):
        spellings += [country.alpha_3, country.name, getattr(country, "official_name", "")]
    return [spelling for spelling in spellings if spelling]
