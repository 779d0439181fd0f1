"""A vector or matrix in fine age bands, merged to a model's groups."""

import re
from collections.abc import Sequence

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError


def first_ages(labels: Sequence[object]) -> list[float] | None:
    """Of labels such as 0-4, 5, 75+ and "under 5", if they rise."""
    found = [re.fullmatch(r"(<|under)?\D{0,8}?(\d{1,3})(\D.*)?", str(each).lower()) for each in labels]
    ages = [0.0 if each[1] else float(each[2]) for each in found if each]
    return ages if len(ages) == len(labels) and (np.diff(ages) > 0).all() else None


def membership(fine: Sequence[float], coarse: Sequence[float], what: str) -> Floats:
    """1 where a coarse band (row) holds a fine one (column). Both are given by their first ages."""
    for age in coarse:
        if age not in fine:
            ages = ", ".join(f"{each:g}" for each in fine[:20])
            raise InputError(f"a group begins at {age:g}, but no band of {what} does. They begin at {ages}.")
    holder = np.searchsorted(coarse, fine, side="right") - 1
    return np.asarray(holder == np.arange(len(coarse))[:, None], float)


def merged(values: Floats, members: Floats, people: Floats | None) -> Floats:
    """Rows are averaged over their people, or added if there are none. A matrix's columns are added."""
    if people is None:
        rows = members @ values
    elif ((members @ people) <= 0).any() or (people < 0).any():
        raise InputError("its `population` leaves a group empty, or is negative. Check it.")
    else:
        rows = (members * people / (members @ people)[:, None]) @ values
    return np.asarray(rows @ members.T if values.ndim == 2 else rows)
