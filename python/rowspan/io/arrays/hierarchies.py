"""HDF5, NetCDF-4 and Zarr, whose matrices are 2-D arrays or groups of CSR or CSC arrays."""

import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from ..sources.entries import from_csc
from ..sources.mapped import chunked_source
from ..sources.request import Request, import_extra
from ..sources.source import Description, Source, described, noted
from ..sources.streams import csr_source
from ..sources.variables import Variable, choose_variable, list_matrices
from ..sources.views import select_and_cast
from .packing import unpacked
from .tenx import is_tenx_group, tenx_source

_MAX_DEPTH = 8  # of groups; HDF5 links can form a cycle


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_array(node: Any) -> bool:
    return hasattr(node, "shape")


def _sparse_shape(group: Any) -> tuple[int, ...] | None:
    attrs = group.attrs
    if "MATLAB_sparse" in attrs:
        return int(attrs["MATLAB_sparse"]), group["jc"].shape[0] - 1
    if not all(name in group for name in ("data", "indices", "indptr")):
        return None
    extents = group["shape"][:][::-1] if is_tenx_group(group) else attrs.get("shape")
    return tuple(map(int, attrs.get("h5sparse_shape", (0, 0)) if extents is None else extents))


def _variables(node: Any, name: str = "") -> Iterator[Variable]:
    """The arrays and sparse groups at or below a node."""
    matlab = _text(node.attrs.get("MATLAB_class", ""))
    if "pandas_type" in node.attrs:
        raise ValueError("it is a pandas store; read it with pandas.read_hdf, and pass the frame")
    if _is_array(node):
        shape, kind = tuple(node.shape or ()), node.dtype.kind
        text = kind in "SUOT" or matlab in ("char", "string")
        what = "text" if text else "" if kind in "biuf" else "complex" if kind == "c" else "records"
        auxiliary = bool(matlab) and (min(shape, default=0) < 2 or "/" in name)
        yield Variable(name, shape[::-1] if matlab else shape, what, auxiliary)
    elif not hasattr(node, "keys"):  # an HDF5 named datatype
        return
    elif (sparse := _sparse_shape(node)) is not None:
        yield Variable(name, sparse)
    elif name.count("/") < _MAX_DEPTH:
        for key in sorted(node.keys()):
            if not key.startswith("#") and (child := node.get(key)) is not None:
                yield from _variables(child, f"{name}/{key}".lstrip("/"))


def sparse_source(group: Any) -> Source:
    attrs = group.attrs
    rows, cols = _sparse_shape(group) or (0, 0)
    if "MATLAB_sparse" in attrs:
        return from_csc(csr_source(group["data"], group["ir"], group["jc"], (cols, rows)))
    if is_tenx_group(group):
        return tenx_source(group)
    layout = _text(attrs.get("encoding-type", attrs.get("h5sparse_format", "")))[:3]
    if layout not in ("csr", "csc") or not {"shape", "h5sparse_shape"} & set(attrs):
        raise ValueError("a sparse group needs the attributes encoding-type and shape")
    parts = group["data"], group["indices"], group["indptr"]
    if layout == "csr":
        return csr_source(*parts, (rows, cols))
    return from_csc(csr_source(*parts, (cols, rows)))


class _Transposed:
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape[::-1], array.dtype
        self.chunks = array.chunks and array.chunks[::-1]

    def __getitem__(self, index: Any) -> Any:
        return self._array[index[::-1] if isinstance(index, tuple) else (slice(None), index)].T


def _labels(node: Any, count: int) -> list[str] | None:
    """The strings in an array, or in an AnnData index, nullable array or categorical.

    None unless there are `count` of them; -1 accepts any number.
    """
    if node is not None and not _is_array(node):
        if "categories" in node and "codes" in node:
            categories = _labels(node["categories"], -1) or []
            return [categories[code] if code >= 0 else "" for code in node["codes"][:]]
        return _labels(node.get(_text(node.attrs.get("_index", "values"))), count)
    if node is None or len(node.shape) != 1 or count not in (-1, node.shape[0]):
        return None
    values = np.asarray(node[:])
    return [
        _text(label) for label in (values[values.dtype.names[0]] if values.dtype.names else values)
    ]


def _annotation(root: Any, name: str, rows: int) -> list[str] | None:
    """A column of AnnData's obs. Old files hold obs as one array, and its categories elsewhere."""
    obs = root.get("obs", ())
    if name not in (obs.dtype.names or () if _is_array(obs) else obs):
        return None
    categories = root.get(
        f"uns/{name}_categories" if _is_array(obs) else f"obs/__categories/{name}"
    )
    coded = {"categories": categories, "codes": obs[name]}
    return _labels(coded["codes"] if categories is None else coded, rows)


