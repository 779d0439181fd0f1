"""The columns of a plain table that tell the rows of one date apart: regions, series and strata."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.common.arrays import Flags, Integers
from calibrate.ingest.files.subset import wanted_values
from calibrate.ingest.files.table import Cells
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.region_columns import place_columns, read_regions
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.regions import NO_REGION, Region, name_regions
from calibrate.ingest.strata import Kind, Stratum, age_band, combined, is_whole, repeats
from calibrate.ingest.vocabulary import is_anonymous, meaning
from calibrate.ingest.words import printable, some_of


@dataclass(frozen=True)
class Labels:
    regions: dict[str, Region]
    series: int | None  # the column that names each row's series
    strata: list[Stratum]


def read_labels(
    roles: Roles, keys: Integers, dated: Flags, values: list[int], options: ReadOptions
) -> Labels:
    """`keys` tell rows apart by time and version. `values` have their role, which one that is a label loses."""
    keys = np.where(dated, keys, keys.max() + 1 + np.arange(len(keys)))
    series = _series_column(roles, values, options)
    if series is not None:
        keys = combined(keys, _codes(roles, series))
    places = place_columns(roles, options)
    strata = _stated_strata(roles, places, options)
    keys = combined(keys, *(each.codes for each in strata))
    regions, leaves = read_regions(roles, {i: roles.cells[i] for i in places}, keys, options)
    keys = combined(keys, *(_codes(roles, i) for i in places if i in roles.given))
    while (position := _tells_apart(roles, keys, values)) is not None:
        heading = roles.heading(position)
        if series is None and says(heading, headings.MAYBE_SERIES) and _has_one_measure(roles, values):
            roles.give(series := position, "series")
        elif NO_REGION in regions and position not in values and _kind(roles, position) == "other":
            regions = read_regions(roles, {position: roles.cells[position]}, keys, options)[0]
            because = f"tells rows of one date apart, so is read as regions; {option('sum_over', heading)} adds them up"
            roles.infer(position, "region", "", because)
        else:
            strata.append(_stratum(roles, position))
        keys = combined(keys, _codes(roles, position))
    if NO_REGION in regions and len(strata) == 1:  # as a region, a subgroup can be asked for by name
        for name, region in name_regions(strata[0].groups(), scope="none").items():
            region.is_listed, region.is_subgroup = False, not is_whole(name)
            regions[name] = region
    return Labels(regions, series, [*strata, leaves] if leaves else strata)


def chosen_subgroup(roles: Roles, options: ReadOptions) -> str:
    """The user's conditions that choose some of a region's people, whose number is not the region's."""
    chosen = []
    for position, values in wanted_values(roles.table, options.where).items():
        if position not in roles.given or roles.given[position].role == "stratum":
            roles.give(position, "stratum", f"only {some_of(values)}", "given")
            if _kind(roles, position) in ("people", "group", "place") and not any(map(is_whole, values)):
                chosen.append(f"{roles.heading(position)} {some_of(values)}")
    return " and ".join(chosen)


def _series_column(roles: Roles, values: list[int], options: ReadOptions) -> int | None:
    if options.series_column:
        roles.give(position := roles.table.position(options.series_column), "series", basis="given")
        return position
    taken = {roles.table.position(name) for name in (options.region_column, *options.sum_over) if name}
    text = [i for i in roles.free if i not in taken and roles.sample(i) and not roles.mostly(i, is_number)]
    found = [i for i in text if roles.table.keys[i] == "series"]
    found += [i for i in text if _holds_series(roles, i)]
    found += [
        i
        for i in text
        if says(roles.heading(i), headings.SERIES) and not says(roles.heading(i), headings.GROUP)
    ]
    if not found or not _has_one_measure(roles, values):
        return None
    roles.give(position := min(found, key=lambda i: len(roles.sample(i)) == 1), "series")
    return position


def _holds_series(roles: Roles, position: int) -> bool:
    is_remark = says(roles.heading(position), headings.REMARK) or "definition" in roles.table.keys[position]
    return not is_remark and roles.mostly(position, lambda cell: meaning(cell)[0])


