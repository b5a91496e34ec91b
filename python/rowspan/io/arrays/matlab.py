"""MATLAB's .mat files. A variable is read whole, as SciPy reads it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, matlab, whosmat

from ..._arguments.arrays import as_block, is_sparse, working_dtype
from ..sources.mapped import spooled
from ..sources.request import Request
from ..sources.source import Source, described
from ..sources.variables import Variable, choose_variable, list_matrices

_CONTAINERS = ("struct", "cell")
_KINDS = {"char": "text", **{k: k for k in ("object", "function", "opaque", "unknown")}}


def _nested_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays nested in a struct or cell array, named as in MATLAB: s.field, c{1}."""
    if is_sparse(value) or not isinstance(value, np.ndarray) or value.dtype.kind not in "OV":
        yield name, value
        return
    for number, item in enumerate(value.ravel("F"), 1):
        if value.dtype.names:
            prefix = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _nested_arrays(f"{prefix}.{field}", item[field])
        else:
            yield from _nested_arrays(f"{name}{{{number}}}", item)


def _read_variable(path: str, dataset: str | None) -> tuple[str, Any, list[str]]:
    """The chosen variable's name and value, and the file's matrices if it has several."""
    variables, nested = [], dict[str, Any]()
    for name, shape, kind in whosmat(path):
        if kind in _CONTAINERS:
            nested.update(_nested_arrays(name, loadmat(path, variable_names=[name])[name]))
        else:
            # MATLAB stores labels and scalars as matrices too.
            variables.append(Variable(name, shape, _KINDS.get(kind, ""), min(shape, default=0) < 2))
    for name, value in nested.items():
        numeric = getattr(value, "dtype", np.dtype(str)).kind in "biuf"
        variables.append(Variable(name, np.shape(value), "" if numeric else "text", auxiliary=True))
    name = choose_variable(variables, dataset)
    value = nested[name] if name in nested else loadmat(path, variable_names=[name])[name]
    return name, value, list_matrices(variables)


def read_mat(request: Request) -> Source:
    path = str(request.path)
    try:
        if matlab.matfile_version(path)[0] == 2:  # version 7.3 is HDF5
            from .hierarchies import read_hdf5

            return read_hdf5(request, column_major=True)
        name, value, others = _read_variable(path, request.dataset)
    except (matlab.MatReadError, OSError, IndexError) as error:
        raise ValueError(f"it is truncated, or not a .mat file: {error}") from error
    block = as_block(value, name)
    source = spooled([block], block.shape[1], working_dtype(block.dtype), is_sparse(block))
    return described(source, matrices=others)
