"""What all results share: a short repr, and the saved format of docs/formats.md."""

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from .._arguments.arrays import is_dask, is_sparse
from .._arguments.check import Path
from .._runtime.atomic import replacing

FORMAT_VERSION = 4  # earlier ones lack some fields, which then take their defaults
CSR_PARTS = ("data", "indices", "indptr", "shape")


class Result:
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __repr__(self) -> str:
        def short(value: Any) -> str:
            if hasattr(value, "shape"):
                return f"<{' x '.join(map(str, value.shape))}>"
            return f"{value:.6g}" if isinstance(value, float) else repr(value)

        values = ((field.name, getattr(self, field.name)) for field in fields(self) if field.repr)
        shown = ", ".join(f"{name}={short(value)}" for name, value in values if value is not None)
        return f"{type(self).__name__}({shown})"

    def save(self, path: Path) -> None:
        """Write one .npz file, atomically and without pickle.

        Every later release can read it.

        Parameters
        ----------
        path : str or path-like
            The file to write or replace.

        Raises
        ------
        OSError
            If the file cannot be written. An old one is then left as it was.

        See Also
        --------
        load : Reads it.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.svd([[3, 0], [0, 4]], 1).save("fit.npz")
        >>> rowspan.load("fit.npz").singular_values
        array([4.])
        """
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "kind": type(self).__name__}
        for field in fields(self):
            value = getattr(self, field.name)
            if is_dask(value):
                value = value.compute()
            if is_sparse(value):
                csr = value.tocsr()
                arrays |= {f"{field.name}.{part}": getattr(csr, part) for part in CSR_PARTS}
            elif value is not None:
                arrays[field.name] = value
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)
