"""The regions of a file: which rows belong to each, and which regions are sums or parts of others."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.ingest.files.table import Cells
from calibrate.ingest.places import Place, candidates_in_column, find, place_key
from calibrate.ingest.words import printable

NO_REGION = ""  # the name of the one region of a table that names none

# These three are matched against a label's `place_key`.
_TOTAL = re.compile(r"(grand|sub)?totals?|all|all(regions|states|countries|india)|overall|national|sum")
_NOT_ONE_PLACE = re.compile(
    # Groups of countries.
    r"world.*|global|africa|asia(excl.*)?|europe|europeanunion.*|(north|south)america|oceania"
    r"|.*income(countries)?"
    # What publishers list beside their regions: leftovers, cruise ships and the like.
    r"|(state)?unassigned|unknown|others?|miscellaneous|international.*|(diamond|grand)princess|mszaandam"
    r"|(summer|winter)olympics\d*|antarctica"
)
_HOME_NATIONS = {"england", "scotland", "wales", "northernireland"}


@dataclass
class Region:
    """A region that a file names, and the rows that are of it."""

    name: str
    place: Place | None = None  # if it is a known country or state
    rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    spellings: set[str] = field(default_factory=set)  # keys of what the file calls it
    parts: list[str] = field(default_factory=list)  # the regions that it is the sum of, if it has no rows
    is_part: bool = False  # already counted in a region that is listed
    is_listed: bool = True  # or it is read only when asked for, as a country is beside its provinces
    is_subgroup: bool = False  # some of the people, such as an age group, asked for as if it were a region
    may_be: list[Place] = field(default_factory=list)  # where its code is of several places


def label_key(label: str) -> str:
    """Return a key that the labels of one region share. Punctuation counts, unlike in a search: 'A+' is not 'A-'."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"[. ]+(?=,|$)", "", folded)


def is_total(label: str) -> bool:
    """Return whether a label, such as 'Grand total', stands for all regions together."""
    return bool(_TOTAL.fullmatch(place_key(label)))


def group_rows(labels: Cells | Integers) -> dict[Any, Integers]:
    """Return the rows of each distinct label, with the labels in order of first appearance."""
    codes, distinct = pd.factorize(labels)
    # numpy's stable sort of small integers is a radix sort, which takes linear time.
    small_codes = codes.astype(np.min_scalar_type(len(distinct)))
    order = np.argsort(small_codes, kind="stable")
    group_ends = np.cumsum(np.bincount(codes))
    return dict(zip(distinct, np.split(order, group_ends[:-1]), strict=False))


def name_regions(
    groups: dict[str, Integers], heading: str = "", *, codes: Cells | None = None, scope: str | None = None
) -> dict[str, Region]:
    """Turn the rows of each label into regions under their canonical names. Rows without a label are left out.

    A publisher states its `scope`, and its column of `codes` outranks names, which may be garbled. Without a scope,
    places are judged from the labels and their column's `heading`.
    """
    # Largest first, so that the commonest spelling of a region names it.
    largest_first = sorted(groups.items(), key=lambda group: -len(group[1]))
    labelled = [(printable(label), rows) for label, rows in largest_first if printable(label)]
    candidates = {} if scope else _candidate_places([label for label, _ in labelled], heading)

    regions: dict[str, Region] = {}
    for label, rows in labelled:
        code = "" if codes is None else codes[rows[0]].strip()
        may_be = candidates.get(label, [])
        place = may_be[0] if len(may_be) == 1 else None
        if scope:
            place = _place_in_scope(label, code, scope)

        if place:
            region = regions.setdefault(place.code, Region(place.name, place, may_be=may_be))
        else:
            region = regions.setdefault(label_key(label), Region(label, may_be=may_be))
        region.rows = np.sort(np.concatenate([region.rows, rows])) if len(region.rows) else rows
        region.spellings |= {place_key(spelling) for spelling in (label, code, region.name) if spelling}
    return {region.name: region for region in regions.values()}


def _candidate_places(labels: list[str], heading: str) -> dict[str, list[Place]]:
    """Return the places that each label may mean, judged together. Totals are not places."""
    names = [label for label in labels if not is_total(label)]
    return dict(zip(names, candidates_in_column(names, heading), strict=True))


def _place_in_scope(label: str, code: str, scope: str) -> Place | None:
    """Return the place that a publisher means. The scope "state" is of Indian states, whose total is India."""
    if scope == "state" and is_total(label):
        return find("India", scope)
    return find(code, scope) or find(label, scope)


def separate_regions(regions: Sequence[Region]) -> list[str]:
    """Return the names of the regions that are places and do not overlap, or of all if there are none such."""
    codes = {region.place.code for region in regions if region.place}
    countries_with_states = {code[:2] for code in codes if code.startswith(("IN-", "US-"))}

    def overlaps(region: Region) -> bool:
        key = place_key(region.name)
        if region.is_part or is_total(region.name) or _NOT_ONE_PLACE.fullmatch(key):
            return True
        if region.place and region.place.code in countries_with_states:
            return True
        return "GB" in codes and key in _HOME_NATIONS

    separate = [region.name for region in regions if not overlaps(region)]
    return separate or [region.name for region in regions]
