"""Text in any encoding, as UTF-8 with Unix line ends."""

import codecs
import re
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.ingest.options import option

_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages that spreadsheets write. An open choice takes short samples for exotic ones.
_CODE_PAGES = [
    "cp1252",  # Western European
    "cp1250",  # Central European
    "cp1251",  # Cyrillic
    "cp1253",  # Greek
    "cp1255",  # Hebrew
    "cp1256",  # Arabic
    "cp932",  # Japanese
    "gb18030",  # simplified Chinese
    "cp949",  # Korean
    "big5",  # traditional Chinese
]
_BINARY_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")  # control characters that text has no use for
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a byte that is not UTF-8
_NON_ASCII_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_WESTERN_WORD = re.compile(
    r"(?!.*[À-ÿŠšŽžŒœ]{3})"  # three accented letters in a row are another script, misread
    r"[A-Za-zÀ-ÿŠšŽžŒœ‘’“”–—…\xa0]*"
    r"|[A-Za-z]*[°ºª©®±µ²³§£€·][A-Za-z]?"  # a word with one symbol, such as °C
)

# How much of a file is examined. Set by hand, so that a large file takes little longer to judge.
_BINARY_SAMPLE_BYTES = 4096
_UTF16_SAMPLE_BYTES = 400
_SAMPLE_LINES = 5000
_SAMPLE_BYTES_PER_LINE = 1000
_BLOCK_BYTES = 1 << 20

# Text is UTF-8 with slips if at most one of so many non-ASCII bytes is invalid. Set by hand.
_BYTES_PER_STRAY = 5
# What it takes to believe a detected code page. Set by hand, since a wrong guess garbles names.
_MIN_SAMPLE_BYTES = 100
_MIN_COHERENCE = 0.1  # charset_normalizer's score, from 0 to 1, of how like a language the text is


def to_utf8(path: Path, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Return the text as UTF-8, and a remark if its encoding was guessed.

    `encoding` is the user's, if one was named. UTF-8's byte-order mark stays, to spare a copy.
    """
    remarks = []
    encoding = encoding or _wide_encoding(data)
    if encoding:
        data = _decode(path, data, encoding).encode(errors="replace")
    elif _BINARY_BYTE.search(data[:_BINARY_SAMPLE_BYTES]):
        raise InputError(f"{path}: this is a binary file, not a table. Save the data as CSV or xlsx.")
    elif not _is_utf8(data):
        text, guess = _decode_by_guess(path, data)
        data = text.encode()
        remarks.append(f"not UTF-8, so read as {guess}; if names look wrong, use {option('encoding')}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    return data, remarks


def _wide_encoding(data: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that the first bytes show, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave every other byte zero.
    sample = data[:_UTF16_SAMPLE_BYTES]
    zeros_at_even = sample[0::2].count(0)
    zeros_at_odd = sample[1::2].count(0)
    half_of_characters = len(sample) / 4  # at two bytes each
    if zeros_at_odd > half_of_characters > zeros_at_even:
        return "utf-16-le"
    if zeros_at_even > half_of_characters > zeros_at_odd:
        return "utf-16-be"
    return None


def _decode(path: Path, data: bytes, encoding: str) -> str:
    """Return the text, or refuse it with the first line that is not in this encoding."""
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        offset = getattr(error, "start", 0)  # not every codec says where
        line = data.count(b"\n", 0, offset) + 1
        raise InputError(
            f"{path}, line {line}: the text is not {encoding}, or is cut off. "
            f"Name its encoding with {option('encoding')}, or save it again as UTF-8."
        ) from None


def _is_utf8(data: bytes) -> bool:
    """Return whether the bytes are valid UTF-8, without holding all their text in memory."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK_BYTES):
            end = start + _BLOCK_BYTES
            decoder.decode(data[start:end], final=end >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _decode_by_guess(path: Path, data: bytes) -> tuple[str, str]:
    """Return text that is not valid UTF-8, and the name of the encoding that it was taken for.

    Accents in Western names can be recognised. Other scripts need enough text, or the user's word.
    """
    sample = _non_ascii_words(data)
    if all(_WESTERN_WORD.fullmatch(word) for word in _mend_strays(sample).split(" ")):
        return _mend_strays(data), "cp1252"
    if _is_mostly_utf8(sample):
        return _mend_strays(data), "UTF-8 with stray cp1252 bytes"
    if code_page := _detect_code_page(sample):
        return _decode(path, data, code_page), code_page
    raise InputError(
        f"{path}, line {_line_of_first_stray(data)}: the text is not UTF-8, and its code page is ambiguous. "
        f"Save it as UTF-8, or name the encoding with {option('encoding')}. "
        f"Common ones are {', '.join(_CODE_PAGES)}."
    )


def _non_ascii_words(data: bytes) -> bytes:
    """Return a sample of the distinct words that are not ASCII, since only they tell encodings apart."""
    lines = (line[:_SAMPLE_BYTES_PER_LINE] for line in data.splitlines() if not line.isascii())
    distinct_lines = list(dict.fromkeys(lines))[:_SAMPLE_LINES]
    words = _NON_ASCII_WORD.findall(b"\n".join(distinct_lines))
    return b" ".join(dict.fromkeys(words))


def _is_mostly_utf8(sample: bytes) -> bool:
    """Return whether few of the non-ASCII bytes are invalid as UTF-8."""
    stray_count = len(_STRAY_BYTE.findall(sample.decode(errors="surrogateescape")))
    non_ascii_count = sum(byte > 127 for byte in sample)
    return stray_count * _BYTES_PER_STRAY <= non_ascii_count


def _detect_code_page(sample: bytes) -> str | None:
    """Return the code page under which the sample is most like a language, if there is a clear winner."""
    from charset_normalizer import from_bytes

    guesses = list(from_bytes(sample, cp_isolation=_CODE_PAGES))
    if not guesses or len(sample) < _MIN_SAMPLE_BYTES:
        return None
    best, *rivals = guesses
    if best.coherence > _MIN_COHERENCE and all(best.coherence > rival.coherence for rival in rivals):
        return best.encoding
    return None


def _line_of_first_stray(data: bytes) -> int:
    """Return the number of the first line that is not valid UTF-8."""
    text = data.decode(errors="surrogateescape")
    first_stray = next(_STRAY_BYTE.finditer(text))
    return text.count("\n", 0, first_stray.start()) + 1


def _mend_strays(data: bytes) -> str:
    """Decode as UTF-8 where that is valid, and as cp1252 where it is not."""

    def as_cp1252(stray: re.Match[str]) -> str:
        byte = ord(stray[0]) & 0xFF  # the escape keeps the original as its low byte
        return bytes([byte]).decode("cp1252", "replace")

    return _STRAY_BYTE.sub(as_cp1252, data.decode(errors="surrogateescape"))
