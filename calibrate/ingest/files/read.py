"""From a path to its table."""

import codecs
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.files.decode import to_utf8
from calibrate.ingest.files.delimited import read_delimited
from calibrate.ingest.files.foreign import refuse_foreign
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.files.records import Flattener, read_json
from calibrate.ingest.files.table import Table
from calibrate.ingest.files.unpack import check_size, unpack
from calibrate.ingest.files.workbook import read_workbook
from calibrate.ingest.options import ReadOptions


def read_table(path: Path, options: ReadOptions, flatteners: Iterable[Flattener]) -> tuple[Table, str]:
    """The file's table and its SHA-256."""
    content = unpack(path, options.sheet)
    if content.is_workbook:
        table = read_workbook(path, content.data, None if options.sheet == content.name else options.sheet)
    else:
        refuse_foreign(path, content.data)
        text, remarks = to_utf8(path, content.data, options.encoding)
        table = _read_text(path, text, flatteners)
        table.remarks += remarks
    if not len(table.lines):
        raise InputError(f"{path}: the table has a header but no rows. Export or download it again.")
    table.name = f"{content.name} {table.name}".strip()
    return table, content.sha256


def read_frame(frame: Frame, options: ReadOptions) -> tuple[Table, str]:
    text = frame.to_csv(options.decimal)
    check_size(frame.path, len(text))
    table = read_delimited(frame.path, text)
    table.unit, table.lines = "row", table.lines - 2  # as `iloc` counts them
    return table, hashlib.sha256(text).hexdigest()


def _read_text(path: Path, text: bytes, flatteners: Iterable[Flattener]) -> Table:
    head = text[: 1 << 16].removeprefix(codecs.BOM_UTF8)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Export or download it again.")
    if re.match(rb"\s*<(!doctype|!--|html|head|body|\?xml|meta|script|div|title|h1)", head, re.IGNORECASE):
        raise InputError(
            f"{path}: this is an HTML page, not data; the link may have moved or need a login. "
            "Download the data file itself."
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: this is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if re.match(rb'\s*(\{\s*["}]|\[\s*[\[{\]"\d])', head):
        return read_json(path, text, flatteners)
    return read_delimited(path, text)
