"""Files that are not tables which can be read here, known by their first bytes, and what to do with each."""

import re
from pathlib import Path

from calibrate.common.errors import InputError

_CONVERT = "Save it as CSV, or read it with pandas and pass the DataFrame."
_UNPACK = "Unpack it first; zip and gzip are read as they are."
_COPY = "Use the table behind it, as CSV or xlsx."
_KINDS = {
    rb"PAR1[\x00-\x1f]": ("a Parquet file", _CONVERT),
    rb"ARROW1\0|FEA1": ("an Arrow or Feather file", _CONVERT),
    rb"RD[XA][23]\n|[XB]\n\0\0": ("an R data file", "Save it from R with write.csv."),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata file", _CONVERT),
    rb"\$FL[23]@": ("an SPSS file", _CONVERT),
    rb"\0{12}\xc2\xea\x81|HEADER RECORD\*{7}": ("a SAS file", _CONVERT),
    rb"SQLite format 3\0": ("an SQLite database", _CONVERT),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF5 or netCDF file", _CONVERT),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is never opened, as it can run code", _CONVERT),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": (
        "an archive of another kind",
        _UNPACK,
    ),
    rb"%PDF": ("a PDF document, not a table", _COPY),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture, not a table", _COPY),
    rb"(?is)\s*<\?xml(?!.{0,300}<html)": ("XML, which is not read", _CONVERT),
}


def refuse_foreign(path: Path, data: bytes) -> None:
    for pattern, (kind, remedy) in _KINDS.items():
        if re.match(pattern, data[:600]):
            raise InputError(f"{path}: this is {kind}. {remedy}")