def _is_loom(root: Any, name: str) -> bool:
    """Whether this is a count matrix of a loom file, which is stored as genes x cells."""
    counts = name == "matrix" or name.startswith("layers/")
    return counts and "row_attrs" in root and "col_attrs" in root


def _column_coordinate(root: Any, node: Any) -> Any:
    """The coordinate variable of the second dimension, in NetCDF or xarray's Zarr; or None."""
    if "DIMENSION_LIST" in node.attrs:
        scales = node.dims[1].values()
        return next((s for s in scales if "not a netCDF" not in _text(s.attrs.get("NAME"))), None)
    names = getattr(getattr(node, "metadata", None), "dimension_names", None)
    names = names or node.attrs.get("_ARRAY_DIMENSIONS")
    return root.get(names[1]) if names and names[1] else None


def _axis_names(root: Any, name: str, rows: int, cols: int) -> Description:
    """The row and column names, by the conventions of 10x, loom, NetCDF or AnnData."""
    node, top_group = root[name], name.partition("/")[0]
    if not _is_array(node) and is_tenx_group(node):
        genes = _labels(node.get("features/name" if "features" in node else "gene_names"), cols)
        cells = _labels(node["barcodes"], rows)
        return Description(genes, row_names=cells, row_names_column="barcode")
    if _is_loom(root, name):
        genes = _labels(root["row_attrs"].get("Gene"), cols)
        return Description(genes, row_names=_labels(root["col_attrs"].get("CellID"), rows))
    if (coordinate := _column_coordinate(root, node)) is not None:
        return Description(column_keys=_labels(coordinate, cols))
    if top_group not in ("X", "layers", "raw", "obsm"):
        return Description()
    var = None if top_group == "obsm" else root.get("raw/var" if top_group == "raw" else "var")
    return Description(_labels(var, cols), row_names=_labels(root.get("obs"), rows))


def _choose_node(root: Any, request: Request) -> tuple[str, Any]:
    dataset = request.dataset or (
        "matrix" if not _is_array(root) and _is_loom(root, "matrix") else None
    )
    name = "" if _is_array(root) else choose_variable(list(_variables(root)), dataset)
    return name, root[name] if name else root


def _source(root: Any, request: Request, column_major: bool = False) -> Source:
    name, node = _choose_node(root, request)
    if not _is_array(node):
        source = sparse_source(node)
    else:
        transpose = column_major or _is_loom(root, name)
        source = chunked_source(_Transposed(node) if transpose else unpacked(node))
    if not name:
        return source
    matrices = list_matrices(list(_variables(root)))
    described(source, _axis_names(root, name, *source.shape), matrices=matrices)
    if request.names_from and (labels := _annotation(root, request.names_from, source.shape[0])):
        described(source, row_names=labels, row_names_column=request.names_from)
    if request.dataset is None and name != "X" and "obs" in root and "var" in root:
        noted(source, f"it has no X, so {name} is read; dataset says which matrix to read")
    return source


def read_hdf5(request: Request, column_major: bool = False) -> Source:
    h5py = import_extra("h5py", "io")
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers its filters
    try:
        file = h5py.File(request.path, "r")
    except OSError as error:
        raise ValueError(f"it is truncated, or not an HDF5 file: {error}") from error
    try:
        source = _source(file, request, column_major)
    except BaseException as error:
        file.close()
        if isinstance(error, OSError) and re.search("filter|plugin|open directory", str(error)):
            cause = "it is damaged, or compressed by a filter that h5py lacks"
            raise ValueError(f"{cause}: pip install hdf5plugin ({error})") from error
        raise
    source.on_close(file.close)
    return source


def _zarr_root(request: Request) -> Any:
    return import_extra("zarr", "io").open(str(request.path.resolve()), mode="r")


def read_zarr(request: Request) -> Source:
    return _source(_zarr_root(request), request)


def zarr_on_dask(request: Request) -> tuple[Any, Source]:
    """The matrix as a Dask array, and as a source that supplies its row and column names."""
    root = _zarr_root(request)
    array, source = _choose_node(root, request)[1], _source(root, request)
    if not _is_array(array):
        raise ValueError("only a dense Zarr array can be read on a cluster")
    chunks = array.chunks[0], -1
    rows = import_extra("dask.array.core", "dask").from_array(unpacked(array), chunks)
    if request.columns is not None or request.exclude:
        chosen = request.choose_columns(source.column_names, rows.shape[1])
        return rows[:, chosen], select_and_cast(source, chosen, None)
    return rows, source
