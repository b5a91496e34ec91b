"""Atomic writes: a failure leaves the old file unchanged."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_WINDOWS = os.name == "nt"


@contextmanager
def _staging_folder(parent: Path) -> Iterator[Path]:
    # Not mkdtemp: on Windows, a file moved out of a private folder stays private to its owner.
    folder = parent / f".rowspan-{uuid.uuid4().hex[:12]}"
    folder.mkdir(0o777 if _WINDOWS else 0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a temporary path for a file or folder, and renames it to `path` on success."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", str(Path(path).parent))
    if target.exists() and not target.is_file():
        raise FileExistsError(errno.EEXIST, "Exists and is not a regular file", str(path))
    with _staging_folder(target.parent) as folder:
        temporary = Path(folder, Path(path).name)
        yield temporary
        for written in temporary.iterdir() if temporary.is_dir() else [temporary]:
            with written.open("r+b") as file:  # Windows syncs only a writable file
                os.fsync(file.fileno())
        if target.exists() and not _WINDOWS:
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:  # Windows cannot replace an open or mapped file
            cause = "Not replaced, because it is in use or write-protected"
            raise PermissionError(error.errno, cause, str(path)) from error
