"""A vector or matrix in fine age bands, merged to a model's groups."""

import re
from collections.abc import Sequence

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError

# The first number in a label, which may follow a short word such as "age".
_AGE_LABEL = re.compile(r"(?P<under><|under)?\D{0,8}?(?P<age>\d{1,3})(\D.*)?")


def first_ages(labels: Sequence[object]) -> list[float] | None:
    """The age at which each band begins, from labels such as 0-4, 5, 75+ and "under 5".

    It is None unless every label has an age, and the ages rise.
    """
    ages = []
    for label in labels:
        match = _AGE_LABEL.fullmatch(str(label).lower())
        if not match:
            return None
        ages.append(0.0 if match["under"] else float(match["age"]))
    return ages if (np.diff(ages) > 0).all() else None


def membership(fine: Sequence[float], coarse: Sequence[float], source: str) -> Floats:
    """A matrix with 1 where a coarse band (row) holds a fine one (column), and 0 elsewhere.

    Bands are given by their first ages. `source` says, for a message, where the fine ones are from.
    """
    for age in coarse:
        if age not in fine:
            ages = ", ".join(f"{first:g}" for first in fine[:20])
            raise InputError(
                f"a group begins at {age:g}, but no band of {source} does. They begin at {ages}."
            )
    # A fine band belongs to the last coarse band that begins no later than it does.
    row_of_band = np.searchsorted(coarse, fine, side="right") - 1
    rows = np.arange(len(coarse))[:, None]
    return np.asarray(row_of_band == rows, float)


def merged(values: Floats, members: Floats, people: Floats | None) -> Floats:
    """A vector or matrix in the coarse bands of `members`, a matrix from `membership`.

    Rows are averaged over the `people` in each fine band, or added if it is None.
    """
    row_weights = members if people is None else _population_weights(members, people)
    rows = row_weights @ values
    if values.ndim == 2:
        # Columns are added: one person's contacts with a group are those with all of its bands.
        return np.asarray(rows @ members.T)
    return np.asarray(rows)


def _population_weights(members: Floats, people: Floats) -> Floats:
    """The proportion of each group (row) that is in each fine band (column)."""
    group_sizes = members @ people
    if (group_sizes <= 0).any() or (people < 0).any():
        raise InputError("its `population` leaves a group empty, or is negative. Check it.")
    return np.asarray(members * people / group_sizes[:, None])
