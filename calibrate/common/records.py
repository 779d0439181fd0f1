"""Typed results. They are written as JSON once, and read back into the same types."""

import math
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from calibrate.common.arrays import Floats

# What is undefined is NaN here, and null in JSON.
Number = Annotated[float, BeforeValidator(lambda given: math.nan if given is None else given)]


class Record(BaseModel):
    """A field that was never set is left out of the JSON. One with a default may be absent from older runs."""

    model_config = ConfigDict(frozen=True, populate_by_name=True, defer_build=True, protected_namespaces=())

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_unset=True)


class Days(Record):
    """Numbers, where time is one."""

    since: date | float = Field(alias="from")
    to: date | float


class Range(Record):
    """`lower` and `upper` bound the central 95%."""

    median: Number
    lower: Number
    upper: Number

    @property
    def is_defined(self) -> bool:
        return math.isfinite(self.median)

    @property
    def is_exact(self) -> bool:
        """Whether it has no spread beyond rounding."""
        return self.upper - self.lower <= 1e-7 * abs(self.upper)


class Interval(Range):
    mean: Number
    sd: Number

    @classmethod
    def of(cls, draws: Floats, **fields: Any) -> Self:
        """From the draws that are defined."""
        known = draws[np.isfinite(draws)]
        if len(known) < 2:
            known = np.full(2, np.nan)
        lower, median, upper = np.quantile(known, [0.025, 0.5, 0.975])
        return cls(mean=known.mean(), sd=known.std(ddof=1), median=median, lower=lower, upper=upper, **fields)
