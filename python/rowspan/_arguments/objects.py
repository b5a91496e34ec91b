"""Recognises other libraries' containers by their type, and takes the matrix out of them."""

import sys
from typing import Any

import numpy as np

from .bfloat16 import from_bits, is_bfloat16
from .columns import KnownColumns, list_names
from .list_columns import column_values, holds_lists

_ROWS_TO_FIND_LIST_LENGTH = 1000  # a list column's first rows may be null


def is_a(X: Any, module: str, *names: str) -> bool:
    """isinstance without an import: if X is of that type, its module is already loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(isinstance(X, getattr(loaded, name, ())) for name in names)


def is_frame(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame")


def is_dask_frame(X: Any) -> bool:
    return is_a(X, "dask.dataframe", "DataFrame")


def is_stored(X: Any) -> bool:
    """True for an array that is read a slice at a time, such as h5py's and Zarr's."""
    if isinstance(X, np.ndarray):
        return isinstance(X, np.memmap) and X.dtype.kind != "V" and X.dtype not in ("f4", "f8")
    # On the type, since a frame offers its columns as attributes.
    return hasattr(type(X), "chunks") and hasattr(type(X), "attrs") and not is_wrapper(X)


def is_stored_sparse(X: Any) -> bool:
    return is_a(X, "anndata.abc", "CSRDataset", "CSCDataset")


def is_wrapper(X: Any) -> bool:
    return is_a(X, "xarray", "DataArray", "Variable", "Dataset") or is_a(X, "anndata", "AnnData")


def frame_dtype(frame: Any) -> Any:
    """float32 or float64 for a frame of numbers; None if it holds anything else."""
    types = {getattr(kind, "subtype", kind) for kind in frame.dtypes}
    if not types or not all(kind.kind in "biuf" for kind in types):
        return None
    single = all(kind.kind == "f" and kind.itemsize == 4 for kind in types)
    return np.float32 if single else np.float64


def _sparse_frame(frame: Any) -> Any:
    """A frame with sparse columns as CSR. Any dense columns are made sparse too."""
    from scipy.sparse import csc_array

    dtype, rows, values = frame_dtype(frame), [], []
    for _, column in frame.items():
        if getattr(column.dtype, "fill_value", None) == 0:
            rows.append(column.array.sp_index.indices)
            values.append(column.array.sp_values.astype(dtype))
        else:
            dense = column.to_numpy(dtype, na_value=np.nan)
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape).tocsr()


def _from_planned(X: Any) -> Any:
    """A classic Dask array, since those of `array.query-planning` give no delayed chunks."""
    X = X.optimize()
    graph = dict(X.__dask_graph__())
    return sys.modules["dask.array.core"].Array(graph, X.name, X.chunks, meta=X._meta)


def _dask_frame(frame: Any) -> Any:
    dtype = frame_dtype(frame)
    if dtype is None:
        name = next((n for n, kind in frame.dtypes.items() if kind.kind not in "biuf"), None)
        raise TypeError(f"X must hold real numbers, but its column {name!r} does not")
    return frame.astype(dtype).to_dask_array()


def columns_of(X: Any) -> list[tuple[Any, Any]] | None:
    """The names and columns of a table, or of a single column, in memory."""
    if is_frame(X):
        return list(X.items())
    if is_a(X, "polars", "DataFrame"):
        return [(column.name, column) for column in X.get_columns()]
    if is_a(X, "pyarrow", "Table", "RecordBatch"):
        return list(zip(X.schema.names, X.columns, strict=True))
    if is_a(X, "pandas", "Series") or is_a(X, "polars", "Series"):
        return [(X.name, X)]
    return [(None, X)] if is_a(X, "pyarrow", "Array", "ChunkedArray") else None


def has_list_columns(X: Any) -> bool:
    if is_frame(X) and frame_dtype(X):
        return False  # without making a Series of each column
    return any(holds_lists(column) for _, column in columns_of(X) or ())


def _stacked_columns(X: Any) -> Any:
    parts = []
    for name, column in columns_of(X) or ():
        parts.append(column_values(column, name))
        if parts[-1].dtype.kind not in "biuf" and not holds_lists(column):
            raise TypeError(f"X must hold real numbers, but its column {name!r} does not")
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _is_float8(dtype: Any) -> bool:
    """For the types of PyTorch and of `ml_dtypes`."""
    return "float8_" in (str(dtype) if not isinstance(dtype, np.dtype) else dtype.type.__name__)


def _from_tensor(tensor: Any) -> Any:
    """Shares the memory of a dense tensor."""
    torch = sys.modules["torch"]
    if tensor.device.type != "cpu":
        raise TypeError(
            f"the tensor is on the device {tensor.device}, and rowspan runs on the CPU; "
            "pass tensor.cpu()"
        )
    tensor = tensor.detach().resolve_neg()
    if _is_float8(tensor.dtype):
        tensor = tensor.float()
    if tensor.layout != torch.strided:
        from scipy.sparse import coo_array

        entries = tensor.to_sparse_coo().coalesce()
        values = entries.values()
        values = values.float() if values.dtype in (torch.float16, torch.bfloat16) else values
        return coo_array((values.numpy(), tuple(entries.indices().numpy())), tuple(tensor.shape))
    if tensor.dtype == torch.bfloat16:
        return from_bits(tensor.view(torch.int16).numpy())
    return tensor.numpy()


def unwrapped(X: Any) -> Any:
    """The array, sparse matrix, source or Dask array inside a container; anything else as it is."""
    if isinstance(X, np.ndarray):
        if _is_float8(X.dtype):
            return X.astype(np.float32)
        return from_bits(X) if is_bfloat16(X.dtype) else X
    if is_a(X, "torch", "Tensor"):
        return _from_tensor(X)
    if is_a(X, "dask.array", "Array") or is_a(X, "dask.array.core", "Array"):
        X = X.astype(np.float64) if is_bfloat16(X.dtype) else X
        return X if hasattr(X, "to_delayed") else _from_planned(X)
    if has_list_columns(X) or is_a(X, "pyarrow", "Table", "RecordBatch"):
        return unwrapped(_stacked_columns(X))
    if is_a(X, "xarray", "Dataset"):
        raise TypeError(f"X is a Dataset; choose one of its variables: {', '.join(map(str, X))}")
    if is_a(X, "anndata", "AnnData"):
        if X.X is None:
            raise ValueError("this AnnData has no X; pass one of its layers")
        return unwrapped(X.X)
    if is_a(X, "xarray", "DataArray") and X.ndim > 2:
        raise ValueError(
            f"X must have 2 dimensions, one point per row, but has {X.dims}; "
            f"pass X.stack(feature={X.dims[1:]})"
        )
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


def is_table(X: Any) -> bool:
    others = is_a(X, "polars", "DataFrame") or is_a(X, "pyarrow", "Table", "RecordBatch")
    return is_frame(X) or is_dask_frame(X) or others


def _header_of(X: Any) -> list[str]:
    return list(map(str, X.schema.names if hasattr(type(X), "num_columns") else X.columns))


def column_names_of(X: Any) -> list[str] | None:
    if isinstance(X, np.ndarray):
        return None
    names: list[str] = []
    if is_table(X) and has_list_columns(X):
        for name, column in columns_of(X) or ():
            width = column_values(column[:_ROWS_TO_FIND_LIST_LENGTH], name).shape[1]
            names += list_names(name, width) if holds_lists(column) else [str(name)]
    elif is_table(X):
        names = _header_of(X)
    elif is_a(X, "anndata", "AnnData"):
        names = list(X.var_names)
    elif is_a(X, "xarray", "DataArray") and X.ndim == 2 and X.dims[1] in X.coords:
        names = list(map(str, X[X.dims[1]].values))
    return names or None


def without_extra_columns(X: Any, known: KnownColumns) -> Any:
    """Drops the columns that the model does not use before conversion, as they may hold text."""
    if not (known.names and is_table(X)):
        return X
    header = _header_of(X)
    positions = known.candidates_in(header)
    if len(positions) in (0, len(header)):
        return X
    if is_frame(X) or is_dask_frame(X):
        return X.iloc[:, positions]
    return X.select(positions) if hasattr(type(X), "num_columns") else X[:, positions]
