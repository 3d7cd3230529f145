"""Reading text files in whatever encoding editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from pch.platform.errors import InputError

UNKNOWN = "\N{REPLACEMENT CHARACTER}"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b")
)


def read_lines(path: Path, max_bytes: int) -> list[str]:
    """Return the lines of a text file in UTF-8, UTF-16 or UTF-32, with unusual spaces made plain.

    Bytes of a legacy code page become UNKNOWN, which is harmless in a comment and refused in a
    value.
    """
    try:
        with path.open("rb") as file:
            data = b"".join(iter(lambda: file.read(2**20 * (file.tell() <= max_bytes)), b""))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 2**20} MiB")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.split(r"\r\r\n|\r\n|\r|\n", text.translate(_SPACES))
