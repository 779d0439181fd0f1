"""Numbers as people write them: 1,234 and 1,17,100 and 1.234,5."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MAX_VALUE = 1e15  # whole numbers stay exact up to here, since a float holds all those below 2**53
_MAX_LENGTH = 60  # characters. Set by hand: a longer cell is prose, and is not worth matching.

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "nr",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "...",
    "?",
    "x",
    "*",
    "suppressed",
}
_CENSORED = re.compile(
    r"\s*(?P<relation><=|≤|<|＜|less than|fewer than)\s*(?P<limit>\d{1,9}(?:\.\d{1,2})?)\s*", re.IGNORECASE
)


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and this mark between its groups of digits."""
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # 1,234,567 or 1 234 567 or 1'234'567
    in_lakhs = rf"[1-9]\d?(?:[{group} ]\d\d)+[{group} ]\d{{3}}"  # 12,34,567, as in India
    fraction = rf"(?:[{decimal}]\d*)?"
    exponent = r"(?:[eE][-+]?\d+)?"
    grouped = rf"(?:{in_thousands}|{in_lakhs}){fraction}"
    ungrouped = rf"(?:\d+{fraction}|[{decimal}]\d+){exponent}"
    return re.compile(rf"[-+]?(?:{grouped}|{ungrouped})")


_PATTERN_BY_DECIMAL_MARK = {
    ".": _number_pattern(decimal=".", group=","),
    ",": _number_pattern(decimal=",", group="."),
}


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or is one of the usual marks for a missing value."""
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether the cell is a number under either decimal mark."""
    return bool(readings(cell))


def censored_upper_bound(cell: str) -> float | None:
    """Return the most that a censored cell can be, as 4 for '<5', or None if the cell is not censored."""
    match = _CENSORED.fullmatch(cell)
    if not match:
        return None
    limit = float(match["limit"])
    is_strict = match["relation"] not in ("<=", "≤")
    # A count below 5 is at most 4. But '<1' and '<0.5' may be rates, which can come right up to the limit.
    is_count = match["limit"].isdigit() and limit > 1
    if is_strict and is_count:
        return limit - 1
    return limit


@lru_cache(maxsize=1 << 12)
def readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark that can explain it.

    '1,234' gives {".": 1234, ",": 1.234}, '1,5' gives {",": 1.5}, and a cell that is no number gives {}.
    """
    if len(cell) > _MAX_LENGTH:
        return {}
    text = _normalised(cell)
    values = {}
    for mark, pattern in _PATTERN_BY_DECIMAL_MARK.items():
        if not pattern.fullmatch(text):
            continue
        ungrouped = re.sub(rf"[^-+\deE{mark}]", "", text)
        value = float(ungrouped.replace(mark, "."))
        if math.fabs(value) <= MAX_VALUE:
            values[mark] = value
    return values


def _normalised(cell: str) -> str:
    """Return the cell with full-width digits as plain ones, and any minus sign as a hyphen in front."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    text = text.removeprefix("'")  # a spreadsheet's mark for a number kept as text
    # Accountants write -4 as (4) or as 4-.
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    if text.endswith("-"):
        return "-" + text[:-1]
    return text


def is_ambiguous(cell: str) -> bool:
    """Return whether the cell's value depends on which mark is the decimal one, as that of '1,234' does."""
    return len(set(readings(cell).values())) > 1


def decimal_mark_evidence(cells: Iterable[str]) -> dict[str, list[str]]:
    """Return, for each decimal mark, the cells that no other mark explains."""
    cells_by_mark: dict[str, list[str]] = {}
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        marks = readings(cell)
        if len(marks) == 1:
            (mark,) = marks
            cells_by_mark.setdefault(mark, []).append(cell)
    return cells_by_mark
