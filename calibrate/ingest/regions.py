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
from calibrate.ingest.places import Place, find, place_key, possible
from calibrate.ingest.words import printable

_TOTAL = re.compile(r"(grand|sub)?totals?|all|all(regions|states|countries|india)|overall|national|sum")
_NOT_ONE_PLACE = re.compile(
    r"world.*|global|africa|asia(excl.*)?|europe|europeanunion.*|(north|south)america|oceania"
    r"|.*income(countries)?"
    r"|(state)?unassigned|unknown|others?|miscellaneous|international.*|(diamond|grand)princess|mszaandam"
    r"|(summer|winter)olympics\d*|antarctica"
)
_HOME_NATIONS = {"england", "scotland", "wales", "northernireland"}
NO_REGION = ""


@dataclass
class Region:
    name: str
    place: Place | None = None
    rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    spellings: set[str] = field(default_factory=set)  # keys of what the file calls it
    parts: list[str] = field(default_factory=list)  # the regions that it is the sum of, if it has no rows
    is_part: bool = False  # already counted in a region that is listed
    is_listed: bool = True  # or it is read only when asked for, as a country is beside its provinces
    is_subgroup: bool = False
    may_be: list[Place] = field(default_factory=list)  # where its code is of several places


def label_key(label: str) -> str:
    """Labels that are one region. Punctuation counts, unlike in a search: 'A+' is not 'A-'."""
    return re.sub(r"[. ]+(?=,|$)", "", unicodedata.normalize("NFKC", label).casefold())


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(place_key(label)))


def group_rows(labels: Cells | Integers) -> dict[Any, Integers]:
    """The rows of each distinct label."""
    codes, distinct = pd.factorize(labels)
    order = np.argsort(codes.astype(np.min_scalar_type(len(distinct))), kind="stable")  # a radix sort
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(distinct, groups, strict=False))


def name_regions(
    groups: dict[str, Integers], heading: str = "", *, codes: Cells | None = None, scope: str | None = None
) -> dict[str, Region]:
    """Regions under their canonical names. Rows without a label are left out.

    A publisher states its `scope`, and its column of `codes` outranks names, which may be garbled.
    """
    # Largest first, so that the commonest spelling of a region names it.
    groups = {
        label: groups[label] for label in sorted(groups, key=lambda g: -len(groups[g])) if printable(label)
    }
    labels = [printable(label) for label in groups]
    row_codes = [codes[rows[0]].strip() if codes is not None else "" for rows in groups.values()]
    known: dict[str, list[Place]] = {}
    if scope:
        places = [
            find(code, scope) or find(label, scope) for code, label in zip(row_codes, labels, strict=True)
        ]
    else:
        named = [label for label in labels if not is_total(label)]
        known = dict(zip(named, possible(named, heading), strict=True))
        places = [known[label][0] if len(known.get(label, ())) == 1 else None for label in labels]
    regions: dict[str, Region] = {}
    for label, code, place, rows in zip(labels, row_codes, places, groups.values(), strict=True):
        if scope == "state" and is_total(label):
            place = find("India", scope)
        key = place.code if place else label_key(label)
        region = regions.setdefault(
            key, Region(place.name if place else label, place, may_be=known.get(label, []))
        )
        region.rows = np.sort(np.concatenate([region.rows, rows])) if len(region.rows) else rows
        region.spellings |= {place_key(spelling) for spelling in (label, code, region.name) if spelling}
    return {region.name: region for region in regions.values()}


def separate_regions(regions: Sequence[Region]) -> list[str]:
    """The regions that are places and do not overlap."""
    codes = {region.place.code for region in regions if region.place}
    divided = {code[:2] for code in codes if code[:3] in ("IN-", "US-")}

    def overlaps(region: Region) -> bool:
        key = place_key(region.name)
        return (
            region.is_part
            or is_total(region.name)
            or bool(_NOT_ONE_PLACE.fullmatch(key))
            or bool(region.place and region.place.code in divided)
            or ("GB" in codes and key in _HOME_NATIONS)
        )

    return [r.name for r in regions if not overlaps(r)] or [r.name for r in regions]
