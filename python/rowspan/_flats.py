"""The result of every clustering."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arguments import Array, Progress
from ._arrays import as_floats
from ._input import reading
from ._native import core
from ._result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Flats(Result):
    """Points, lines, planes or higher flats. ``Flats(centers, bases)`` makes your own.

    Attributes
    ----------
    centers : (j, d), zero when the flats are linear
    bases : (j, dim, d), orthonormal rows for each flat
    labels : each row's nearest flat
    cost : the sum of distance**p on the data
    sizes : the number, or the weight, of each flat's rows
    iterations : steps of refinement on the data
    certified, lower_bound : from `projective_ptas`

    Examples
    --------
    >>> import rowspan
    >>> axes = rowspan.Flats([[0, 0], [0, 0]], [[[1, 0]], [[0, 1]]])
    >>> axes.distances([[3, 4]])
    array([[4., 3.]])
    """

    centers: Array
    bases: Array = field(default_factory=lambda: np.empty(0))
    labels: Any = field(default=None, repr=False)
    cost: float | None = None
    p: float = 2.0
    sizes: Array | None = field(default=None, repr=False)
    iterations: int = field(default=0, repr=False)
    passes: int = 0
    certified: bool | None = None
    lower_bound: float | None = None

    def __post_init__(self) -> None:
        centers = as_floats(self.centers, "centers")
        if centers.ndim != 2 or centers.size == 0:
            raise ValueError(f"centers must have shape (j, d), got {centers.shape}")
        bases = as_floats(() if self.bases is None else self.bases, "bases")
        if bases.size == 0:
            bases = np.empty((len(centers), 0, centers.shape[1]), centers.dtype)
        if bases.ndim != 3 or bases.shape[::2] != centers.shape:
            j, d = centers.shape
            raise ValueError(f"bases must have shape ({j}, dim, {d}), got {bases.shape}")
        if not np.allclose(bases @ bases.transpose(0, 2, 1), np.eye(bases.shape[1]), atol=1e-3):
            raise ValueError("bases must have orthonormal rows for each flat")
        object.__setattr__(self, "centers", centers)
        object.__setattr__(self, "bases", bases)

    def predict(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """Each row's nearest flat."""
        with reading(X, n_threads, progress) as x:
            x.require_cols(self.centers.shape[1])
            return x.map(self._bare()._labels, (), np.int64)

    def distances(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """The Euclidean distance from each row to each flat, (n, j)."""
        with reading(X, n_threads, progress) as x:
            x.require_cols(self.centers.shape[1])
            return x.map(self._bare()._distances, (len(self.centers),))

    def cost_of(self, X: Any, *, sample_weight: Any = None, n_threads: int | None = None) -> float:
        """The sum of distance**p from the rows of X to their nearest flats."""
        with reading(X, n_threads, None, sample_weight) as x:
            return core.predict(x.handle, self)["cost"]

    def _bare(self) -> "Flats":
        """Without the labels, which must not travel to Dask's workers."""
        return self if self.labels is None else Flats(self.centers, self.bases, p=self.p)

    def _labels(self, handle: Any) -> Array:
        return core.predict(handle, self)["labels"]

    def _distances(self, handle: Any) -> Array:
        return core.distances(handle, self)
