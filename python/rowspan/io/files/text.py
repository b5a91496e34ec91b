"""Opens text files in any supported compression, encoding and line ending."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from .limits import MAX_DEFLATE_RATIO, LimitedStream

CHUNK_CHARACTERS = 1 << 22
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91A": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def _decode_as_cp1252(error: Any) -> tuple[str, int]:
    # Numbers are the same in every legacy code page, so a wrong guess can only misspell a name.
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rowspan.cp1252", _decode_as_cp1252)


def _compression(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(8)
    start = start[:3] + b"9" + start[4:] if start.startswith(b"BZh") else start  # any block size
    return next((module for mark, module in _COMPRESSIONS.items() if start.startswith(mark)), None)


def max_characters(path: Path) -> float:
    """An upper bound on the length of the text, without reading it."""
    ratio = {None: 1, gzip: MAX_DEFLATE_RATIO}.get(_compression(path), float("inf"))
    return ratio * path.stat().st_size


def open_bytes(path: Path) -> Any:
    if (module := _compression(path)) is None:
        return path.open("rb")
    return io.BufferedReader(LimitedStream(module.open(path, "rb"), path.stat().st_size), 1 << 16)


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def _encoding_of(start: bytes) -> str:
    """Detects the encoding from a byte order mark, or else UTF-16 from its zero bytes."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd > 0:
        raise ValueError("it is neither text nor a binary format that rowspan reads")
    return "utf-8"


def open_text(path: Path, encoding: str | None) -> TextIO:
    found = encoding or _encoding_of(first_bytes(path))
    if codecs.lookup(found).name == "utf-8":
        found = "utf-8-sig"
    errors = "rowspan.cp1252" if found == "utf-8-sig" and not encoding else "strict"
    return io.TextIOWrapper(open_bytes(path), found, errors)


def chunks(file: TextIO, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Chunks of whole lines, each with the number of its first line."""
    while lines := file.readlines(CHUNK_CHARACTERS):
        count = len(lines)
        lines[-1] = lines[-1].removesuffix("\x1a")  # DOS's end-of-file character
        yield first_line, lines
        first_line += count


def byte_chunks(path: Path, encoding: str | None, first_line: int = 1) -> Iterator[bytes]:
    """Chunks of whole lines from `first_line` on, as UTF-8. `lines_of` decodes a chunk."""
    start = first_bytes(path, CHUNK_CHARACTERS + 1024)
    # A binary readline splits only at LF, so a file with bare CRs has to be decoded first.
    has_line_feeds = b"\n" in start and not re.search(b"\r[^\n]", start)
    raw = not encoding and _encoding_of(start[:1024]) == "utf-8" and has_line_feeds
    opened: Any = open_bytes(path) if raw else open_text(path, encoding)
    with opened as file:
        for _ in range(first_line - 1):
            file.readline()
        while chunk := file.read(4 * CHUNK_CHARACTERS):
            chunk += file.readline()
            yield (chunk if raw else chunk.encode()).removesuffix(b"\x1a")


def lines_of(chunk: bytes) -> list[str]:
    return io.StringIO(chunk.decode("utf-8", "rowspan.cp1252"), None).readlines()