def unsaid_headings(names: list[str]) -> list[str]:
    """The one that does not say what it counts, or two that are its new counts and its totals."""
    found = [name for name in names if is_anonymous(name)]
    is_pair = sorted(meaning(name)[1] for name in found) == ["count", "total"]
    return found if len(found) == 1 or is_pair else []


def _has_one_measure(roles: Roles, values: list[int]) -> bool:
    """Or one whose heading, such as `value`, leaves it to another column to say what is counted."""
    return len(values) <= 1 or bool(unsaid_headings([roles.heading(i) for i in values]))


def _stated_strata(roles: Roles, places: list[int], options: ReadOptions) -> list[Stratum]:
    """Rows for two ages or two pathogens are never one series, even where their dates do not overlap."""
    summed = {*map(roles.table.position, options.sum_over)}
    wanted = wanted_values(roles.table, options.where)
    summed |= {i for i, values in wanted.items() if len(values) > 1}
    return [
        _stratum(roles, i, is_summed=i in summed)
        for i in roles.free
        if i not in places
        and (
            i in summed
            or (
                i not in wanted
                and _kind(roles, i) in ("people", "group", "events")
                and _is_category(roles, i)
            )
        )
    ]


def _is_category(roles: Roles, position: int) -> bool:
    heading = roles.heading(position)
    is_number_column = roles.mostly(position, is_number) and not headings.is_never_counted(heading)
    return bool(roles.sample(position)) and not is_number_column and not says(heading, headings.REMARK)


def _tells_apart(roles: Roles, keys: Integers, values: list[int]) -> int | None:
    """The column that best explains why rows of one date and region differ."""
    if not repeats(keys):
        return None
    firsts = np.arange(len(keys))
    if values and repeats(keys) <= len(keys) / 4:  # a few rows that are alike in every value are mere repeats
        firsts = np.unique(combined(keys, *(_codes(roles, i) for i in values)), return_index=True)[1]
    if not (unexplained := repeats(keys[firsts])):
        return None
    most_at_once = np.bincount(keys).max()
    numbers = [i for i in values if i in roles.given and roles.given[i].role == "measure" and len(values) > 1]
    left = {}
    for i in (*roles.free, *numbers):
        codes, heading = _codes(roles, i), roles.heading(i)
        is_remark = says(heading, headings.REMARK) and unexplained < len(firsts) / 4
        is_count = i in numbers and (headings.counts_something(heading) or codes.max() >= most_at_once)
        if not is_remark and not is_count and codes.max() < 0.6 * len(keys):
            left[i] = repeats(keys[firsts], codes[firsts])
    best = min(
        left, key=lambda i: (i in numbers, left[i]) if left[i] < unexplained else (True, np.inf), default=None
    )
    return best if best is not None and left[best] <= (0 if best in numbers else 0.9 * unexplained) else None


def _kind(roles: Roles, position: int) -> Kind:
    heading, sample = roles.heading(position), roles.sample(position)
    sexes = {"f", "m", "female", "male", "women", "men"}
    if says(heading, headings.PEOPLE):
        return "people"
    if not roles.mostly(position, is_number):
        known = [cell for cell in sample if not is_whole(cell) and cell.strip().lower() != "unknown"]
        if (
            known
            and not says(heading, headings.TIME)
            and (all(map(age_band, known)) or {cell.strip().lower() for cell in known} <= sexes)
        ):
            return "people"
    if says(heading, headings.EVENTS | headings.SERIES):
        return "events"
    return (
        "group" if says(heading, headings.GROUP) else "place" if headings.names_regions(heading) else "other"
    )


def _stratum(roles: Roles, position: int, *, is_summed: bool = False) -> Stratum:
    codes, distinct = pd.factorize(roles.cells[position])
    labels = [printable(label) for label in distinct]
    same, _ = pd.factorize(np.array([label.casefold() for label in labels], object))
    labels = [labels[first] for first in np.unique(same, return_index=True)[1]]
    roles.give(position, "stratum", some_of(labels, 4), "given" if is_summed else "stated")
    return Stratum(roles.heading(position), same[codes], labels, _kind(roles, position), is_summed)


def _codes(roles: Roles, position: int) -> Integers:
    cells: Cells = roles.cells[position]
    return np.asarray(pd.factorize(cells)[0])
