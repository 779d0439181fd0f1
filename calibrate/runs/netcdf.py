"""Groups of draws, as the netCDF file that ArviZ opens."""

import io
from collections.abc import Mapping

import h5netcdf

from calibrate.common.arrays import Group


def to_netcdf(groups: Mapping[str, Group]) -> bytes:
    """In memory, since HDF5 fails badly on a full disk; and not through xarray, which fails on a Dask worker."""
    stream = io.BytesIO()
    with h5netcdf.File(stream, "w") as file:
        for name, variables in groups.items():
            group = file.create_group(name)
            shapes = (zip(axes, values.shape, strict=True) for axes, values in variables.values())
            group.dimensions = {axis: size for shape in shapes for axis, size in shape}
            for key, (axes, values) in variables.items():
                is_date = values.dtype.kind == "M"
                stored = group.create_variable(key, axes, data=values.astype("int64") if is_date else values)
                if is_date:
                    stored.attrs.update(units="days since 1970-01-01", calendar="proleptic_gregorian")
    return stream.getvalue()
