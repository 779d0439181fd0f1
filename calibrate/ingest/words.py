"""Users' text: compared without regard to spelling, and printed without control characters."""

import re
import unicodedata
from collections.abc import Iterable

_CONTROL = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]"  # a terminal's escape sequence
    r"|[\x00-\x1f\x7f-\x9f"  # control characters
    r"\u200b\u202a-\u202e\u2066-\u2069\ufeff]"  # invisible ones, some of which reverse the text
)
_ASCII_WORD = re.compile("[a-z0-9]+")
_LATIN_ACCENT = re.compile("[\u0300-\u036f]")
# Unicode's letters, numbers and marks. Scripts such as Devanagari write their vowels as marks.
_WORD_CATEGORIES = "LNM"

_MAX_QUOTED = 60  # characters. Set by hand, to leave room on the line for the rest of a message.
_MAX_EXAMINED = 200  # characters. Cleaning all of a huge cell would be wasted on a quotation.
_ELLIPSIS = "..."


def printable(text: str) -> str:
    """Return the text on one line, with nothing in it that a terminal would obey."""
    one_line = " ".join(text.split())
    harmless = _CONTROL.sub("", one_line)
    return unicodedata.normalize("NFC", harmless).strip()


def quoted(text: str) -> str:
    """Return the text in quotation marks for a message, shortened if it is long."""
    text = printable(text[:_MAX_EXAMINED])
    if len(text) > _MAX_QUOTED:
        text = text[: _MAX_QUOTED - len(_ELLIPSIS)] + _ELLIPSIS
    return f"'{text}'"


def words(text: str) -> list[str]:
    """Return the words of a text in lower case, without accents or punctuation."""
    if text.isascii() and text.isprintable():  # nearly always, and several times faster
        return _ASCII_WORD.findall(text.lower())
    # Decomposition makes each accent a character of its own, which can then be removed.
    decomposed = unicodedata.normalize("NFKD", printable(text))
    unaccented = _LATIN_ACCENT.sub("", decomposed).casefold()
    spaced = (char if unicodedata.category(char)[0] in _WORD_CATEGORIES else " " for char in unaccented)
    return "".join(spaced).split()


def fold(text: str) -> str:
    """Return the form in which headings are compared: ' New_Cases' and 'new cases' are both 'newcases'."""
    # The sign would be lost as punctuation, and "positive %" is not the same column as "positive".
    return "".join(words(text.replace("%", " percent ")))


def some_of(texts: Iterable[str], most: int = 6) -> str:
    """Quote the first `most` texts for a message, and say how many more there are."""
    all_texts = list(texts)
    listing = ", ".join(map(quoted, all_texts[:most]))
    if len(all_texts) > most:
        return f"{listing} and {len(all_texts) - most:,} more"
    return listing
