"""The result of every clustering."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check
from .._arguments.arrays import as_floats, compares_in_float32
from .._arguments.check import Array, Data, Progress
from .._arguments.columns import Fitted
from .._inputs.blocks import blocks_of
from .._inputs.opening import Input, reading
from .._inputs.profiles import profiles_of
from .._inputs.user_blocks import from_blocks
from .._runtime.docstrings import documented
from .._runtime.native import core
from ..io.sources.request import import_extra
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

METRICS = ("euclidean", "cosine")


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Flats(Result):
    """Points, lines, planes or higher flats: the result of every clustering.

    ``Flats(centers, bases)`` builds them by hand.

    Attributes
    ----------
    centers : ndarray of shape (n_clusters, d)
        A point on each flat. They are zero if the flats pass through the origin.
    bases : ndarray of shape (n_clusters, dim, d)
        Orthonormal rows for each flat. For k-means, dim is 0.
    labels : ndarray or Dask array of shape (n,), or None
        Each fitted row's nearest flat, or -1 beyond `max_distance`. With `min_size` or `max_size`,
        the cluster that it was given.
    cost : float or None
        The sum of distance**p over the fitted rows.
    p : float
        That power.
    sizes : ndarray of shape (n_clusters,) or None
        The number of rows in each cluster, or their total weight.
    iterations : int
        The steps of refinement on all the rows.
    $passes
    certified : bool or None
        From `projective_ptas`: whether the cost is proven to be within 1 + eps of the least.
    lower_bound : float or None
        Its proven bound on the least cost.
    metric : {"euclidean", "cosine"}
        With "cosine", rows count as unit vectors, and a distance is 1 - cosine.
    scales : ndarray of shape (d,) or None
        Each column's divisor. All but `centers` is then in the scaled units.
    fills : ndarray of shape (d,) or None
        The value that replaces a NaN in each column.
    $column_names
    proof : {"spectrum", "partitions", "net", "row_spans", "none"} or None
        The search that gave `lower_bound`.
    $read_options
    converged : bool or None
        False if the refinement stopped at `max_iter`. None if the flats were not fitted, or were
        saved before this was recorded.
    max_distance : float or None
        A row that is farther than this from every flat has the label -1, and costs this distance.

    See Also
    --------
    kmeans : Returns points.
    projective_clustering : Returns flats of any dimension.

    Examples
    --------
    >>> import rowspan
    >>> axes = rowspan.Flats([[0, 0], [0, 0]], [[[1, 0]], [[0, 1]]])
    >>> axes.distances([[3, 4]])
    array([[4., 3.]])
    """

    centers: Array
    bases: Array = field(default_factory=lambda: np.empty(0))
    labels: Array | None = field(default=None, repr=False)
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
    max_distance: float | None = None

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

    @documented
    def predict(self, X: Data, *, n_threads: int | None = None, progress: Progress = None) -> Array:
        """Find each row's nearest flat.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray or Dask array of shape (n,)
            Its number, or -1 if it is beyond `max_distance`.

        $new.errors

        See Also
        --------
        Flats.nearest : Several flats for each row, with their distances.

        Examples
        --------
        >>> import rowspan
        >>> centres = rowspan.Flats([[0], [10]])
        >>> centres.predict([[1], [8]])
        array([0, 1])
        """
        allow_float32 = compares_in_float32(X, self.centers)
        with self._reading(X, n_threads, progress, allow_float32=allow_float32) as x:
            return x.map(self._without_labels()._labels, (), np.int64)

    @documented
    def distances(
        self, X: Data, *, n_threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Measure the distance from each row to each flat.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray or Dask array of shape (n, n_clusters)
            The distances, which are not squared.

        $new.errors

        See Also
        --------
        Flats.nearest : Only the nearest few, without this table.

        Examples
        --------
        >>> import rowspan
        >>> centres = rowspan.Flats([[0], [10]])
        >>> centres.distances([[1]])
        array([[1., 9.]])
        """
        with self._reading(X, n_threads, progress) as x:
            return x.map(self._without_labels()._distances, (len(self.centers),))

    @documented
    def nearest(
        self, X: Data, m: int, *, n_threads: int | None = None, progress: Progress = None
    ) -> tuple[Array, Array]:
        """Find each row's m nearest flats, exactly. It ignores `max_distance`.

        Parameters
        ----------
        $new.X
        m : int
            How many, from 1 to the number of flats.
        $n_threads
        $progress

        Returns
        -------
        labels : ndarray or Dask array of shape (n, m)
            Their numbers, nearest first.
        distances : ndarray or Dask array of shape (n, m)
            The distances to them.

        $new.errors

        See Also
        --------
        Flats.predict : Only the nearest.

        Examples
        --------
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

    @documented
    def medoids(
        self,
        X: Data,
        *,
        labels: ArrayLike | None = None,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> Array:
        """Find a distinct row of X for each cluster: the member nearest to its centre.

        Parameters
        ----------
        X : array, sparse matrix, frame, path, Source or Dask array of shape (n, d)
            The rows to choose from; at least as many as there are clusters.
        labels : array of shape (n,), optional
            Each row's cluster; by default its nearest. Give the fit's `labels` after a fit with
            `min_size` or `max_size`.
        $n_threads
        $progress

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

    @documented
    def cost_of(
        self, X: Data, *, sample_weight: ArrayLike | None = None, n_threads: int | None = None
    ) -> float:
        """Compute the sum of distance**p from the rows to their nearest flats.

        Parameters
        ----------
        $new.X
        $sample_weight
        $n_threads

        Returns
        -------
        float
            The cost.

        $new.errors

        See Also
        --------
        Coreset.cost : An estimate, from a summary of X.

        Examples
        --------
        >>> import rowspan
        >>> centres = rowspan.Flats([[0], [10]])
        >>> centres.cost_of([[1], [8]])
        5.0
        """
        with self._reading(X, n_threads, None, sample_weight) as x:
            return core.predict(x.handle, self)["cost"]

    @documented
    def profile(self, X: Data, *, top: int = 3, labels: ArrayLike | None = None) -> "DataFrame":
        """List the columns in which each cluster differs most from the other rows.

        Parameters
        ----------
        $new.X
        top : int, default=3
            The number of columns for each cluster.
        labels : array-like of shape (n,), optional
            Each row's cluster; by default its nearest. Give the fit's `labels` after a fit with
            `min_size` or `max_size`.

        Returns
        -------
        pandas.DataFrame
            Its columns are cluster, size, column, mean, rest and deviations. `mean` is the
            cluster's mean and `rest` that of the other rows, in the units of X. `deviations` is
            their difference, in standard deviations of the column.

        Raises
        ------
        ValueError
            If X lacks a column that was fitted, or `labels` does not match it.

        See Also
        --------
        Flats.medoids : A typical row for each cluster.

        Examples
        --------
        >>> import rowspan
        >>> centres = rowspan.Flats([[0], [10]])
        >>> centres.profile([[0], [2], [10]])[["size", "mean", "rest"]]
           size  mean  rest
        0     2   1.0  10.0
        1     1  10.0   1.0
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

    @documented
    def plot(
        self, X: Data | None = None, *, labels: ArrayLike | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the rows of X by cluster, or without X the clusters' sizes.

        The axes are X's own if it has two columns, and otherwise its first two principal
        components. Centres and fitted lines are drawn too, and clutter is grey.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path, Source or Dask array, optional
            The rows to draw. Of more than 20,000, a random sample is drawn.
        labels : array-like of shape (n,), optional
            Each row's cluster; by default its nearest. Give the fit's `labels` after a fit with
            `min_size` or `max_size`.
        $ax

        Returns
        -------
        $axes

        Raises
        ------
        ValueError
            If `labels` does not match X, or there is no X and the flats were not fitted.

        See Also
        --------
        KChoice.plot : Compares numbers of clusters.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0, 0], [1, 0], [9, 9], [8, 9]]
        >>> len(rowspan.kmeans(X, 2).plot(X).get_legend().get_texts())
        2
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
        plain = as_given and self.bases.size == 0 and self.max_distance is None
        labels = core.label_small_query(handle, self.centers) if plain else None
        return core.predict(handle, self)["labels"] if labels is None else labels

    def _stacked_nearest(self, m: int, handle: Any) -> Array:
        return np.stack(core.nearest(handle, self, m), axis=1)

    def _distances(self, handle: Any) -> Array:
        return core.distances(handle, self)
