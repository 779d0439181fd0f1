"""Files that are not tables which can be read here, known by their first bytes, and what to do with each."""

import re
from pathlib import Path
from typing import NamedTuple

from calibrate.common.errors import InputError


class _Format(NamedTuple):
    signature: bytes  # a pattern for the start of the file
    description: str
    remedy: str


_CONVERT = "Save it as CSV, or read it with pandas and pass the DataFrame."
_UNPACK = "Unpack it first; zip and gzip are read as they are."
_COPY = "Use the table behind it, as CSV or xlsx."
_FORMATS = (
    _Format(rb"PAR1[\x00-\x1f]", "a Parquet file", _CONVERT),
    _Format(rb"ARROW1\0|FEA1", "an Arrow or Feather file", _CONVERT),
    _Format(rb"RD[XA][23]\n|[XB]\n\0\0", "an R data file", "Save it from R with write.csv."),
    _Format(rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "a Stata file", _CONVERT),
    _Format(rb"\$FL[23]@", "an SPSS file", _CONVERT),
    _Format(rb"\0{12}\xc2\xea\x81|HEADER RECORD\*{7}", "a SAS file", _CONVERT),
    _Format(rb"SQLite format 3\0", "an SQLite database", _CONVERT),
    _Format(rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or netCDF file", _CONVERT),
    _Format(rb"\x80[\x02-\x05]", "a Python pickle, which is never opened, as it can run code", _CONVERT),
    # bzip2, xz, 7z, RAR, Zstandard and tar
    _Format(
        rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar",
        "an archive of another kind",
        _UNPACK,
    ),
    _Format(rb"%PDF", "a PDF document, not a table", _COPY),
    _Format(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture, not a table", _COPY),  # PNG, JPEG and GIF
    # XHTML is left out, to be refused later as a web page.
    _Format(rb"(?is)\s*<\?xml(?!.{0,300}<html)", "XML, which is not read", _CONVERT),
)
_HEAD_BYTES = 600  # enough for the signatures that look furthest, which are those of tar and XML


def refuse_foreign(path: Path, data: bytes) -> None:
    """Refuse a file of a known format that is not read, and say what to do with it."""
    head = data[:_HEAD_BYTES]
    for signature, description, remedy in _FORMATS:
        if re.match(signature, head):
            raise InputError(f"{path}: this is {description}. {remedy}")
