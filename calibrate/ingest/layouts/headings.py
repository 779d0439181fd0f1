"""What a heading says of its column's role. Words are in English, with the usual ones of a few other languages."""

import re
from functools import lru_cache

from calibrate.ingest.vocabulary import is_anonymous, meaning
from calibrate.ingest.words import fold, words

Vocabulary = frozenset[str]

# The characters of a heading that are searched. Set by hand, to bound the time that a long one takes.
MAX_HEADING_LENGTH = 200


def _vocabulary(*texts: str) -> Vocabulary:
    return frozenset(" ".join(texts).split())


# Which end of its period a date is. `wc` and `we` are "week commencing" and "week ending".
START = _vocabulary("start starting starts begin beginning commencing from ini inicio debut beginn von wc")
END = _vocabulary("end ending ended ends to until through fim fin ende bis we")

# Units of time. `se` is "semana epidemiológica", and `kw` "Kalenderwoche".
WEEK = _vocabulary(
    "week weeks wk epiweek yearweek isoweek mmwrweek weeknum ew se semana semaine woche kw meldewoche"
)
MONTH = _vocabulary("month yearmonth mes mois monat")
QUARTER = _vocabulary("quarter")
YEAR = _vocabulary("year yr isoyear epiyear mmwryear ano anio annee anno jahr meldejahr")
DAY = _vocabulary("day dia jour tag")
SEASON = _vocabulary("season saison temporada fiscal financial")
TIME = WEEK | MONTH | QUARTER | YEAR | DAY | SEASON | _vocabulary("date time period")

# The calendar by which weeks under such a heading are usually numbered.
ISO_WEEKS = _vocabulary("iso isoweek isoyear kw woche meldewoche semaine")
MMWR_WEEKS = _vocabulary("mmwr mmwrweek mmwryear cdc se semana")

# What a date is of: the upkeep of the file, a birth, or an event in an illness.
BOOKKEEPING = _vocabulary("version versao updated modified exported extracted")
BIRTH = _vocabulary("birth dob born birthdate")
ONSET = _vocabulary("onset infection admission hospitalisation hospitalization outcome")

# Places.
COUNTRY = _vocabulary("country countries nation iso iso2 iso3 countriesandterritories pais pays stato")
LOCALITY = _vocabulary(
    "district county city municipality municipio landkreis kreis borough town commune utla ltla"
)
_OTHER_PLACES = _vocabulary(
    "region location state province area place entity territory geo geography jurisdiction fips name adm",
    "regione regiao provincia estado uf departamento departement bundesland canton prefecture admin loc",
)
REGION = COUNTRY | LOCALITY | _OTHER_PLACES

# Strata, by the kinds that `strata.Kind` describes.
AGE = _vocabulary("age ages agegroup ageband agegrp agecat edad idade etaria alter altersgruppe eta")
PEOPLE = AGE | _vocabulary("sex gender sexo sexe sesso geschlecht race ethnicity")
GROUP = _vocabulary("group subgroup demographic cohort stratum strata")
EVENTS = _vocabulary("pathogen virus disease organism serotype subtype strain variant lineage vaccine dose")

# A column that names each row's series, and one that does so only if it tells rows apart.
SERIES = _vocabulary("series variable indicator metric measure target")
MAYBE_SERIES = _vocabulary("status type outcome")

# Identifiers and free text.
CODE = _vocabulary("id uid uuid code codice codigo cod fips zip postcode iso iso2 iso3 abbreviation abbr")
REMARK = _vocabulary("note notes comment comments remark remarks footnote source url link uuid description")
PERSON = _vocabulary("id caseid patient person record name firstname surname")

# Words that leave a heading's subject as it is: `age_group` is still about age alone.
_QUALIFIERS = _vocabulary(
    "of in at the no nr num number group grp band range class category cat epi iso mmwr cdc",
    "calendar report reporting years yrs epidemiological epidemiologica",
)
# With one of these, as in `geo_type`, a column holds kinds of place and not places.
_KIND_OF = _vocabulary("type level res resolution")
_POSITION = _vocabulary("lat latitude long lon lng longitude index unnamed")
# Numbers under a heading that says only one of these are labels. `se` may be a standard error.
_LABEL_VOCABULARIES = (TIME - {"se"}, PEOPLE | GROUP, REGION | CODE, _POSITION, PERSON)

