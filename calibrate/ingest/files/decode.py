"""Text in any encoding, as UTF-8 with Unix line ends."""

import codecs
import re
from pathlib import Path

from calibrate.errors import InputError
from calibrate.ingest.options import option

_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages that spreadsheets write. An open choice takes short samples for exotic ones.
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SAMPLE = 1 << 20


def to_utf8(path: Path, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a remark if its encoding had to be guessed."""
    remarks = []
    if encoding := encoding or _marked_encoding(data):
        data = _decode(path, data, encoding).encode(errors="replace")
    elif re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]) or data.startswith(b"%PDF"):
        raise InputError(f"{path}: this is not a table or a text file. Save the data as CSV or xlsx.")
    elif not _is_utf8(data):
        text, guess = _guess(data)
        data = text.encode()
        remarks.append(f"not UTF-8, so read as {guess}; if names look wrong, use {option('encoding')}")
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    return data, remarks


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave every other byte zero.
    even, odd, half = data[0:400:2].count(0), data[1:400:2].count(0), len(data[:400]) / 4
    if odd > half > even:
        return "utf-16-le"
    return "utf-16-be" if even > half > odd else None


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: the text is not {encoding}, or is cut off. "
            f"Name its encoding with {option('encoding')}, or save it again as UTF-8."
        ) from None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _SAMPLE):
            decoder.decode(data[start : start + _SAMPLE], final=start + _SAMPLE >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _guess(data: bytes) -> tuple[str, str]:
    foreign = list(
        dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", _sample(data)))
    )
    sample = b" ".join(foreign)
    high_bytes = sum(byte > 127 for byte in sample)
    strays = len(_STRAY_BYTE.findall(sample.decode(errors="surrogateescape")))
    if strays * 3 <= high_bytes and not re.search(rb"[\x80-\xff]{5}", sample):
        text = data.decode(errors="surrogateescape")
        mended = _STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return mended, "UTF-8 with stray cp1252 bytes"
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", sample):  # accents come singly; other scripts come in runs
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    return data.decode(encoding, errors="replace"), encoding


def _sample(data: bytes) -> bytes:
    """Some of the distinct lines that are not ASCII."""
    lines = (line[:200] for line in data.splitlines() if not line.isascii())
    return b"\n".join(list(dict.fromkeys(lines))[:5000])
