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

_HEAD_BYTES = 1 << 16  # by which the kind of text is judged. Set by hand, to reach past any blank lines.
_HTML_START = re.compile(rb"\s*<(!doctype|!--|html|head|body|\?xml|meta|script|div|title|h1)", re.IGNORECASE)
# A bracket alone is not enough, since a CSV file may begin with a title such as "[Draft]".
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]"\d])')


def read_table(path: Path, options: ReadOptions, flatteners: Iterable[Flattener]) -> tuple[Table, str]:
    """Return a file's table and the file's SHA-256. `flatteners` turn publishers' nested JSON into records."""
    content = unpack(path, options.sheet)
    if content.is_workbook:
        # The option also picks a file from a zip. If it named the workbook itself, it names no sheet.
        sheet = None if options.sheet == content.name else options.sheet
        table = read_workbook(path, content.data, sheet)
    else:
        refuse_foreign(path, content.data)
        text, remarks = to_utf8(path, content.data, options.encoding)
        table = _read_text(path, text, flatteners)
        table.remarks += remarks
    if len(table.lines) == 0:
        raise InputError(f"{path}: the table has a header but no rows. Export or download it again.")
    table.name = f"{content.name} {table.name}".strip()
    return table, content.sha256


def read_frame(frame: Frame, options: ReadOptions) -> tuple[Table, str]:
    """Return the table of a DataFrame or Series, and the SHA-256 of its CSV."""
    text = frame.to_csv(options.decimal)
    check_size(frame.path, len(text))
    table = read_delimited(frame.path, text)
    # Messages count rows as `iloc` does, from 0, and the first is on line 2 of the CSV.
    table.unit = "row"
    table.lines = table.lines - 2
    return table, hashlib.sha256(text).hexdigest()


def _read_text(path: Path, text: bytes, flatteners: Iterable[Flattener]) -> Table:
    """Read UTF-8 text as JSON or as CSV, and refuse what a failed download leaves in place of data."""
    head = text[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Export or download it again.")
    if _HTML_START.match(head):
        raise InputError(
            f"{path}: this is an HTML page, not data; the link may have moved or need a login. "
            "Download the data file itself."
        )
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: this is a Git LFS pointer, not the data. Run `git lfs pull`.")
    if _JSON_START.match(head):
        return read_json(path, text, flatteners)
    return read_delimited(path, text)
