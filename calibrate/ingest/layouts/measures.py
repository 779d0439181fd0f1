"""Which columns of a plain table hold values, and which series, and perhaps region, each heading names."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from calibrate.ingest.files.subset import wanted_values
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.roles import NEARLY_ALL, Roles
from calibrate.ingest.numbers import censored_upper_bound, is_number
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column
from calibrate.ingest.places import identify
from calibrate.ingest.regions import is_total
from calibrate.ingest.vocabulary import Form, is_anonymous, meaning, series_in_name
from calibrate.ingest.words import fold

Meaning = tuple[str | None, Form]  # the standard series that a heading names, if any, and its form

# The characters of a heading that are searched for a place. Set by hand, to bound the patterns' backtracking.
MAX_PLACE_HEADING_LENGTH = 100

_POPULATION_OF_YEAR = re.compile(r"pop(ulation|data)?(19|20)\d\d")
_SAYS_RUNNING_TOTAL = re.compile("cum|todate")
# Ways to split a heading into a place and a series of one, two or three words, in the order in which they are tried.
_SERIES_WORDS = [rf"[^-_ .:(]+(?:[-_ .][^-_ .:(]+){{{extra}}}" for extra in range(3)]
_PLACE_AND_SERIES = [
    *(rf"(?P<place>.+)[-_ .:]+(?P<series>{words})" for words in _SERIES_WORDS),  # Liberia_Cases
    *(
        rf"(?P<series>{words})[-_ .:(]+(?:in )?(?P<place>.+?)\)?" for words in _SERIES_WORDS
    ),  # Cases (Liberia)
]


def unnamed_column(table: Table, form: Form = "unstated") -> Column:
    """Return a column, as yet without cells, for values whose headings do not say what they count.

    The file's name may say it. If not, the values are cases until the user asks for them by another name.
    """
    series, form_in_name = series_in_name(table.name)
    if form == "unstated":
        form = form_in_name
    return Column(series or "cases", form, "", np.empty(0, object), is_anonymous=series is None)


def population_column(roles: Roles, options: ReadOptions) -> int | None:
    """Find the column of populations and assign its role, unless the user wants it as the values."""
    table = roles.table
    position = table.first("population", "pop", "totalpopulation")
    if position is None:
        position = next((i for i, key in enumerate(table.keys) if _POPULATION_OF_YEAR.fullmatch(key)), None)
    if position is None:
        return None
    if options.value_column and table.position(options.value_column) == position:
        return None
    roles.assign(position, "population")
    return position


def value_columns(roles: Roles, options: ReadOptions) -> list[int]:
    """Return all the unassigned columns that hold values, even where the user names one."""
    table = roles.table
    label_headings = (options.region_column, options.series_column, *options.sum_over)
    labels = {table.position(heading) for heading in label_headings if heading}
    labels |= set(wanted_values(table, options.where))
    return [i for i in roles.unassigned if i not in labels and _holds_values(roles, i)]


def _holds_values(roles: Roles, position: int) -> bool:
    heading = roles.heading(position)
    if standard_series(heading):
        # The heading is evidence enough, unless the column has text and no number at all.
        sample = roles.sample(position)
        return sample in ([], ["NA"]) or any(map(_is_value, sample))
    if headings.is_never_counted(heading):
        return False
    # A label, such as the age '<5', can look censored, so censored cells must meet the stricter test.
    return roles.mostly(position, is_number) or roles.mostly(position, _is_value, NEARLY_ALL)


def _is_value(cell: str) -> bool:
    """Return whether a cell is a number, or a censored one such as '<5'."""
    return is_number(cell) or bool(censored_upper_bound(cell))


def standard_series(text: str) -> str | None:
    """Return the standard series that a heading or label names, if any."""
    series, _ = meaning(text)
    return series


def named_columns(roles: Roles, values: list[int], options: ReadOptions) -> list[Column]:
    """Return a column for each position in `values`, as the series that its heading names."""
    for position in values:
        roles.table.position(roles.heading(position))  # refuses a heading that occurs twice
    return _series_columns({position: roles.heading(position) for position in values}, roles, options)


def _series_columns(names: dict[int, str], roles: Roles, options: ReadOptions) -> list[Column]:
    """Return a column for each position, as the standard series that its name means or else under that name."""
    claims = Counter(map(meaning, names.values()))
    anonymous = _anonymous_position(names, options)
    columns = []
    for position, name in names.items():
        series, form = _meaning_among(name, claims)
        if not series and position != anonymous:
            form = "unstated"
        column = Column(series or name, form, roles.heading(position), roles.cells[position])
        column.is_anonymous = position == anonymous
        column.may_be_sum = form == "total" and not _SAYS_RUNNING_TOTAL.search(fold(name))
        columns.append(column)
    return columns


def _anonymous_position(names: dict[int, str], options: ReadOptions) -> int | None:
    """Return the one column that can be asked for by any name, as `value` can if no other counts anything."""
    unnamed = [
        position
        for position, name in names.items()
        if is_anonymous(name) or (options.value_column and not standard_series(name))
    ]
    if len(unnamed) != 1:
        return None
    if any(headings.counts_something(name) for position, name in names.items() if position != unnamed[0]):
        return None
    return unnamed[0]


def _meaning_among(name: str, claims: Counter[Meaning]) -> Meaning:
    """Return what a name means beside the table's others. `claims` counts the names that have each meaning."""
    series, form = meaning(name)
    if not series:
        return series, form
    has_total = (series, "total") in claims
    has_count = (series, "count") in claims
    # Beside "cumulative_cases", "cases" are the new ones; beside "new_cases", they are the total.
    if form == "unstated" and has_total != has_count:
        return series, "count" if has_total else "total"
    # Where several headings claim a series, they keep their own names, but for one that is the series' very name.
    if claims[series, form] > 1:
        return (series, form) if fold(name) == fold(series) else (None, "unstated")
    if form == "unstated" and has_count:  # both forms are taken, so this is something else
        return None, "unstated"
    return series, form


def regional_columns(roles: Roles, values: list[int], options: ReadOptions) -> dict[str, list[Column]]:
    """Return the columns of each place, where headings are places, or a place and a series as in `Liberia_Cases`."""
    names = [roles.heading(position) for position in values]
    if not options.value_column and _are_places(names) and not any(map(standard_series, names)):
        unnamed = unnamed_column(roles.table)
        return {roles.heading(i): [replace(unnamed, cells=roles.cells[i])] for i in values}
    for pattern in _PLACE_AND_SERIES:
        by_place = _split_headings(roles, values, pattern)
        if _are_places(list(by_place)):
            return {place: _series_columns(series, roles, options) for place, series in by_place.items()}
    return {}


def _split_headings(roles: Roles, values: list[int], pattern: str) -> dict[str, dict[int, str]]:
    """Return, for each place that the pattern finds in a heading, the rest of its headings by position."""
    by_place: dict[str, dict[int, str]] = {}
    for position in values:
        match = re.fullmatch(pattern, roles.heading(position)[:MAX_PLACE_HEADING_LENGTH])
        if match:
            place = match["place"].strip("-_ .:")
            by_place.setdefault(place, {})[position] = match["series"]
    return by_place


def _are_places(labels: list[str]) -> bool:
    """Return whether most of the labels, totals aside, are known places."""
    names = [label for label in labels if not is_total(label)]
    if not names:
        return False
    if len(names) == 1 and len(names[0]) <= 3:  # one short word may be a place's code by chance
        return False
    known = [place for place in identify(names) if place]
    return len(known) > len(names) / 2
