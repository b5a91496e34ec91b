"""Limits on the space that a file may claim or expand to. docs/formats.md lists them."""

import io
import os
import shutil
import zipfile
from typing import Any

MAX_DEFLATE_RATIO = 1032  # DEFLATE's largest possible compression ratio
_ALWAYS_ALLOWED = 1 << 27  # bytes
_MAX_LINE_BYTES = 1 << 26


def check_expansion(
    size: float, compressed: float, what: str, max_ratio: float = MAX_DEFLATE_RATIO
) -> None:
    if size > max(max_ratio * compressed, _ALWAYS_ALLOWED):
        raise ValueError(
            f"{what} expands past the limit of {max_ratio} times its size; "
            "if you trust it, unpack it first"
        )


def check_zip_expansion(archive: zipfile.ZipFile, max_ratio: float = MAX_DEFLATE_RATIO) -> int:
    """Checks and returns the total declared size, past which zipfile does not read."""
    size = sum(member.file_size for member in archive.infolist())
    check_expansion(size, os.path.getsize(str(archive.filename)), "the archive", max_ratio)
    return size


class LimitedStream(io.RawIOBase):
    """A decompressed stream that raises as soon as it, or one of its lines, exceeds the limit."""

    def __init__(self, stream: Any, compressed: int) -> None:
        self._stream, self._compressed = stream, compressed
        self._size = self._line_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), 1 << 20))
        end = max(data.rfind(b"\n"), data.rfind(b"\r"))
        self._size += len(data)
        self._line_bytes = len(data) - end if end >= 0 else self._line_bytes + len(data)
        check_expansion(self._size, self._compressed, "the file")
        if self._line_bytes > _MAX_LINE_BYTES:
            raise ValueError("it expands to a line past the limit of 64 MB; unpack it first")
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


def require_space(folder: str | os.PathLike[str], size: float, claim: str) -> None:
    """Raises unless `size` bytes are free. `claim` begins the message, and says what needs them."""
    free = shutil.disk_usage(folder).free
    if size > free:
        raise ValueError(
            f"{claim}, which needs {size / 1e9:.3g} GB; {folder} has {free / 1e9:.3g} GB free"
        )
