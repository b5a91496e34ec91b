"""Recognises a file's format and opens it."""

import errno
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .. import _arrays as arrays
from .._warnings import warn
from .request import Request
from .source import Source
from .streams import BlockStream
from .text import LineError, open_text

# A format's name, and the module and function that read it.
_READERS = {
    "npy": "numpy_files.read_npy",
    "npz": "numpy_files.read_npz",
    "csr": "numpy_files.read_csr_folder",
    "mat": "matlab.read_mat",
    "hdf5": "hierarchies.read_hdf5",
    "zarr": "hierarchies.read_zarr",
    "parquet": "parquet.read_parquet",
    "mtx": "matrix_market.read_matrix_market",
    "svmlight": "svmlight.read_svmlight",
    "table": "table.read_table",
}
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"\x89HDF": "hdf5",
    b"PAR1": "parquet",
    b"MATLAB ": "mat",
}
_SUFFIXES = {
    ".npy": "npy", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5", ".h5ad": "hdf5",
    ".parquet": "parquet", ".pq": "parquet", ".zarr": "zarr", ".mtx": "mtx", ".mm": "mtx",
    ".svm": "svmlight", ".svmlight": "svmlight", ".libsvm": "svmlight", ".csv": "table",
    ".tsv": "table",
}  # fmt: skip
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, KeyError)


def _folder_format(path: Path) -> str:
    if (path / "indptr.npy").exists():
        return "csr"
    if any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        return "zarr"
    if any(path.rglob("*.parquet")) or any(path.rglob("*.pq")):
        return "parquet"
    if path.suffix == ".zarr":
        return "zarr"
    raise ValueError("this folder holds neither CSR arrays, Zarr nor Parquet")


def format_of(path: Path, encoding: str | None = None) -> str:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    if path.is_dir():
        return _folder_format(path)
    if not path.is_file():
        raise ValueError("it is not a regular file, so it cannot be read twice")
    with path.open("rb") as file:
        start = file.read(8)
    name = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())
    by_name = _SUFFIXES.get(Path(name).suffix)
    if not start and by_name not in ("parquet", "hdf5"):
        raise ValueError("the file is empty")
    if Path(name).suffix in (".xlsx", ".xls", ".ods"):
        raise ValueError("spreadsheets are not read; save the sheet as CSV")
    by_content = next((kind for mark, kind in _MAGIC.items() if start.startswith(mark)), None)
    if by_content and not (by_name == "table" and by_content in ("mat", "parquet")):
        return by_content
    if by_name:
        return by_name
    with open_text(path, encoding) as file:
        lines = list(islice(file, 50))
    if "".join(lines).lstrip().lower().lstrip("%").startswith("matrixmarket"):
        return "mtx"
    first_pair = re.compile(r"[-+.,\deE]*\s+(qid:\S+\s+)?\d+:[-+.\deE]+(\s+\d+:|\s*(#|$))")
    return "svmlight" if any(map(first_pair.match, lines)) else "table"


def _adapted(source: Source, chosen: list[int] | None, dtype: Any) -> Source:
    """The source with only some columns, or in another type."""

    def blocks() -> Iterator[Any]:
        for block in source.blocks():
            with np.errstate(over="ignore"):
                yield (block if chosen is None else block[:, chosen]).astype(dtype or source.dtype)

    view = BlockStream(blocks, source.shape[0])
    names = source.column_names
    view.column_names = names if names is None or chosen is None else [names[j] for j in chosen]
    view.on_close(source.close)
    return view


def _read(request: Request) -> Source:
    kind = format_of(request.path, request.encoding)
    if request.dataset is not None and kind not in ("npz", "mat", "hdf5", "zarr"):
        raise ValueError("dataset applies only to .npz, .mat, HDF5 and Zarr files")
    module, function = _READERS[kind].split(".")
    source: Source = getattr(import_module(f".{module}", __package__), function)(request)
    try:
        if source.shape[0] == 0 or source.shape[1] == 0:
            raise ValueError(f"it has no {'columns' if source.shape[0] else 'rows'}")
        choose = request.columns is not None and kind not in ("table", "parquet")
        if not choose and source.dtype == (request.dtype or source.dtype):
            return source
        chosen = request.choose_columns(source.column_names, source.shape[1]) if choose else None
        return _adapted(source, chosen, request.dtype)
    except BaseException:
        source.close()
        raise


def open(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    dtype: Any = None,
    columns: Sequence[int | str] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Source:
    """A matrix on disk, to be read in passes. docs/formats.md lists the formats.

    Parameters
    ----------
    dataset : which matrix, in a file that holds several
    dtype : float32 or float64; by default float32 only for a file that stores it
    columns : names, or positions from 0, of the columns to read
    header, delimiter, decimal, encoding : for a text table, in place of what is detected
    """
    if dtype is not None and np.dtype(dtype) != arrays.working_dtype(dtype, "dtype"):
        raise ValueError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
    if columns is not None:
        columns = [columns] if isinstance(columns, str) else list(columns)
        if not columns:
            raise ValueError("columns is empty")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"delimiter must be one character, got {delimiter!r}")
    dtype = None if dtype is None else np.dtype(dtype).type
    request = Request(
        Path(path).absolute(), dataset, dtype, columns, header, delimiter, decimal, encoding
    )
    try:
        source = _read(request)
    except _DAMAGE as error:
        raise ValueError(f"{path}: the file is truncated or damaged: {error}") from error
    except (ValueError, TypeError, LookupError) as error:
        cause = str(error).removeprefix(f"{request.path}: ")
        raise ValueError(f"{path}{',' if isinstance(error, LineError) else ':'} {cause}") from None
    if source.left_out and columns is None:
        warn(f"{path}: left out, as names, text or an index: {', '.join(source.left_out)}")
    return source
