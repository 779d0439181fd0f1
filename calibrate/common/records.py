"""Typed results. They are written as JSON once, and read back into the same types."""

import math
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from calibrate.common.arrays import Floats

EXACT_WITHIN = 1e-7  # of an interval's upper end. Set by hand: a narrower spread is taken for rounding.


def _null_as_nan(given: Any) -> Any:
    return math.nan if given is None else given


# What is undefined is NaN here, and null in JSON.
Number = Annotated[float, BeforeValidator(_null_as_nan)]


class Record(BaseModel):
    """A frozen part of a stored result.

    A field that was never set is left out of the JSON. One with a default may be absent from older runs.
    """

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True, protected_namespaces=())

    def changed(self, **fields: Any) -> Self:
        """Return a copy with these fields replaced. They are not validated."""
        return self.model_copy(update=fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that were set, under their stored names."""
        return self.model_dump(by_alias=True, exclude_unset=True)


class Days(Record):
    """A period, from its first moment to its last. They are numbers where time is one."""

    since: date | float = Field(alias="from")
    to: date | float


class Range(Record):
    """A median, with the `lower` and `upper` ends of the central 95% interval."""

    median: Number
    lower: Number
    upper: Number

    @property
    def is_defined(self) -> bool:
        return math.isfinite(self.median)

    @property
    def is_exact(self) -> bool:
        """Whether it has no spread beyond rounding."""
        return self.upper - self.lower <= EXACT_WITHIN * abs(self.upper)


class Interval(Range):
    """A summary of draws: their range, mean and standard deviation."""

    mean: Number
    sd: Number

    @classmethod
    def of(cls, draws: Floats, **fields: Any) -> Self:
        """Summarise the draws that are finite. `fields` are those that a subclass adds."""
        finite = draws[np.isfinite(draws)]
        if len(finite) < 2:
            finite = np.full(2, np.nan)  # every statistic is then NaN, and NumPy gives no warning
        lower, median, upper = np.quantile(finite, [0.025, 0.5, 0.975])
        return cls(
            mean=finite.mean(), sd=finite.std(ddof=1), median=median, lower=lower, upper=upper, **fields
        )
