"""The columns of a plain table that tell the rows of one date apart: regions, series and strata.

Each row has a key, which two rows share if no column read so far tells them apart. Every column of labels that is found
refines the keys, and the search goes on while some other column explains why keys repeat.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.common.arrays import Flags, Integers
from calibrate.ingest.ages import age_band
from calibrate.ingest.files.subset import wanted_values
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.measures import standard_series
from calibrate.ingest.layouts.region_columns import place_columns, read_regions
from calibrate.ingest.layouts.roles import Roles, basis_of
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.regions import NO_REGION, Region, name_regions
from calibrate.ingest.strata import Kind, Stratum, codes_of, count_repeats, is_whole, joint_codes
from calibrate.ingest.vocabulary import is_anonymous, meaning
from calibrate.ingest.words import printable, some_of

# The proportion of rows with a repeated key that still counts as a few. Set by hand: a column of labels that has been
# overlooked makes half of the rows or more repeat, in a full table.
FEW_REPEATS = 0.25
# A column with more distinct values than about this proportion of the rows holds no labels. Set by hand: a label recurs
# on other dates, while an id tells all rows apart and explains nothing.
MAX_DISTINCT_LABELS = 0.6
# A column of text is a label if it leaves at most this proportion of the repeats. Set by hand, near 1 since several
# columns may each explain a part.
MAX_REPEATS_LEFT = 0.9

_SEXES = {"f", "m", "female", "male", "women", "men"}


@dataclass(frozen=True)
class Labels:
    """What tells the rows of one date apart."""

    regions: dict[str, Region]
    series: int | None  # the column that names each row's series
    strata: list[Stratum]


def read_labels(
    roles: Roles, keys: Integers, is_dated: Flags, values: list[int], options: ReadOptions
) -> Labels:
    """Find the columns of labels, and assign their roles.

    `keys` tell rows apart by time and version. `values` are the columns that have the role of measure, which one that
    proves to hold labels loses.
    """
    # Each undated row gets a key of its own, so that it repeats no other.
    keys = np.where(is_dated, keys, keys.max() + 1 + np.arange(len(keys)))

    # First come the columns that the file or the user makes known.
    series = _series_column(roles, values, options)
    if series is not None:
        keys = joint_codes(keys, roles.codes(series))
    places = place_columns(roles, options)
    strata = _stated_strata(roles, places, options)
    keys = joint_codes(keys, *(stratum.codes for stratum in strata))
    regions, place_stratum = read_regions(roles, {i: roles.cells[i] for i in places}, keys, options)
    keys = joint_codes(keys, *(roles.codes(i) for i in places if i in roles.assigned))

    # Then come those that are known only because rows would repeat without them.
    while (position := _next_label_column(roles, keys, values)) is not None:
        may_name_series = says(roles.heading(position), headings.MAYBE_SERIES)
        if series is None and may_name_series and _has_one_measure(roles, values):
            series = position
            roles.assign(position, "series")
        elif NO_REGION in regions and position not in values and _kind(roles, position) == "other":
            regions = _infer_regions(roles, position, keys, options)
        else:
            strata.append(_read_stratum(roles, position))
        keys = joint_codes(keys, roles.codes(position))

    if NO_REGION in regions and len(strata) == 1:
        regions |= _subgroups_as_regions(strata[0])
    if place_stratum:
        strata.append(place_stratum)
    return Labels(regions, series, strata)


def chosen_subgroup(roles: Roles, options: ReadOptions) -> str:
    """Assign roles to the columns of the user's conditions, and describe the subgroup that they choose, if any.

    A subgroup is some of a region's people, whose number is not the region's.
    """
    descriptions = []
    for position, wanted in wanted_values(roles.table, options.where).items():
        if position in roles.assigned and not roles.has_role(position, "stratum"):
            continue
        roles.assign(position, "stratum", f"only {some_of(wanted)}", "given")
        if _kind(roles, position) in ("people", "group", "place") and not any(map(is_whole, wanted)):
            descriptions.append(f"{roles.heading(position)} {some_of(wanted)}")
    return " and ".join(descriptions)


def _series_column(roles: Roles, values: list[int], options: ReadOptions) -> int | None:
    """Find the column that names each row's series, if there is one, and assign its role."""
    if options.series_column:
        position = roles.table.position(options.series_column)
    else:
        candidates = _series_candidates(roles, options)
        if not candidates or not _has_one_measure(roles, values):
            return None
        position = next(filter(roles.varies, candidates), candidates[0])
    roles.assign(position, "series", basis=basis_of(options.series_column))
    return position


