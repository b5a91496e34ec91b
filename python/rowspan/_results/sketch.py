"""The result of `sketch`, and the maps that it can hold."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from .._arguments import check
from .._arguments.arrays import checked_csr
from .._arguments.check import Array, Data, Progress, Seed, Shaped
from .._arguments.columns import Fitted
from .._inputs.opening import Input, reading
from .._runtime.docstrings import documented
from .._runtime.native import core
from ..io.sources.source import Source
from ..io.sources.streams import stacked
from .result import Result

Projection: TypeAlias = Literal["gaussian", "sign", "mailman", "countsketch", "osnap", "srht"]
BasisMethod: TypeAlias = Literal["svd", "approx_svd", "nonoblivious"]
ColumnMethod: TypeAlias = Literal["leverage", "residual_leverage", "bss"]
SketchMethod: TypeAlias = Projection | BasisMethod | ColumnMethod
PROJECTIONS, BASIS_METHODS, COLUMN_METHODS = map(get_args, (Projection, BasisMethod, ColumnMethod))
METHODS = (*PROJECTIONS, *BASIS_METHODS, *COLUMN_METHODS)
# The values of the C++ enum ProjectionMethod that follow the random projections.
BASIS, COLUMNS = len(PROJECTIONS), len(PROJECTIONS) + 1


def _transform(operator: tuple[Any, ...], handle: Any) -> Array:
    return core.transform(handle, operator)


def _sparse_columns(columns: Any, weights: Any, block: Any) -> Any:
    chosen = checked_csr(block)[:, columns]
    chosen.data *= weights[chosen.indices]
    return chosen


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Sketch(Result):
    """A narrow matrix that stands for X, and the map that made it.

    For each rank-k projection P, ``|data - P data|² + offset`` is about ``|X - P X|²``.

    Attributes
    ----------
    data : ndarray, CSR array or Dask array of shape (n, size)
        The sketch of X.
    offset : float
        A constant to add to every cost: the squared norm outside `basis`, or 0.
    k : int
        The rank that it preserves.
    method : str
        The method that made it.
    size : int
        Its number of columns.
    n_features : int
        That of X.
    seed : int
        It determines the matrix of a random projection.
    basis : ndarray of shape (size, d) or None
        Orthonormal rows, if the sketch is coordinates in them.
    columns, weights : ndarray of shape (size,) or None
        Set if the sketch is ``X[:, columns] * weights``.
    $passes
    $column_names
    $read_options

    See Also
    --------
    sketch : Returns this.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(100, 40))
    >>> small = rowspan.sketch(X, 2, size=6, method="svd")
    >>> np.allclose(small.data, X @ small.basis.T)
    True
    """

    data: Array | Shaped | None
    offset: float
    k: int
    method: str
    size: int = field(repr=False)
    n_features: int = field(repr=False)
    seed: int = field(default=0, repr=False)
    basis: Array | None = field(default=None, repr=False)
    columns: Array | None = None
    weights: Array | None = field(default=None, repr=False)
    passes: int = 0
    column_names: Array | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)

    @documented
    def transform(
        self, X: Data, *, n_threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Apply the same map to new rows.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray, CSR array or Dask array of shape (n, size)
            Their sketch. Chosen columns of sparse rows stay sparse.

        $new.errors

        See Also
        --------
        sketch : Finds the map.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(100, 40))
        >>> rowspan.sketch(X, 2, size=6).transform(X[:3]).shape
        (3, 6)
        """
        fitted = Fitted.of(self, self.n_features)
        with reading(X, n_threads, progress, one_pass=self.columns is None, fitted=fitted) as x:
            if self.columns is not None and x.sparse and not x.remote and x.handle.shape[0] != 0:
                core.statistics(x.handle, False)  # checks the values, which SciPy would not
            return self._apply(x)

    @documented
    def distortion(
        self,
        X: Data,
        *,
        random_state: Seed = 0,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> float:
        """Measure the worst relative error in cost over all rank-k projections.

        It is exact while min(n, d) is at most 1,200. Beyond that it is the worst among some likely
        projections, and can be too low.

        Parameters
        ----------
        $new.X
        random_state : int, Generator or RandomState, default=0
            The seed of those projections.
        $n_threads
        $progress

        Returns
        -------
        float
            The error, to compare with `eps`.

        $new.errors

        See Also
        --------
        sketch_size : The size that an error needs.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(100, 40))
        >>> rowspan.sketch(X, 2, eps=0.25, random_state=0).distortion(X) <= 0.25
        True
        """
        with reading(X, n_threads, progress, fitted=Fitted.of(self, self.n_features)) as x:
            seed = check.seed(random_state)
            return core.distortion(x.handle, self._operator(), self.offset, self.k, seed)

    def _operator(self) -> tuple[Any, ...]:
        """The linear map as the core takes it: (method, size, seed, basis, columns, weights)."""
        if self.columns is not None:
            return COLUMNS, self.size, 0, None, self.columns.tolist(), self.weights
        if self.basis is not None:
            return BASIS, self.size, 0, self.basis
        return check.choice("method", self.method, PROJECTIONS), self.size, self.seed

    def _apply(self, x: Input) -> Any:
        if self.columns is None or not x.sparse:
            return x.map(partial(_transform, self._operator()), (self.size,))
        from scipy.sparse import csr_array

        choose = partial(_sparse_columns, self.columns, self.weights)
        if x.remote:
            return x.data.map_blocks(choose, (self.size,), csr_array((0, 0), dtype=x.dtype))
        if isinstance(x.data, Source):
            return stacked([choose(block) for block in x.data.blocks()])
        return choose(x.data)
