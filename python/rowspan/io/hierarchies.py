"""HDF5 and Zarr, whose matrices are 2-D arrays or AnnData's groups of CSR or CSC arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .entries import from_csc
from .request import Request, import_extra
from .source import Source
from .streams import csr_source, sliced_source


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _matrices(node: Any, prefix: str = "") -> Iterator[str]:
    if _is_array(node):
        if len(node.shape or ()) == 2:
            yield prefix
    elif (
        all(name in node for name in ("data", "indices", "indptr")) or "MATLAB_sparse" in node.attrs
    ):
        yield prefix
    elif prefix.count("/") < 8:  # links can form a cycle
        for name in sorted(node.keys()):
            if (child := node.get(name)) is not None:
                yield from _matrices(child, f"{prefix}/{name}".lstrip("/"))


def _sparse_source(group: Any) -> Source:
    attrs = group.attrs
    if "MATLAB_sparse" in attrs:
        shape = group["jc"].shape[0] - 1, int(attrs["MATLAB_sparse"])
        return from_csc(csr_source(group["data"], group["ir"], group["jc"], shape))
    layout = _text(attrs.get("encoding-type", attrs.get("h5sparse_format", "")))[:3]
    extents = attrs.get("shape", attrs.get("h5sparse_shape"))
    if layout not in ("csr", "csc") or extents is None:
        raise ValueError("a sparse group needs the attributes encoding-type and shape")
    rows, cols = map(int, extents)
    parts = group["data"], group["indices"], group["indptr"]
    if layout == "csr":
        return csr_source(*parts, (rows, cols))
    return from_csc(csr_source(*parts, (cols, rows)))


class _Transposed:
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape[::-1], array.dtype

    def __getitem__(self, rows: slice) -> Any:
        return self._array[:, rows].T


def _source(root: Any, request: Request, column_major: bool = False) -> Source:
    name = "" if _is_array(root) else request.choose_dataset(list(_matrices(root)))
    node = root[name] if name else root
    if not _is_array(node):
        source = _sparse_source(node)
    else:
        source = sliced_source(_Transposed(node) if column_major else node)
    if name == "X" and "var" in root and not _is_array(root["var"]):
        names = root["var"].get(_text(root["var"].attrs.get("_index", "_index")))
        if _is_array(names) and names.shape == source.shape[1:]:
            source.column_names = [_text(label) for label in np.asarray(names[:])]
    return source


def read_hdf5(request: Request, column_major: bool = False) -> Source:
    h5py = import_extra("h5py", "io")
    try:
        file = h5py.File(request.path, "r")
    except OSError as error:
        raise ValueError(f"it is truncated, or not an HDF5 file: {error}") from error
    try:
        source = _source(file, request, column_major)
    except BaseException:
        file.close()
        raise
    source.on_close(file.close)
    return source


def read_zarr(request: Request) -> Source:
    return _source(import_extra("zarr", "io").open(str(request.path), mode="r"), request)


def zarr_on_dask(request: Request) -> Any:
    root = import_extra("zarr", "io").open(str(request.path.resolve()), mode="r")
    array = root if _is_array(root) else root[request.choose_dataset(list(_matrices(root)))]
    if not _is_array(array):
        raise ValueError("only a dense Zarr array can be read on a cluster")
    rows = import_extra("dask.array", "dask").from_zarr(array)
    if request.columns is not None:
        rows = rows[:, request.choose_columns(None, rows.shape[1])]
    return rows