_CAMEL_CASE_BOUNDARY = re.compile(r"(?<=[a-z])(?=[A-Z])")
_FUSED_START_OR_END = re.compile("(?<=week)(?:start|end)|(?:start|end)(?=date)")  # `weekend`, `startdate`
_VERSION = re.compile(
    r"(data)?asof(date)?|vintage|version|issue|datenstand|(issue|release|publication|snapshot)date"
)
_RATE = re.compile(
    r"\b(\w*rates?|ratio|per|percent\w*|pct|prop\w*|share|fraction|mean|average|avg|median|cov|coverage|prevalence"
    r"|positivity|index|\w*100 ?(k|000)|inzidenz|tasa|taxa|taux|lower|upper)\b"
)
_COUNTED = re.compile(
    r"\b(\w*(cases?|deaths?|total|count|admissions)|casos|casi|cas|anzahl\w*|\w*faelle|obitos|new|n|freq\w*"
    r"|positiv\w+|infections|tests|visits|patients|notifications|reports)\b"
)


@lru_cache(maxsize=4096)
def terms(heading: str) -> frozenset[str]:
    """Return a heading's words, with those of `areaName`, `data_iniSE` and `countrycode` taken apart too."""
    heading = heading[:MAX_HEADING_LENGTH]
    folded = fold(heading)
    fused = _FUSED_START_OR_END.findall(folded)
    stem = re.sub("name$|code$", "", folded)
    return frozenset((*words(heading), *_camel_case_words(heading), *fused, stem)) - {""}


def _camel_case_words(heading: str) -> list[str]:
    return words(_CAMEL_CASE_BOUNDARY.sub(" ", heading))


def says(heading: str, vocabulary: Vocabulary) -> bool:
    """Return whether the heading has any word of the vocabulary."""
    return not terms(heading).isdisjoint(vocabulary)


def says_only(heading: str, vocabulary: Vocabulary) -> bool:
    """Return whether the heading is about this alone: `age_group` says only age, unlike `age 0-4` or `cases_by_age`."""
    spellings = (set(words(heading)), set(_camel_case_words(heading)))
    return any(spelling & vocabulary and spelling <= vocabulary | _QUALIFIERS for spelling in spellings)


def names_regions(heading: str) -> bool:
    """Return whether the heading speaks of places, and of nothing that would give its column another role."""
    return says(heading, REGION) and not says(heading, SERIES | EVENTS | PEOPLE | GROUP | _KIND_OF | TIME)


def names_versions(heading: str) -> bool:
    """Return whether dates under the heading are days of publication."""
    return bool(_VERSION.fullmatch(fold(heading)))


def is_never_counted(heading: str) -> bool:
    """Return whether numbers under the heading are labels, codes or positions."""
    heading_words = words(heading)
    if heading_words and heading_words[-1] in CODE:
        return True
    if heading_words and heading_words[0] in CODE and not counts_something(heading):
        return True
    if heading == "column 1":  # a first column without a heading is an index
        return True
    return any(says_only(heading, vocabulary) for vocabulary in _LABEL_VOCABULARIES)


def is_rate(heading: str) -> bool:
    """Return whether the heading is of a rate, a proportion, an average or a bound, none of which add up."""
    spelled_out = heading[:MAX_HEADING_LENGTH].replace("%", " pct ")
    return bool(_RATE.search(" ".join(words(spelled_out))))


def counts_something(heading: str) -> bool:
    """Return whether the heading is of a count, be it a standard series or not."""
    series, _ = meaning(heading)
    text = " ".join(words(heading[:MAX_HEADING_LENGTH]))
    speaks_of_count = bool(series or is_anonymous(heading) or _COUNTED.search(text))
    return speaks_of_count and not is_rate(heading)
