"""Recognises other libraries' containers by their type, and takes the matrix out of them."""

import sys
from typing import Any

import numpy as np


def is_a(X: Any, module: str, *names: str) -> bool:
    """isinstance, without importing: an object's module is loaded already."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(X, getattr(loaded, name, ())) for name in names)


def is_frame(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame")


def is_dask_frame(X: Any) -> bool:
    return is_a(X, "dask.dataframe", "DataFrame")


def is_stored(X: Any) -> bool:
    """True for an array that is read a slice at a time, such as h5py's and Zarr's."""
    if isinstance(X, np.ndarray):
        return isinstance(X, np.memmap) and X.dtype not in (np.float32, np.float64)
    # On the type, since a frame offers its columns as attributes.
    return hasattr(type(X), "chunks") and hasattr(type(X), "attrs") and not is_wrapper(X)


def is_stored_sparse(X: Any) -> bool:
    return is_a(X, "anndata.abc", "CSRDataset", "CSCDataset")


def is_wrapper(X: Any) -> bool:
    return is_a(X, "xarray", "DataArray", "Variable", "Dataset") or is_a(X, "anndata", "AnnData")


def frame_dtype(frame: Any) -> Any:
    """What a frame of numbers is read as; None if it holds anything else."""
    types = {getattr(kind, "subtype", kind) for kind in frame.dtypes}
    if not types or not all(kind.kind in "biuf" for kind in types):
        return None
    single = all(kind.kind == "f" and kind.itemsize == 4 for kind in types)
    return np.float32 if single else np.float64


def _sparse_frame(frame: Any) -> Any:
    """A frame with sparse columns as CSR. Its dense columns, if any, are stored entry by entry."""
    from scipy.sparse import csc_array

    dtype, rows, values = frame_dtype(frame), [], []
    for _, column in frame.items():
        if getattr(column.dtype, "fill_value", None) == 0:
            rows.append(column.array.sp_index.indices)
            values.append(column.array.sp_values.astype(dtype))
        else:
            whole = column.to_numpy(dtype, na_value=np.nan)
            rows.append(np.flatnonzero(whole))
            values.append(whole[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape).tocsr()


def _dask_frame(frame: Any) -> Any:
    dtype = frame_dtype(frame)
    if dtype is None:
        name = next((n for n, kind in frame.dtypes.items() if kind.kind not in "biuf"), None)
        raise TypeError(f"X must hold real numbers, but its column {name!r} does not")
    return frame.astype(dtype).to_dask_array()


def unwrapped(X: Any) -> Any:
    """The array, sparse matrix or Dask array inside a container; anything else as it is."""
    if isinstance(X, np.ndarray):
        return X
    if is_a(X, "xarray", "Dataset"):
        raise TypeError(f"X is a Dataset; choose one of its variables: {', '.join(map(str, X))}")
    if is_a(X, "anndata", "AnnData"):
        if X.X is None:
            raise ValueError("this AnnData has no X; pass one of its layers")
        return unwrapped(X.X)
    if is_wrapper(X):
        return unwrapped(X.data)
    if is_a(X, "sparse", "SparseArray"):
        if X.ndim != 2 or X.fill_value != 0:
            raise ValueError(
                f"X must have 2 dimensions and the fill value 0, but has shape {X.shape} "
                f"and the fill value {X.fill_value}"
            )
        return X.asformat("coo").tocsr()
    if is_dask_frame(X):
        return _dask_frame(X)
    sparse = is_frame(X) and any(getattr(kind, "fill_value", None) == 0 for kind in X.dtypes)
    return _sparse_frame(X) if sparse and frame_dtype(X) else X


def column_names_of(X: Any) -> list[str] | None:
    """A frame's column names, if they are all text."""
    named = (is_frame(X) or is_dask_frame(X)) and all(isinstance(n, str) for n in X.columns)
    return list(X.columns) if named else None
