"""The names of series, and the headings that people give them."""

import re
from typing import Literal

from calibrate.ingest.words import fold, words

COUNTS = ("cases", "deaths", "recovered")
RUNNING_LEVELS = ("vaccinated", "fully_vaccinated", "doses")  # levels that can only rise
LEVELS = ("active", *RUNNING_LEVELS)

# Whether a heading says that its values are new counts, or running totals, or says neither.
Form = Literal["count", "total", "unstated"]

# These patterns match folded headings, which are in lower case and have no spaces or punctuation.
_STEMS = {
    "cases": "cases?|confirmed(cases)?|casesconfirmed|incidence|positives?|positivecases|infections",
    "deaths": "deaths?|deceased|fatalities|died|confirmeddeaths",
    "recovered": "recovered|recoveries|cured|recoveredcases",
    "active": "active(cases)?",
    "vaccinated": "(people|persons)?vaccinated|firstdoses?(administered)?|vaccineadm1d",
    "fully_vaccinated": "(people|persons)?fullyvaccinated|seconddoses?(administered)?",
    "doses": "doses(administered)?|vaccinations",
}
_TOTAL = "cumulative|cumul|cum|total|todate"
_COUNT = "new|daily|weekly|monthly|incident|inc"
_FILLER = "covid19|covid|reported|numberof|noof|num|counts?"

_QUALIFIERS = f"(?:{_TOTAL}|{_COUNT}|{_FILLER})*"
_ANY_STEM = "|".join(f"(?P<{series}>{stem})" for series, stem in _STEMS.items())
_STANDARD_HEADING = re.compile(f"(?P<before>{_QUALIFIERS})(?:{_ANY_STEM})(?P<after>{_QUALIFIERS})")
_ANONYMOUS_HEADING = re.compile(
    rf"(?:{_TOTAL}|{_COUNT}|(?:metric|obs)?values?|counts?|number|n|y|observation)+"
)

# Only so many characters of a heading are matched. Set by hand, to bound the work on a huge one.
_MAX_STANDARD_LENGTH = 80
_MAX_ANONYMOUS_LENGTH = 30


def meaning(heading: str) -> tuple[str | None, Form]:
    """Return the standard series that a heading names, if any, and whether it says new or cumulative."""
    key = fold(heading[:_MAX_STANDARD_LENGTH])
    if match := _STANDARD_HEADING.fullmatch(key):
        series = next(series for series in _STEMS if match[series])
        form = _stated_form(f"{match['before']} {match['after']}")
        if series in LEVELS and form == "count":
            return None, "unstated"  # "daily vaccinations" is the change in a level, and not the level
        return series, form
    # A bare "total" may be a sum over groups, rather than over time.
    if is_anonymous(heading) and key != "total":
        return None, _stated_form(key)
    return None, "unstated"


def is_anonymous(heading: str) -> bool:
    """Return whether a heading, such as 'value', leaves open what is counted."""
    key = fold(heading[:_MAX_ANONYMOUS_LENGTH])
    return bool(_ANONYMOUS_HEADING.fullmatch(key))


def series_in_name(file_name: str) -> tuple[str | None, Form]:
    """Return the series that a file's name speaks of, if there is just one, and whether it says cumulative."""
    name_words = words(file_name)
    form: Form = "total" if "cumulative" in name_words else "unstated"
    named_series = {meaning(word)[0] for word in name_words} - {None}
    if named_series == {"cases", "deaths"} and "cases" not in name_words:  # "confirmed deaths"
        return "deaths", form
    if len(named_series) == 1:
        return named_series.pop(), form
    return None, form


def _stated_form(qualifiers: str) -> Form:
    """Return the form that the words around a series' name state."""
    # The order matters: "cumulative daily cases" are running totals, but "total new cases" are counts.
    if "cum" in qualifiers:
        return "total"
    if re.search(_COUNT, qualifiers):
        return "count"
    if re.search(_TOTAL, qualifiers):
        return "total"
    return "unstated"
