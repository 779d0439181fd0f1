"""Text in any encoding, as UTF-8 with Unix line ends."""

import codecs
import re
from pathlib import Path

from calibrate.common.errors import InputError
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
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_WESTERN_WORD = re.compile(
    r"(?!.*[À-ÿŠšŽžŒœ]{3})[A-Za-zÀ-ÿŠšŽžŒœ‘’“”–—…\xa0]*|[A-Za-z]*[°ºª©®±µ²³§£€·][A-Za-z]?"
)
_ENOUGH_TEXT = 100  # bytes
_BLOCK = 1 << 20


def to_utf8(path: Path, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text, and a remark if its encoding was guessed. A byte-order mark stays, to spare a copy."""
    remarks = []
    if encoding := encoding or _marked_encoding(data):
        data = _decode(path, data, encoding).encode(errors="replace")
    elif re.search(rb"[\x01-\x08\x0e-\x19]", data[:4096]):
        raise InputError(f"{path}: this is a binary file, not a table. Save the data as CSV or xlsx.")
    elif not _is_utf8(data):
        text, guess = _guess(path, data)
        data = text.encode()
        remarks.append(f"not UTF-8, so read as {guess}; if names look wrong, use {option('encoding')}")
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
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _guess(path: Path, data: bytes) -> tuple[str, str]:
    """Accents in Western names can be recognised. Other scripts need enough text, or the user's word."""
    lines = dict.fromkeys(line[:1000] for line in data.splitlines() if not line.isascii())
    sample = b" ".join(dict.fromkeys(_FOREIGN_WORD.findall(b"\n".join(list(lines)[:5000]))))
    if all(_WESTERN_WORD.fullmatch(word) for word in _mend_strays(sample).split(" ")):
        return _mend_strays(data), "cp1252"
    text = sample.decode(errors="surrogateescape")
    if len(_STRAY_BYTE.findall(text)) * 5 <= sum(byte > 127 for byte in sample):
        return _mend_strays(data), "UTF-8 with stray cp1252 bytes"

    from charset_normalizer import from_bytes

    guesses = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    if (
        guesses
        and len(sample) >= _ENOUGH_TEXT
        and guesses[0].coherence > max([0.1, *(g.coherence for g in guesses[1:])])
    ):
        return _decode(path, data, guesses[0].encoding), guesses[0].encoding
    decoded = data.decode(errors="surrogateescape")
    line = decoded.count("\n", 0, next(_STRAY_BYTE.finditer(decoded)).start()) + 1
    raise InputError(
        f"{path}, line {line}: the text is not UTF-8, and its code page is ambiguous. Save it as UTF-8, or "
        f"name the encoding with {option('encoding')}. Common ones are {', '.join(_CODE_PAGES)}."
    )


def _mend_strays(data: bytes) -> str:
    """UTF-8 where it is valid, and cp1252 where it is not."""
    text = data.decode(errors="surrogateescape")
    return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)
