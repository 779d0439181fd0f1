"""A column that stays in the file's bytes until some of its rows are asked for."""

import csv
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrate.common.arrays import Integers


@dataclass(frozen=True)
class DeferredCells:
    """One column of a CSV file that has a row on each line. Index it by an array of rows to get their text.

    Making text of every cell costs more than all the rest of reading one country from a large file.
    """

    data: bytes
    bounds: Integers  # row i runs from bounds[i] to bounds[i + 1], and its last byte is the line end
    separator: str
    position: int  # of the column

    def __getitem__(self, rows: Integers) -> NDArray[np.object_]:
        starts = self.bounds[rows].tolist()
        ends = (self.bounds[rows + 1] - 1).tolist()
        cells = [self._cell(self.data[start:end].decode()) for start, end in zip(starts, ends, strict=True)]
        return np.array(cells, dtype=object)

    def _cell(self, line: str) -> str:
        """Return this column's cell in a line."""
        if '"' in line:  # a quoted cell may hold the separator, so a plain split will not do
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator, self.position + 1)
        return cells[self.position]
