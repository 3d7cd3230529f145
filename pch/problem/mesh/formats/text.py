"""Decoding the text in mesh files, whatever its encoding and line endings."""

import codecs
import re

_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
NO_LAST_BREAK = (
    "has no line break at its end, so pch cannot tell whether its last number is whole. If it is, "
    "add the line break"
)


def decoded(data: bytes) -> str:
    """Return the text without its byte-order mark. What is not Unicode is taken as Latin-1."""
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-16" if data.startswith(_BYTE_ORDER_MARKS[1:]) else "utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def plain(data: bytes) -> bytes:
    """Return text as UTF-8 with line feeds, if it was saved otherwise. Binary data stay."""
    if data.startswith(_BYTE_ORDER_MARKS):
        data = decoded(data).encode()
    return data if b"\n" in data or b"\0" in data else data.replace(b"\r", b"\n")


def lines(data: bytes) -> list[str]:
    """Return the stripped lines. The last is empty if the text ends with a line break."""
    return [line.strip() for line in re.split("\r\n|\r|\n", decoded(data))]


def padded_name(data: bytes) -> str:
    """Return a name from a field of fixed width."""
    return decoded(data.partition(b"\0")[0]).strip()
