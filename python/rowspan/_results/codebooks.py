"""The result of training a product quantiser."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.arrays import as_floats, compares_in_float32, is_dask
from .._arguments.check import Array, Data, Progress
from .._arguments.columns import Fitted
from .._inputs.opening import reading
from .._runtime.docstrings import documented
from .._runtime.native import core
from .result import Result


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Codebooks(Result):
    """A product quantiser: k-means centres for each of several equal groups of columns.

    `rowspan.codebooks` fits one, and ``Codebooks(centers)`` builds one by hand.

    Attributes
    ----------
    centers : ndarray of shape (n_codebooks, n_clusters, width)
        Codebook g covers the columns from ``g * width`` to ``(g + 1) * width``.
    cost : float or None
        The sum of the squared distances from all the rows of the fit to their decoded codes.
    $passes
    converged : bool or None
        False if some codebook stopped at `max_iter`.
    $column_names
    $read_options

    See Also
    --------
    codebooks : Fits the centres.

    Examples
    --------
    >>> import rowspan
    >>> books = rowspan.Codebooks([[[0], [10]], [[5], [7]]])
    >>> books.decode(books.encode([[9, 4]]))
    array([[10.,  5.]])
    """

    centers: Array
    cost: float | None = None
    passes: int = 0
    converged: bool | None = field(default=None, repr=False)
    column_names: Array | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        centers = as_floats(self.centers, "centers")
        if centers.ndim != 3 or centers.size == 0:
            raise ValueError(
                f"centers must have shape (n_codebooks, n_clusters, width), got {centers.shape}"
            )
        object.__setattr__(self, "centers", centers)

    @property
    def _cols(self) -> int:
        return self.centers.shape[0] * self.centers.shape[2]

    @documented
    def encode(self, X: Data, *, n_threads: int | None = None, progress: Progress = None) -> Array:
        """Find each row's nearest centre in each codebook.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray of shape (n, n_codebooks)
            Of type uint8 for up to 256 clusters, and uint16 beyond. A Dask array gives a Dask
            array.

        Raises
        ------
        ValueError
            If X has the wrong number of columns, or a value that is not finite.

        See Also
        --------
        Codebooks.decode : The rows that codes stand for.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.Codebooks([[[0], [10]], [[5], [7]]]).encode([[9, 4]])
        array([[1, 0]], dtype=uint8)
        """
        groups, clusters, _ = self.centers.shape
        fitted, in_float32 = Fitted.of(self, self._cols), compares_in_float32(X, self.centers)
        with reading(X, n_threads, progress, allow_float32=in_float32, fitted=fitted) as x:
            return x.map(self._codes, (groups,), np.min_scalar_type(clusters - 1))

    def decode(self, codes: ArrayLike) -> Array:
        """Return the rows that codes stand for: their centres, side by side.

        Parameters
        ----------
        codes : array of integers of shape (n, n_codebooks)
            As `encode` gives them.

        Returns
        -------
        ndarray of shape (n, d)
            In the type of `centers`. A Dask array gives a Dask array.

        Raises
        ------
        TypeError
            If the codes are not integers.
        ValueError
            If they have the wrong shape, or one names no centre.

        See Also
        --------
        Codebooks.encode : The codes of rows.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.Codebooks([[[0], [10]], [[5], [7]]]).decode([[1, 1]])
        array([[10.,  7.]])
        """
        groups, clusters, _ = self.centers.shape
        given: Any = codes if is_dask(codes) else np.asarray(codes)
        if given.dtype.kind not in "iu":
            raise TypeError(f"codes must be integers, got {given.dtype}")
        if given.ndim != 2 or given.shape[1] != groups:
            raise ValueError(f"codes must have shape (n, {groups}), got {given.shape}")
        if is_dask(given):
            meta, chunks = np.empty((0, 0), self.centers.dtype), (given.chunks[0], (self._cols,))
            return given.rechunk({1: -1}).map_blocks(self.decode, chunks=chunks, meta=meta)
        if given.size and not 0 <= given.min() <= int(given.max()) < clusters:
            raise ValueError(f"codes must be from 0 to {clusters - 1}")
        return self.centers[np.arange(groups), given].reshape(len(given), self._cols)

    def _codes(self, handle: Any) -> Array:
        return core.encode(handle, self.centers)
