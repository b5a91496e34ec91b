"""Reads the files that results save."""

import os
import zipfile
import zlib
from typing import Any

import numpy as np

from ..io.arrays.numpy_files import check_archive
from .codebooks import Codebooks
from .coreset import Coreset
from .flats import Flats
from .landmarks import Landmarks
from .low_rank import LowRank
from .result import CSR_PARTS, FORMAT_VERSION
from .selection import CUR, FarthestRows, Selection
from .sketch import Sketch

_KINDS = {
    kind.__name__: kind
    for kind in (
        LowRank,
        Selection,
        CUR,
        Sketch,
        Flats,
        Coreset,
        Codebooks,
        FarthestRows,
        Landmarks,
    )
}


def _field(archive: Any, name: str) -> Any:
    if name in archive:
        array = archive[name]
        return array.item() if array.ndim == 0 else array
    from scipy.sparse import csr_array

    *parts, shape = (archive[f"{name}.{part}"] for part in CSR_PARTS)
    matrix = csr_array(tuple(parts), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that its `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The .npz file. No pickle in it is ever opened.

    Returns
    -------
    result
        A `LowRank`, `Flats`, `Selection` or whatever else was saved.

    Raises
    ------
    ValueError
        If the file is damaged, holds no result, or comes from a later release.

    See Also
    --------
    LowRank.save : Writes one.
    open : Reads a matrix.

    Examples
    --------
    >>> import rowspan
    >>> rowspan.kmeans([[0], [2]], 1).save("centres.npz")
    >>> rowspan.load("centres.npz").centers
    array([[1.]])
    """
    try:
        check_archive(path)
        with np.load(path, allow_pickle=False) as archive:
            if "format_version" not in archive or "kind" not in archive:
                raise ValueError("it has no format version")
            values = {name: _field(archive, name) for name in {n.split(".")[0] for n in archive}}
        version, kind = values.pop("format_version"), values.pop("kind")
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"it has format version {version}, and this release reads up to version "
                f"{FORMAT_VERSION}; upgrade rowspan"
            )
        if kind not in _KINDS:
            raise ValueError(f"it holds an unknown kind of result, {kind!r}")
        return _KINDS[kind](**values)
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path}: cannot be loaded as a rowspan result: {error}") from error
