"""Decodes a file's bytes to text, and detects the encoding from the bytes."""

import codecs
import re

UNDECODED = re.compile("[\udc00-\udcff]")
"""Matches what `decode` leaves in place of a byte that it cannot read.

A code page is never guessed. Such a byte does no harm in a comment or an unused column, and the caller
refuses it anywhere else.
"""

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_ENCODINGS_WITH_MARK = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
    b"%PDF-": "a PDF document",
    b"PAR1": "a Parquet file",
    b"SQLite format 3\0": "a SQLite database",
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text, with `\\n` line ends. A byte-order mark takes precedence over `encoding`.

    Raises ValueError, saying what the file is instead, or LookupError for an unknown encoding.
    """
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise ValueError(f"the file is {what}, not plain text")
    marked = next(
        (name for name in _ENCODINGS_WITH_MARK if data.startswith(_BYTE_ORDER_MARK.encode(name))), None
    )
    name = codecs.lookup(marked or encoding or _detect_encoding(data[:4096])).name
    try:
        text = data.decode(name, "surrogateescape")
    except UnicodeError:
        raise ValueError(f"the file is cut short or is not {name.upper()} text") from None
    if "\0" in text:
        raise ValueError("the file holds zero bytes, so it is damaged or not plain text")
    # Joining files leaves a mark at the start of each part.
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace(f"\n{_BYTE_ORDER_MARK}", "\n")
    return text.lstrip(_BYTE_ORDER_MARK).removesuffix(_DOS_END_OF_FILE)


def _detect_encoding(start: bytes) -> str:
    """Detect UTF-16 and UTF-32: only in them do digits, punctuation and line ends have zero bytes."""
    zeros = [start[offset::4].count(0) for offset in range(4)]
    if sum(zeros) <= len(start) // 16:
        return "utf-8"
    if zeros[3] >= len(start) // 4 and zeros[2] > zeros[3] // 2:
        return "utf-32-le"
    if zeros[0] >= len(start) // 4 and zeros[1] > zeros[0] // 2:
        return "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"
