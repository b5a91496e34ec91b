"""The result of every clustering."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.arrays import as_floats, compares_in_float32
from .._arguments.check import Array, Progress
from .._arguments.columns import Fitted
from .._inputs.blocks import blocks_of
from .._inputs.opening import Input, reading
from .._inputs.user_blocks import from_blocks
from .._runtime.native import core
from ..io.sources.request import import_extra
from .profiles import profiles_of
from .result import Result

METRICS = ("euclidean", "cosine")


@dataclass(frozen=True, eq=False, repr=False)
class Flats(Result):
    """Points, lines, planes or higher flats. ``Flats(centers, bases)`` builds them by hand.

    Attributes
    ----------
    centers : (j, d), zero when the flats are linear
    bases : (j, dim, d), orthonormal rows for each flat
    labels : each row's nearest flat; with `min_size` or `max_size`, the cluster that it was given
    cost : the sum of distance**p on the data
    sizes : the number of rows in each cluster, or their total weight
    iterations : steps of refinement on the data
    converged : False if the refinement stopped at `max_iter`; None if these flats were not fitted,
        or were saved before this was recorded
    certified, lower_bound : from `projective_ptas`
    proof : how that bound was proved: "spectrum", "partitions", "net", "row_spans" or "none"
    metric : "euclidean", or "cosine": rows count as unit vectors, and a distance is 1 - cosine
    scales : (d,) what each column is divided by, or None; only `centers` is in X's units
    fills : (d,) the value imputed for a NaN in each column, or None
    column_names : those of the table that it was fitted to, or None
    read_options : the arguments that `open` was given for that table, as JSON, or None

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
    metric: str = field(default="euclidean", repr=False)
    scales: Array | None = field(default=None, repr=False)
    fills: Array | None = field(default=None, repr=False)
    column_names: Array | None = field(default=None, repr=False)
    proof: str | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)
    converged: bool | None = field(default=None, repr=False)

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
        check.choice("metric", self.metric, METRICS)
        products = bases @ bases.transpose(0, 2, 1) if bases.size else None
        if products is not None and not np.allclose(products, np.eye(bases.shape[1]), atol=1e-3):
            raise ValueError("bases must have orthonormal rows for each flat")
        object.__setattr__(self, "centers", centers)
        object.__setattr__(self, "bases", bases)

    def predict(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """Each row's nearest flat."""
        allow_float32 = compares_in_float32(X, self.centers)
        with self._reading(X, n_threads, progress, allow_float32=allow_float32) as x:
            return x.map(self._without_labels()._labels, (), np.int64)

    def distances(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """The distance from each row to each flat, (n, j)."""
        with self._reading(X, n_threads, progress) as x:
            return x.map(self._without_labels()._distances, (len(self.centers),))

    def nearest(
        self, X: Any, m: int, *, n_threads: int | None = None, progress: Progress = None
    ) -> tuple[Any, Any]:
        """The labels and the distances of each row's m nearest flats, each (n, m), nearest first.

        >>> import rowspan
        >>> rowspan.Flats([[0], [10], [3]]).nearest([[4]], 2)
        (array([[2, 0]]), array([[1., 4.]]))
        """
        if not 1 <= check.integer("m", m) <= len(self.centers):
            raise ValueError(
                f"m must be from 1 to the number of centres, {len(self.centers)}, got {m}"
            )
        with self._reading(X, n_threads, progress) as x:
            if not x.remote:
                return core.nearest(x.handle, self, m)
            both = x.map(partial(self._without_labels()._stacked_nearest, m), (2, m), np.float64)
            return both[:, 0].astype(np.int64), both[:, 1].astype(x.dtype)

    def medoids(
        self, X: Any, *, labels: Any = None, n_threads: int | None = None, progress: Progress = None
    ) -> Array:
        """A distinct row of X for each cluster: the member that is nearest to its centre.

        Parameters
        ----------
        X : array, sparse matrix, frame, path, Source or Dask array of shape (n, d)
            The rows to choose from; at least as many as there are clusters.
        labels : array of shape (n,), optional
            Each row's cluster; by default its nearest. Give the fit's `labels` after a fit with
            `min_size` or `max_size`.
        n_threads : int, optional
            By default, the cores that this process may use.
        progress : bool or callable, optional
            True shows a bar. A callable gets the pass number and the rows read in that pass.

        Returns
        -------
        ndarray of shape (n_clusters,)
            Positions in X. A cluster without members gets the nearest row that no other has.

        Raises
        ------
        ValueError
            If X has too few rows, or `labels` does not name a cluster for each.

        See Also
        --------
        Flats.nearest : The nearest centres to each row.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.Flats([[0], [10]]).medoids([[3], [9], [1], [14]])
        array([2, 1])
        """
        labels = check.optional(check.indices, "labels", labels)
        if labels is not None and len(labels) == 0:
            raise ValueError("labels is empty")
        with self._reading(X, n_threads, progress) as x:
            if not x.remote:
                return core.medoids(x.handle, self, labels)
            blocks = from_blocks(partial(blocks_of, x.rows))
            return self.medoids(blocks, labels=labels, n_threads=n_threads)

    def cost_of(self, X: Any, *, sample_weight: Any = None, n_threads: int | None = None) -> float:
        """The sum of distance**p from the rows of X to their nearest flats."""
        with self._reading(X, n_threads, None, sample_weight) as x:
            return core.predict(x.handle, self)["cost"]

    def profile(self, X: Any, *, top: int = 3, labels: Any = None) -> Any:
        """A pandas frame of the `top` columns in which each cluster differs most from the rest.

        Its columns are cluster, size, column, mean, rest and deviations. `mean` is the cluster's
        mean and `rest` that of the other rows, in X's units. `deviations` is their difference in
        standard deviations of the column. Rows go to their nearest flats unless `labels` is given,
        as it should be after a fit with `min_size` or `max_size`.
        """
        if check.integer("top", top) < 1:
            raise ValueError(f"top must be at least 1, got {top}")
        labels = check.optional(check.indices, "labels", labels)
        with self._reading(X, None, None) as x:
            found = profiles_of(self, x.rows, labels, top)
        records = [
            {"cluster": one["cluster"], "size": one["size"]} | column
            for one in found
            for column in one["columns"] or [{}]
        ]
        return import_extra("pandas", "plot").DataFrame(records)

    def plot(self, X: Any = None, *, labels: Any = None, ax: Any = None) -> Any:
        """Draws on these matplotlib axes, or on new ones, and returns them.

        With X: its rows along their first two principal components, by nearest flat or by
        `labels`. Without X: the clusters' sizes.
        """
        from ..plots.curves import plot_decreasing
        from ..plots.scores import plot_clusters

        if X is not None:
            return plot_clusters(self, X, labels, ax)
        if self.sizes is None:
            raise ValueError("these flats were not fitted, so they have no sizes to plot; give X")
        return plot_decreasing(np.sort(self.sizes)[::-1], "cluster, by size", "size", ax)

    def _reading(
        self,
        X: Any,
        n_threads: int | None,
        progress: Progress,
        weights: Any = None,
        allow_float32: bool = False,
    ) -> AbstractContextManager[Input]:
        allow_nan, fitted = self.fills is not None, Fitted.of(self, self.centers.shape[1])
        return reading(
            X,
            n_threads,
            progress,
            weights,
            allow_float32=allow_float32,
            allow_nan=allow_nan,
            fitted=fitted,
        )

    def _without_labels(self) -> "Flats":
        """For tasks on Dask's workers, which should not be sent a label for every row."""
        return self if self.labels is None else replace(self, labels=None)

    def _labels(self, handle: Any) -> Array:
        as_given = self.scales is None and self.fills is None and self.metric == "euclidean"
        plain = as_given and self.bases.size == 0
        labels = core.label_small_query(handle, self.centers) if plain else None
        return core.predict(handle, self)["labels"] if labels is None else labels

    def _stacked_nearest(self, m: int, handle: Any) -> Array:
        return np.stack(core.nearest(handle, self, m), axis=1)

    def _distances(self, handle: Any) -> Array:
        return core.distances(handle, self)
