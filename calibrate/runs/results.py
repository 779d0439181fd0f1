"""What a run found, before it is written."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from calibrate.runs.format import to_json
from calibrate.spreadsheet import to_csv


@dataclass
class Results:
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    groups: dict[str, xr.Dataset] = field(default_factory=dict)  # of posterior.nc
    texts: dict[str, str] = field(default_factory=dict)  # by file name

    def write(self, folder: Path) -> None:
        texts = {**self.texts, **{f"{name}.csv": to_csv(table) for name, table in self.tables.items()}}
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")
        # Built in memory, since HDF5 does not fail cleanly on a full disk.
        netcdf = xr.DataTree.from_dict(dict(self.groups)).to_netcdf(engine="h5netcdf")
        (folder / "posterior.nc").write_bytes(netcdf)
        self.write_summary(folder)

    def write_summary(self, folder: Path) -> None:
        (folder / "summary.json").write_text(to_json(self.summary), encoding="utf-8", newline="\n")
