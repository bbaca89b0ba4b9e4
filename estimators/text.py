"""The encodings in which editors and shells save text.

The codec "utf-8-sig" alone would not do: Windows PowerShell's `>` writes UTF-16.
"""

from __future__ import annotations

import codecs

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(raw: bytes) -> str:
    """The text with any line ending as a newline, or a ValueError that names the bad line."""
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line}: this is not UTF-8; save the file as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(raw: bytes) -> str:
    """The encoding of a text file that begins with these bytes."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # These files begin with an ASCII character, so a zero byte gives unmarked UTF-16 away.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8"