def _series_candidates(roles: Roles, options: ReadOptions) -> list[int]:
    """Return the columns of text that may name each row's series, the likeliest first."""
    taken = {roles.table.position(name) for name in (options.region_column, *options.sum_over) if name}
    texts = [
        i for i in roles.unassigned if i not in taken and roles.sample(i) and not roles.mostly(i, is_number)
    ]
    headed_series = [i for i in texts if roles.table.keys[i] == "series"]
    by_cells = [i for i in texts if _holds_standard_series(roles, i)]
    by_heading = [i for i in texts if _speaks_of_series(roles.heading(i))]
    return headed_series + by_cells + by_heading


def _holds_standard_series(roles: Roles, position: int) -> bool:
    # Under `case_definition`, 'Confirmed' describes the counts and does not name a series.
    is_remark = says(roles.heading(position), headings.REMARK) or "definition" in roles.table.keys[position]
    return not is_remark and roles.mostly(position, standard_series)


def _speaks_of_series(heading: str) -> bool:
    """Return whether a heading is like `indicator` or `target`, and not like `target_group`."""
    return says(heading, headings.SERIES) and not says(heading, headings.GROUP)


def anonymous_headings(names: list[str]) -> list[str]:
    """Return the one heading that does not say what it counts, or two that are its new counts and its totals."""
    anonymous = [name for name in names if is_anonymous(name)]
    forms = sorted(form for _, form in map(meaning, anonymous))
    if len(anonymous) == 1 or forms == ["count", "total"]:
        return anonymous
    return []


def _has_one_measure(roles: Roles, values: list[int]) -> bool:
    """Return whether there is one measure, or one like `value`, which leaves another column to say what it counts."""
    return len(values) <= 1 or bool(anonymous_headings([roles.heading(i) for i in values]))


def _stated_strata(roles: Roles, places: list[int], options: ReadOptions) -> list[Stratum]:
    """Read the strata that the user adds up, and those that their headings or labels give away.

    These need not tell rows apart: rows for two ages or two pathogens are never one series, even where their dates do
    not overlap.
    """
    summed = set(map(roles.table.position, options.sum_over))
    conditions = wanted_values(roles.table, options.where)
    summed |= {position for position, wanted in conditions.items() if len(wanted) > 1}
    strata = []
    for position in roles.unassigned:
        if position in places:
            continue
        if position in summed:
            strata.append(_read_stratum(roles, position, is_summed=True))
        elif position not in conditions and _holds_known_strata(roles, position):
            strata.append(_read_stratum(roles, position))
    return strata


def _holds_known_strata(roles: Roles, position: int) -> bool:
    """Return whether a column has categories of people, groups or events, and not numbers or notes about them."""
    if _kind(roles, position) not in ("people", "group", "events"):
        return False
    heading = roles.heading(position)
    if not roles.sample(position) or says(heading, headings.REMARK):
        return False
    return not roles.mostly(position, is_number) or headings.is_never_counted(heading)


def _next_label_column(roles: Roles, keys: Integers, values: list[int]) -> int | None:
    """Return the column that best explains why rows share a key, or None if none explains enough."""
    if not count_repeats(keys):
        return None
    rows = _without_duplicates(roles, keys, values)
    unexplained = count_repeats(keys[rows])
    if not unexplained:
        return None

    def repeats_left(positions: list[int]) -> dict[int, int]:
        left = {}
        for position in positions:
            codes = roles.codes(position)
            is_remark = says(roles.heading(position), headings.REMARK)
            if is_remark and unexplained < FEW_REPEATS * len(rows):
                continue
            if codes.max() < MAX_DISTINCT_LABELS * len(keys):
                left[position] = count_repeats(keys[rows], codes[rows])
        return left

    # Text comes first. Only if none of it helps at all may a measure hold labels, and it must explain every repeat.
    left_by_text = repeats_left(roles.unassigned)
    fewest = min(left_by_text.values(), default=unexplained)
    if fewest < unexplained:
        best = min(left_by_text, key=left_by_text.__getitem__)
        return best if fewest <= MAX_REPEATS_LEFT * unexplained else None
    left_by_measure = repeats_left(_measures_like_labels(roles, keys, values))
    return next((position for position, left in left_by_measure.items() if left == 0), None)


