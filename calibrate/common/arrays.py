"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
Group = dict[str, tuple[tuple[str, ...], NDArray[Any]]]  # the variables of a netCDF group, with their axes
