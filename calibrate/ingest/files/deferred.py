"""A column that stays in the file's bytes until some of its rows are asked for."""

import csv
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrate.common.arrays import Integers


@dataclass(frozen=True)
class DeferredCells:
    """Making text of every cell costs more than all the rest of reading one country from a large file."""

    data: bytes
    bounds: Integers  # row i runs from bounds[i] to bounds[i + 1]
    separator: str
    position: int

    def __getitem__(self, rows: Integers) -> NDArray[np.object_]:
        spans = zip(self.bounds[rows].tolist(), self.bounds[rows + 1].tolist(), strict=True)
        return np.array(
            [self._cell(self.data[start : end - 1].decode()) for start, end in spans], dtype=object
        )

    def _cell(self, line: str) -> str:
        if '"' in line:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))[self.position]
        return line.split(self.separator, self.position + 1)[self.position]
