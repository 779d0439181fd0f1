"""A plain table's regions, from columns that may name countries, their provinces, and codes for both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.table import Cells
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.roles import Roles, basis_of
from calibrate.ingest.numbers import is_missing, is_number
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.places import candidates, identify, place_key
from calibrate.ingest.regions import NO_REGION, Region, group_rows, name_regions
from calibrate.ingest.strata import Stratum, codes_of, count_repeats, joint_codes
from calibrate.ingest.words import printable

# Headings under which a place's name is no sign of regions. Under `continent`, America is not the United States.
_OTHER_ROLES = (
    headings.PEOPLE
    | headings.GROUP
    | headings.EVENTS
    | headings.SERIES
    | headings.MAYBE_SERIES
    | {"continent"}
)
# Marks of a missing number that may be a region's code, as NA is Namibia's and NR is Nauru's.
_CODES_THAT_LOOK_MISSING = ("NA", "NR", "X")


def place_columns(roles: Roles, options: ReadOptions) -> list[int]:
    """Return the column of regions that the user named, or else all that hold places."""
    named = [roles.table.position(options.region_column)] if options.region_column else []
    summed = set(map(roles.table.position, options.sum_over))
    places = named or [i for i in roles.unassigned if i not in summed and _holds_places(roles, i)]
    # A column of nothing but NA is Namibia only if no other names a place, and it is not a level such as `adm_1`.
    filled = [i for i in places if roles.sample(i) != ["NA"]]
    return filled or [i for i in places if "adm" not in roles.table.keys[i]]


def _holds_places(roles: Roles, position: int) -> bool:
    """Return whether a column's heading speaks of places, or else all its cells are known places."""
    heading = roles.heading(position)
    sample = roles.sample(position)
    if not sample or says(heading, headings.REMARK) or roles.mostly(position, is_date):
        return False
    if headings.names_regions(heading):
        return not roles.mostly(position, is_number) or headings.is_never_counted(heading)
    if says(heading, _OTHER_ROLES) or roles.mostly(position, is_number):
        return False
    return all(identify(sample))


@dataclass(frozen=True)
class _Labelling:
    """The label of each row's region."""

    codes: Integers  # for each row, an index into `labels`
    labels: list[str]

    def is_divided_by(self, codes: Integers) -> bool:
        """Return whether any label has rows with different `codes`."""
        return bool(joint_codes(self.codes, codes).max() > self.codes.max())

    def qualified_by(self, wider: Cells, wider_codes: Integers) -> "_Labelling":
        """Add the wider region to a name that recurs in several. A row with no name is the wider region's."""
        joint = joint_codes(self.codes, wider_codes)
        _, first_rows = np.unique(joint, return_index=True)
        recurs = np.bincount(self.codes[first_rows]) > 1
        wider_names = map(printable, np.asarray(wider[first_rows]))
        labels = []
        for code, wider_name in zip(self.codes[first_rows], wider_names, strict=True):
            name = self.labels[code]
            # An NA in several wider regions is a missing name, and not Namibia.
            if _is_blank(name) or (name == "NA" and recurs[code]):
                labels.append(wider_name)
            elif recurs[code]:
                labels.append(f"{name}, {wider_name}")
            else:
                labels.append(name)
        return _Labelling(joint, labels)

    def groups(self) -> dict[str, Integers]:
        """Return the rows of each label, with all blank labels as the empty one."""
        groups: dict[str, Integers] = {}
        for code, rows in group_rows(self.codes).items():
            label = self.labels[int(code)]
            if _is_blank(label):
                label = ""
            groups[label] = np.union1d(groups[label], rows) if label in groups else rows
        return groups


