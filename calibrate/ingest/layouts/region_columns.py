"""A plain table's regions, from columns that may name countries, their provinces, and codes for both."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.table import Cells
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.numbers import is_missing, is_number
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.places import candidates, identify, place_key
from calibrate.ingest.regions import NO_REGION, Region, group_rows, name_regions
from calibrate.ingest.strata import Stratum, combined, repeats
from calibrate.ingest.words import printable

_OTHER_ROLES = headings.PEOPLE | headings.GROUP | headings.EVENTS | headings.SERIES | headings.MAYBE_SERIES
_OTHER_ROLES |= {"continent"}  # under which America is not the United States


def place_columns(roles: Roles, options: ReadOptions) -> list[int]:
    def names_places(i: int) -> bool:
        heading, sample = roles.heading(i), roles.sample(i)
        if not sample or says(heading, headings.REMARK) or roles.mostly(i, is_date):
            return False
        if headings.names_regions(heading):
            return not roles.mostly(i, is_number) or headings.is_never_counted(heading)
        return not says(heading, _OTHER_ROLES) and not roles.mostly(i, is_number) and all(identify(sample))

    named = [roles.table.position(options.region_column)] if options.region_column else []
    summed = set(map(roles.table.position, options.sum_over))
    found = named or [i for i in roles.free if i not in summed and names_places(i)]
    return [i for i in found if roles.sample(i) != ["NA"]] or [
        i for i in found if "adm" not in roles.table.keys[i]
    ]


def read_regions(
    roles: Roles, cells: Mapping[int, Cells], keys: Integers | None, options: ReadOptions
) -> tuple[dict[str, Region], Stratum | None]:
    """The regions, and the stratum over which a wider one is summed. `keys` tell rows apart by all else."""
    if not cells:
        return {NO_REGION: Region(NO_REGION, rows=np.arange(len(roles.table.lines)))}, None
    codes = {i: pd.factorize(column)[0] for i, column in cells.items()}
    main = min(cells, key=lambda i: _rank(roles, i, codes[i], keys))
    own, labels = pd.factorize(cells[main])
    labels, within = [printable(label) for label in labels], set()
    for i in sorted(set(cells) - {main}, key=lambda i: (_is_code(roles, i), -codes[i].max())):
        joint = combined(own, codes[i])
        has_blanks = any(map(_is_blank, labels)) and not _is_code(roles, i)
        if has_blanks or (
            joint.max() > own.max() and keys is not None and repeats(keys, joint) < repeats(keys, own)
        ):
            own, labels = joint, _qualified(labels, own, joint, cells[i])
            within.add(i)
    groups: dict[str, Integers] = {}
    for code, rows in group_rows(own).items():
        label = "" if _is_blank(labels[int(code)]) else labels[int(code)]
        groups[label] = np.union1d(groups[label], rows) if label in groups else rows
    regions = name_regions(groups, roles.heading(main))
    roles.give(main, "region", basis="given" if options.region_column else "stated")
    numbers = np.full(len(own), len(regions))
    for number, region in enumerate(regions.values()):
        numbers[region.rows] = number
    leaves = Stratum(roles.heading(main), numbers, [*regions, ""], "place")
    for i in sorted(set(cells) - {main}, key=lambda i: _is_code(roles, i)):
        if i in within or combined(own, codes[i]).max() == own.max():
            _add_wider(regions, roles, i, cells[i], leaves)
    return regions, leaves if any(not region.is_listed for region in regions.values()) else None


def _rank(roles: Roles, position: int, codes: Integers, keys: Integers | None) -> tuple[object, ...]:
    """A name before a code, unless the name never varies; then the column that best tells rows apart."""
    heading, count = roles.heading(position), int(codes.max()) + 1
    left = count if keys is None else repeats(keys, codes)
    width = 2 if says(heading, headings.COUNTRY) else 0 if says(heading, headings.LOCALITY) else 1
    return count == 1, _is_code(roles, position), left, count, width, -len(roles.sample(position)[0])


def _is_code(roles: Roles, position: int) -> bool:
    is_short = roles.mostly(position, lambda cell: len(cell.strip()) <= 3 and cell.isupper(), 1)
    return is_short or says(roles.heading(position), headings.CODE) or roles.mostly(position, is_number)


def _is_blank(label: str) -> bool:
    return is_missing(label) and label.upper() not in ("NA", "NR", "X")


def _qualified(labels: list[str], own: Integers, joint: Integers, wider: Cells) -> list[str]:
    """A name that recurs in several wider regions takes theirs too. A row with no name is the wider region's."""
    firsts = np.unique(joint, return_index=True)[1]
    shared = np.bincount(own[firsts]) > 1
    names = []
    for code, around in zip(own[firsts], map(printable, np.asarray(wider[firsts])), strict=True):
        is_empty = _is_blank(labels[code]) or (labels[code] == "NA" and shared[code])
        names.append(around if is_empty else f"{labels[code]}, {around}" if shared[code] else labels[code])
    return names


def _add_wider(
    regions: dict[str, Region], roles: Roles, position: int, cells: Cells, leaves: Stratum
) -> None:
    """Another name for each region, or regions that hold several and can be asked for as their sum."""
    groups = {label: rows for label, rows in group_rows(cells).items() if not _is_blank(printable(label))}
    members = {label: pd.unique(leaves.codes[rows]) for label, rows in groups.items()}
    is_alias = all(len(each) == 1 for each in members.values())
    roles.give(position, "region", "other names" if is_alias else "wider regions")
    if not is_alias:
        wide = {label: rows for label, rows in groups.items() if len(members[label]) > 1}
        for name, region in name_regions(wide, roles.heading(position)).items():
            region.is_listed = False
            regions.setdefault(name, region)
        return
    for label, (member,) in members.items():
        # Beside one region alone, a place's name may be of the country around it.
        if (named := regions.get(leaves.labels[member])) and (len(members) > 1 or not candidates(label)):
            named.spellings.add(place_key(label))
