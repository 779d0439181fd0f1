"""A stored run, read back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from calibrate.errors import InputError, suggest
from calibrate.runs.folders import LATEST, latest_run
from calibrate.runs.format import read_json

if TYPE_CHECKING:
    import xarray as xr

_TEXT_COLUMNS = ("observation", "name", "parameter", "scenario", "region", "location", "series", "prior")


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, converged={self.converged})"

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def report(self) -> Path:
        return self.path / ("index.html" if "regions" in self.summary else "report.html")

    @property
    def tables(self) -> list[str]:
        return sorted(path.stem for path in self.path.glob("*.csv"))

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Draws of every unknown and reproduction number, by chain and draw."""
        return self.group("posterior")

    def group(self, name: str) -> xr.Dataset:
        """A group of posterior.nc, such as `prior` or `log_likelihood`."""
        import xarray as xr

        try:
            return xr.load_dataset(self.path / "posterior.nc", group=name, engine="h5netcdf")
        except OSError as error:
            raise InputError(
                f"{self.path / 'posterior.nc'}: its group '{name}' cannot be read: {error}"
            ) from None

    def table(self, name: str, /, **where: Any) -> pd.DataFrame:
        """One of `tables`, such as `parameters`, `fit` or `forecast`: the rows with these columns' values."""
        if name not in self.tables:
            raise InputError(f"{self.path}: there is no table '{name}'. {suggest(name, self.tables)}")
        as_text = dict.fromkeys(_TEXT_COLUMNS, str)
        table = pd.read_csv(self.path / f"{name}.csv", keep_default_na=False, na_values=[""], dtype=as_text)
        for column, value in where.items():
            table = table[table[column] == value]
        return table.assign(**{key: pd.to_datetime(table[key]) for key in table if key.endswith("date")})

    def text(self, name: str) -> str:
        return (self.path / name).read_text(encoding="utf-8")


def load_run(path: str | Path) -> Run:
    """A run, from its folder. A pipeline's folder, or its `latest`, gives its latest converged run."""
    folder = Path(path)
    if folder.name in ("summary.json", "report.html"):
        folder = folder.parent
    if folder.name == LATEST or not (folder / "summary.json").exists():
        folder = latest_run(folder.parent if folder.name == LATEST else folder) or folder
    return Run(folder, read_json(folder / "summary.json"))