def read_regions(
    roles: Roles, cells: Mapping[int, Cells], keys: Integers | None, options: ReadOptions
) -> tuple[dict[str, Region], Stratum | None]:
    """Return the regions that these columns name, and the stratum over which a wider region is summed, if any.

    `keys` tell rows apart by everything but their region. They are None for a line list, whose rows need not differ.
    """
    if not cells:
        return {NO_REGION: Region(NO_REGION, rows=np.arange(len(roles.table.lines)))}, None
    codes = {position: codes_of(column) for position, column in cells.items()}
    main = min(cells, key=lambda i: _rank(roles, i, codes[i], keys))
    others = set(cells) - {main}

    _, distinct = pd.factorize(cells[main])
    labelling = _Labelling(codes[main], [printable(label) for label in distinct])
    qualifiers = set()
    # Names qualify before codes do, and narrow regions before wide ones.
    for position in sorted(others, key=lambda i: (_holds_codes(roles, i), -codes[i].max())):
        fills_blanks = any(map(_is_blank, labelling.labels)) and not _holds_codes(roles, position)
        if fills_blanks or _tells_namesakes_apart(labelling, codes[position], keys):
            labelling = labelling.qualified_by(cells[position], codes[position])
            qualifiers.add(position)

    regions = name_regions(labelling.groups(), roles.heading(main))
    roles.assign(main, "region", basis=basis_of(options.region_column))
    narrowest = _as_stratum(regions, roles.heading(main), len(labelling.codes))
    for position in sorted(others, key=lambda i: _holds_codes(roles, i)):
        if position in qualifiers or not labelling.is_divided_by(codes[position]):
            _add_aliases_or_wider_regions(regions, roles, position, cells[position], narrowest)
    has_wider_regions = any(not region.is_listed for region in regions.values())
    return regions, narrowest if has_wider_regions else None


class _Rank(NamedTuple):
    """How a column ranks as the one that names the regions. The fields count in order, and the lowest wins."""

    is_constant: bool
    holds_codes: bool  # so a name comes before a code, unless the name never varies
    repeated_rows: int  # those that it fails to tell apart
    label_count: int
    breadth: int  # by its heading: 0 for a locality, 2 for a country, and 1 for any other
    brevity: int  # minus the length of a label, so that a full name beats its abbreviation


def _rank(roles: Roles, position: int, codes: Integers, keys: Integers | None) -> _Rank:
    label_count = int(codes.max()) + 1
    return _Rank(
        is_constant=label_count == 1,
        holds_codes=_holds_codes(roles, position),
        repeated_rows=label_count if keys is None else count_repeats(keys, codes),
        label_count=label_count,
        breadth=_breadth(roles.heading(position)),
        brevity=-len(roles.sample(position)[0]),
    )


def _breadth(heading: str) -> int:
    if says(heading, headings.COUNTRY):
        return 2
    if says(heading, headings.LOCALITY):
        return 0
    return 1


def _holds_codes(roles: Roles, position: int) -> bool:
    """Return whether a column gives places by code, such as IND or 39, and not by name."""
    are_abbreviations = roles.mostly(position, _is_abbreviation, proportion=1)
    return (
        are_abbreviations or says(roles.heading(position), headings.CODE) or roles.mostly(position, is_number)
    )


def _is_abbreviation(cell: str) -> bool:
    return len(cell.strip()) <= 3 and cell.isupper()


def _is_blank(label: str) -> bool:
    return is_missing(label) and label.upper() not in _CODES_THAT_LOOK_MISSING


def _tells_namesakes_apart(labelling: _Labelling, codes: Integers, keys: Integers | None) -> bool:
    """Return whether a column's `codes` separate rows that have the same label and are alike in all else."""
    if keys is None or not labelling.is_divided_by(codes):
        return False
    return count_repeats(keys, labelling.codes, codes) < count_repeats(keys, labelling.codes)


def _as_stratum(regions: dict[str, Region], heading: str, row_count: int) -> Stratum:
    """Return the regions as the labels of a stratum. Rows of no region have an empty label, which comes last."""
    codes = np.full(row_count, len(regions))
    for code, region in enumerate(regions.values()):
        codes[region.rows] = code
    return Stratum(heading, codes, [*regions, ""], "place")


def _add_aliases_or_wider_regions(
    regions: dict[str, Region], roles: Roles, position: int, cells: Cells, narrowest: Stratum
) -> None:
    """Read a column as another name for each region, or as regions that hold several and are their sum."""
    groups = {label: rows for label, rows in group_rows(cells).items() if not _is_blank(printable(label))}
    members = {label: pd.unique(narrowest.codes[rows]) for label, rows in groups.items()}
    wider = {label: rows for label, rows in groups.items() if len(members[label]) > 1}
    if wider:
        roles.assign(position, "region", "wider regions")
        for name, wider_region in name_regions(wider, roles.heading(position)).items():
            wider_region.is_listed = False
            regions.setdefault(name, wider_region)
        return

    roles.assign(position, "region", "other names")
    for label, (member,) in members.items():
        region = regions.get(narrowest.labels[member])
        # Beside one region alone, a place's name may be of the country around it.
        if region and (len(members) > 1 or not candidates(label)):
            region.spellings.add(place_key(label))
