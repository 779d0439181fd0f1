"""Batches of a model's values: tables in which each name has a number, or an array over the batch's members."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.models.model import Model

Values = Mapping[str, Any]


def batch_values(model: Model, values: Values | None) -> dict[str, Floats]:
    """Return the model's initial state and parameters, overridden by `values`, as arrays of one shape."""
    given = model.given(values or {})
    names = list({**model.initial, **model.values})
    arrays = [np.atleast_1d(np.asarray(given[name], float)) for name in names]
    return dict(zip(names, np.broadcast_arrays(*arrays), strict=True))


def batch_shape(model: Model, values: Values) -> tuple[int, ...]:
    """Return the shape to which the values that the model uses broadcast. It has at least one axis."""
    shapes = [np.shape(value) for name, value in values.items() if name in model.scope]
    return np.broadcast_shapes((1,), *shapes)


def batch_size(rows: Mapping[str, Floats]) -> int:
    """Return the length of these equally long rows. With no rows, the model's own values are a batch of one."""
    if not rows:
        return 1
    return len(next(iter(rows.values())))


def split_batch(rows: Mapping[str, Floats], size: int, part_size: int) -> Iterator[dict[str, Floats]]:
    """Yield a batch of `size` members in consecutive parts of at most `part_size`."""
    for first in range(0, size, part_size):
        yield {name: row[first : first + part_size] for name, row in rows.items()}
