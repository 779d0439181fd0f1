"""Groups of draws, as the netCDF file that ArviZ opens."""

import io
from collections.abc import Mapping

import h5netcdf
import numpy as np

from calibrate.common.arrays import Group


def to_netcdf(groups: Mapping[str, Group]) -> bytes:
    """Return the content of a netCDF file that holds these groups."""
    # In memory, since HDF5 fails badly on a full disk; and not through xarray, which fails on a Dask worker.
    stream = io.BytesIO()
    with h5netcdf.File(stream, "w") as file:
        for name, variables in groups.items():
            _write_group(file.create_group(name), variables)
    return stream.getvalue()


def _write_group(group: h5netcdf.Group, variables: Group) -> None:
    sizes: dict[str, int] = {}
    for axes, values in variables.values():
        sizes.update(zip(axes, values.shape, strict=True))
    group.dimensions = sizes

    for name, (axes, values) in variables.items():
        if np.issubdtype(values.dtype, np.datetime64):
            # netCDF has no such type. By the CF conventions it is a count of days, which xarray turns back.
            variable = group.create_variable(name, axes, data=values.astype("int64"))
            variable.attrs.update(units="days since 1970-01-01", calendar="proleptic_gregorian")
        else:
            group.create_variable(name, axes, data=values)
