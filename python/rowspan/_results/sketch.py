"""The result of `sketch`, and the maps that it can hold."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._arguments import check
from .._arguments.arrays import checked_csr
from .._arguments.check import Array, Progress, Seed
from .._arguments.columns import Fitted
from .._inputs.opening import Input, reading
from .._runtime.native import core
from ..io.sources.source import Source
from ..io.sources.streams import stacked
from .result import Result

PROJECTIONS = ("gaussian", "sign", "mailman", "countsketch", "osnap", "srht")
COLUMN_METHODS = ("leverage", "residual_leverage", "bss")
BASIS_METHODS = ("svd", "approx_svd", "nonoblivious")
METHODS = (*PROJECTIONS, *BASIS_METHODS, *COLUMN_METHODS)
# The values of the C++ enum ProjectionMethod that follow the random projections.
BASIS, COLUMNS = len(PROJECTIONS), len(PROJECTIONS) + 1


def _transform(operator: tuple[Any, ...], handle: Any) -> Array:
    return core.transform(handle, operator)


def _sparse_columns(columns: Any, weights: Any, block: Any) -> Any:
    chosen = checked_csr(block)[:, columns]
    chosen.data *= weights[chosen.indices]
    return chosen


@dataclass(frozen=True, eq=False, repr=False)
class Sketch(Result):
    """For each rank-k projection P, ``|data - P data|² + offset`` is about ``|X - P X|²``.

    Attributes
    ----------
    data : (n, size)
    offset : a constant to add to every cost; the squared norm outside `basis`, or 0
    basis : (size, d) orthonormal rows, when the sketch is coordinates in them
    columns, weights : when the sketch is ``X[:, columns] * weights``
    seed : determines the matrix of a random projection
    column_names : those of the table that it was made from, or None
    read_options : the options that `open` read that table's file with, as JSON, or None
    """

    data: Any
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

    def transform(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """The sketch of new rows."""
        fitted = Fitted.of(self, self.n_features)
        with reading(X, n_threads, progress, one_pass=self.columns is None, fitted=fitted) as x:
            if self.columns is not None and x.sparse and not x.remote and x.handle.shape[0] != 0:
                core.statistics(x.handle, False)  # checks the values, which SciPy would not
            return self._apply(x)

    def distortion(
        self,
        X: Any,
        *,
        random_state: Seed = 0,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> float:
        """The worst relative error in cost over all rank-k projections.

        It is exact while min(n, d) is at most 1,200. Beyond that it is the worst among some likely
        projections, and can be too low.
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
