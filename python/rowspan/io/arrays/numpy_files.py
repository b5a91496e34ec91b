"""NumPy's .npy and .npz, SciPy's .npz, and folders of CSR arrays."""

import math
import os
import shutil
import tokenize
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arguments.arrays import as_block, require_matrix, working_dtype
from ..files.limits import MAX_DEFLATE_RATIO, require_space
from ..files.spool import Spool
from ..sources.mapped import CSR_ARRAYS, MappedSource, Remapped, in_spool, spooled
from ..sources.request import Request
from ..sources.source import BLOCK_VALUES, Source, described
from ..sources.streams import csr_source, sliced_source
from ..sources.variables import Variable, choose_variable, list_matrices

_NATIVE = ("<f4", "<f8", "<f2", "|i1", "|u1", "|b1")  # the dtypes that the core reads directly


def _header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and dtype of a .npy stream. Raises if `size` bytes cannot hold that array."""
    formats = np.lib.format
    is_version_1 = formats.read_magic(file) == (1, 0)
    try:
        shape, _, dtype = (
            formats.read_array_header_1_0 if is_version_1 else formats.read_array_header_2_0
        )(file)
    except (SyntaxError, TypeError, tokenize.TokenError) as error:
        raise ValueError("its header is broken") from error
    if dtype.hasobject:
        return shape, dtype  # pickled, so its size does not follow from its shape
    claimed, held = math.prod(shape) * dtype.itemsize, size - file.tell()
    if claimed > held or not all(0 <= extent < 2**62 for extent in shape):
        raise ValueError(
            f"the file is truncated: its header claims the shape {shape}, {claimed} bytes, "
            f"and it holds {held}"
        )
    return shape, dtype


def _open_npy(path: Path) -> Remapped:
    """Opens a .npy file, rejecting truncated, pickled and structured arrays."""
    with path.open("rb") as file:
        dtype = _header(file, path.stat().st_size)[1]
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are not read; save an array of numbers")
    if dtype.names:
        raise ValueError(
            f"it holds records with the fields {', '.join(dtype.names)}; save the numbers as a "
            "plain array, with numpy.lib.recfunctions.structured_to_unstructured"
        )
    return Remapped(path)


def check_archive(path: str | os.PathLike[str]) -> dict[str, tuple[Any, np.dtype[Any]]]:
    """Checks an .npz file's declared sizes, and returns each array's shape and dtype."""
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.file_size > MAX_DEFLATE_RATIO * os.path.getsize(path):
                raise ValueError(f"{member.filename} claims more than the file can hold")
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.filename[:-4]] = _header(file, member.file_size)
    return headers


def _source(array: Remapped) -> Source:
    require_matrix(array.shape, "the array")
    return MappedSource(array.path) if array.dtype.str in _NATIVE else sliced_source(array)


def read_npy(request: Request) -> Source:
    return _source(_open_npy(request.path))


def _shape(array: Any) -> tuple[int, int]:
    if array.shape != (2,) or array.dtype.kind not in "iu":
        raise ValueError("its shape must be two integers")
    return int(array[:][0]), int(array[:][1])


def read_csr_folder(request: Request) -> Source:
    data, indices, indptr, shape = (_open_npy(request.path / f"{n}.npy") for n in CSR_ARRAYS)
    if any(index.dtype.kind not in "iu" for index in (indices, indptr)):
        raise ValueError("indices.npy and indptr.npy must hold integers")
    if data.dtype.str in _NATIVE and all(
        a.dtype.str in ("<i4", "<i8") for a in (indices, indptr, shape)
    ):
        return MappedSource(request.path)
    return csr_source(data, indices, indptr, _shape(shape))


def _extract(path: Path, name: str, folder: Path) -> Remapped:
    copy = folder / f"{len(list(folder.iterdir()))}.npy"
    with zipfile.ZipFile(path) as archive:
        size = archive.getinfo(f"{name}.npy").file_size
        require_space(folder, 2.0 * size, f"{name} claims {size} bytes")
        with archive.open(f"{name}.npy") as member, copy.open("wb") as file:
            shutil.copyfileobj(member, file, 1 << 22)
    return _open_npy(copy)


def _read_scipy(path: Path, names: Any, folder: Path) -> Source:
    """A file from scipy.sparse.save_npz. CSR, CSC and COO are converted in bounded memory."""
    from scipy.sparse import load_npz

    from ..sources.entries import Entries, from_csc

    with np.load(path) as archive:
        layout, shape = archive["format"].astype(str).item(), _shape(archive["shape"])
    if layout in ("csr", "csc"):
        data, indices, indptr = (_extract(path, name, folder) for name in CSR_ARRAYS[:3])
        if layout == "csc":
            return from_csc(csr_source(data, indices, indptr, shape[::-1]))
        rows = csr_source(data, indices, indptr, shape)
        return spooled(rows.blocks(), shape[1], working_dtype(data.dtype), True)
    if layout != "coo" or "row" not in names:
        block = as_block(load_npz(path))
        return spooled([block], shape[1], working_dtype(block.dtype), True)
    data, row, col = (_extract(path, name, folder) for name in ("data", "row", "col"))
    dtype = working_dtype(data.dtype)
    with Entries() as entries:
        entries.check_size(shape, data.shape[0])
        for first in range(0, data.shape[0], BLOCK_VALUES):
            part = slice(first, first + BLOCK_VALUES)
            entries.add_checked(row[part], col[part], data[part], shape)
        return entries.to_source(shape, dtype)


def _variable(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    kinds = {"O": "pickled objects", "V": "records", "c": "complex", "M": "dates", "m": "dates"}
    return Variable(name, shape, "" if dtype.kind in "biuf" else kinds.get(dtype.kind, "text"))


def read_npz(request: Request) -> Source:
    headers = check_archive(request.path)
    if {"format", "shape", "data"} <= headers.keys():
        with Spool() as spool:
            return _read_scipy(request.path, headers, spool.path)
    variables = [_variable(name, *header) for name, header in headers.items()]
    name = choose_variable(variables, request.dataset)
    source = in_spool(lambda folder: _source(_extract(request.path, name, folder)))
    return described(source, matrices=list_matrices(variables))