def _without_duplicates(roles: Roles, keys: Integers, values: list[int]) -> Integers:
    """Return the rows whose repeats need explaining. A few that are alike in every value are mere duplicates."""
    if not values or count_repeats(keys) > FEW_REPEATS * len(keys):
        return np.arange(len(keys))
    _, first_rows = np.unique(joint_codes(keys, *map(roles.codes, values)), return_index=True)
    return first_rows


def _measures_like_labels(roles: Roles, keys: Integers, values: list[int]) -> list[int]:
    """Return the measures that may be numbered labels, such as wards. A table's only measure is not one."""
    if len(values) < 2:
        return []
    # Labels have no more distinct values than there are rows with one key.
    most_rows_per_key = np.bincount(keys).max()
    return [
        position
        for position in values
        if roles.has_role(position, "measure")
        and not headings.counts_something(roles.heading(position))
        and roles.codes(position).max() < most_rows_per_key
    ]


def _infer_regions(roles: Roles, position: int, keys: Integers, options: ReadOptions) -> dict[str, Region]:
    """Read a column of no known kind as regions, with a note."""
    regions, _ = read_regions(roles, {position: roles.cells[position]}, keys, options)
    sum_over = option("sum_over", roles.heading(position))
    because = f"tells rows of one date apart, so is read as regions; {sum_over} adds them up"
    roles.infer(position, "region", "", because)
    return regions


def _subgroups_as_regions(stratum: Stratum) -> dict[str, Region]:
    """Return an unlisted region for each label, so that a subgroup can be asked for by name."""
    # No place has this scope, so a label such as 'MA' is not taken for one.
    regions = name_regions(stratum.groups(), scope="none")
    for name, region in regions.items():
        region.is_listed = False
        region.is_subgroup = not is_whole(name)
    return regions


def _kind(roles: Roles, position: int) -> Kind:
    """Return what a column's labels divide, which decides whether their rows can be added up."""
    heading = roles.heading(position)
    if says(heading, headings.PEOPLE) or _holds_ages_or_sexes(roles, position):
        return "people"
    if says(heading, headings.EVENTS | headings.SERIES):
        return "events"
    if says(heading, headings.GROUP):
        return "group"
    if headings.names_regions(heading):
        return "place"
    return "other"


def _holds_ages_or_sexes(roles: Roles, position: int) -> bool:
    # Under a heading of time, 1-4 may be a range of weeks.
    if roles.mostly(position, is_number) or says(roles.heading(position), headings.TIME):
        return False
    parts = [
        cell for cell in roles.sample(position) if not is_whole(cell) and cell.strip().lower() != "unknown"
    ]
    if not parts:
        return False
    return all(map(age_band, parts)) or all(cell.strip().lower() in _SEXES for cell in parts)


def _read_stratum(roles: Roles, position: int, *, is_summed: bool = False) -> Stratum:
    """Read a column as a stratum, and assign its role. Labels that differ only in case are one, as first spelled."""
    spelling_of_row, distinct = pd.factorize(roles.cells[position])
    spellings = [printable(cell) for cell in distinct]
    label_of_spelling = codes_of(np.array([spelling.casefold() for spelling in spellings], object))
    _, first_spellings = np.unique(label_of_spelling, return_index=True)
    labels = [spellings[index] for index in first_spellings]
    roles.assign(position, "stratum", some_of(labels, 4), basis_of(is_summed))
    codes = label_of_spelling[spelling_of_row]
    return Stratum(roles.heading(position), codes, labels, _kind(roles, position), is_summed)
