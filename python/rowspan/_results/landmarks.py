"""The result of `nystroem`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._arguments.arrays import checked_csr, handle_of, is_sparse
from .._arguments.check import Array, Data, Path, Progress, Shaped
from .._arguments.columns import Fitted
from .._arguments.kernels import KernelLike, PythonKernel, kernel_for_core
from .._inputs.blocks import map_blocks
from .._inputs.opening import reading
from .._runtime.docstrings import documented
from .._runtime.native import core
from .result import Result

_BLOCK_ENTRIES = 1 << 22  # of the kernel at a time, if it runs in Python


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Landmarks(Result):
    """Rows of X that span most of it in a kernel's space, and the features that they give.

    Attributes
    ----------
    indices : ndarray of shape (m,)
        Their positions in X, in the order they were drawn.
    rows : ndarray or CSR array of shape (m, d)
        The landmarks themselves.
    normalization : ndarray of shape (m, m)
        The features are ``kernel(X, rows) @ normalization.T``. It is lower triangular, so the
        first features are those of the first landmarks alone.
    rank : int
        The number of features that are not zero. It is under m at the kernel's numerical rank.
    error : float
        The fraction of the kernel's trace that the features leave. If X was sampled, it is
        estimated from rows that were held out. NaN if the kernel is not positive semidefinite.
    kernel : str or callable
        The kernel.
    gamma, coef0, degree : float or None
        The parameters of a named kernel; None for its default.
    kernel_params : dict or None
        The keyword arguments of a callable.
    $passes
    $column_names
    $read_options

    See Also
    --------
    nystroem : Returns this.

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.nystroem([[0], [0], [5], [5]], 3, random_state=0)
    >>> found.rank, round(found.error, 6)
    (2, 0.0)
    """

    indices: Array
    rows: Array | Shaped = field(repr=False)
    normalization: Array = field(repr=False)
    rank: int
    error: float
    kernel: KernelLike = "rbf"
    gamma: float | None = None
    coef0: float | None = None
    degree: float | None = None
    kernel_params: dict[str, Any] | None = field(default=None, repr=False)
    passes: int = 0
    column_names: Array | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)

    @documented
    def transform(
        self, X: Data, *, n_threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Map rows to features whose inner products approximate the kernel.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray or Dask array of shape (n, m)
            The features.

        Raises
        ------
        ValueError
            If X lacks a column, or it or the kernel has a value that is not finite.

        See Also
        --------
        Nystroem : The same as a scikit-learn transformer.

        Examples
        --------
        >>> import rowspan
        >>> Z = rowspan.nystroem([[0], [1]], 2, gamma=1).transform([[0], [1]])
        >>> (Z @ Z.T).round(3)
        array([[1.   , 0.368],
               [0.368, 1.   ]])
        """
        return self._features(X, n_threads, progress, None)

    def save(self, path: Path) -> None:
        """Write one .npz file, atomically and without pickle.

        Parameters
        ----------
        path : str or path-like
            The file to write or replace.

        Raises
        ------
        ValueError
            If the kernel is a function.

        See Also
        --------
        load : Reads it.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.nystroem([[0], [1]], 2).save("landmarks.npz")
        >>> rowspan.load("landmarks.npz").rank
        2
        """
        if callable(self.kernel):
            raise ValueError("a kernel that is a function cannot be saved; pickle the landmarks")
        super().save(path)

    def _features(
        self, X: Data, n_threads: int | None, progress: Progress, n_jobs: int | None
    ) -> Array:
        named = {name: getattr(self, name) for name in ("gamma", "coef0", "degree")}
        parameters = self.kernel_params or {n: v for n, v in named.items() if v is not None}
        kernel = kernel_for_core(self.kernel, parameters, n_jobs)
        fitted, tail = Fitted.of(self, self.rows.shape[1]), (len(self.normalization),)
        with reading(X, n_threads, progress, one_pass=True, fitted=fitted) as x:
            if isinstance(kernel, PythonKernel):
                features = partial(self._in_python, kernel, x.dtype)
                return map_blocks(x, features, np.empty((0, *tail), x.dtype))
            rows = _canonical(self.rows) if is_sparse(self.rows) else np.asarray(self.rows)
            in_core = partial(_in_core, kernel, rows, self.normalization)
            if self.normalization.dtype.itemsize <= x.dtype.itemsize:
                return x.map(in_core, tail)
            # A normalization that reaches float64's rounding would amplify float32's.
            in_double = partial(_in_double, in_core, x.handle.n_threads)
            return map_blocks(x, in_double, np.empty((0, *tail), x.dtype))

    def _in_python(self, kernel: PythonKernel, dtype: Any, block: Any) -> Array:
        block = block.astype(np.result_type(dtype, self.normalization), copy=False)
        step = _BLOCK_ENTRIES // len(self.indices) + 1
        features = np.empty((block.shape[0], len(self.normalization)), dtype)
        if len(features) > 0:
            core.statistics(handle_of(block), False)  # checks the values
        for first in range(0, len(features), step):
            values = kernel.entries(block[first : first + step], self.rows, self.indices)
            features[first : first + step] = values @ self.normalization.T
        return features


def _canonical(rows: Any) -> Any:
    rows = checked_csr(rows).copy()
    rows.sum_duplicates()
    return rows


def _in_core(kernel: dict[str, Any], rows: Any, normalization: Array, handle: Any) -> Array:
    return core.kernel_features(handle, kernel, rows, normalization)


def _in_double(in_core: Callable[[Any], Array], n_threads: int, block: Any) -> Array:
    handle = handle_of(block.astype(np.float64))
    handle.n_threads = n_threads
    return in_core(handle).astype(np.float32)
