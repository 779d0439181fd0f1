"""What a run found, before it is written."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5netcdf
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
        (folder / "posterior.nc").write_bytes(_netcdf(self.groups))
        self.write_summary(folder)

    def write_summary(self, folder: Path) -> None:
        (folder / "summary.json").write_text(to_json(self.summary), encoding="utf-8", newline="\n")


def _netcdf(groups: dict[str, xr.Dataset]) -> bytes:
    """In memory, since HDF5 fails badly on a full disk; and not through xarray, which fails on a Dask worker."""
    stream = io.BytesIO()
    with h5netcdf.File(stream, "w") as file:
        for name, dataset in groups.items():
            group = file.create_group(name)
            group.dimensions = dict(dataset.sizes)
            for key, variable in dataset.variables.items():
                is_date = variable.dtype.kind == "M"
                data = variable.values.astype("datetime64[D]").astype("int64") if is_date else variable.values
                stored = group.create_variable(key, variable.dims, data=data)
                if is_date:
                    stored.attrs["units"] = "days since 1970-01-01"
                    stored.attrs["calendar"] = "proleptic_gregorian"
    return stream.getvalue()
