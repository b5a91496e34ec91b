"""One-pass k-means."""

import threading
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments.check import Array, Data, Progress, Seed
from ..._arguments.columns import Fitted
from ..._inputs.opening import empty_handle, reading
from ..._results.flats import Flats
from ..._runtime.docstrings import documented
from ..._runtime.native import typed
from .found import warn_of_empty_clusters, warn_of_step_limit
from .kmeans import MAX_ITER, kmeans_options

_LAYOUT = 2  # the format version of the core's state in a pickle; 1 lacks the last result


@documented
class StreamingKMeans:
    """Cluster a stream of rows by k-means, in one pass and in any order.

    It keeps a weighted summary of bounded size, and clusters that when a result is read. The first
    rows set the number of columns and the dtype. `init` and `n_init` apply to the first result.

    Parameters
    ----------
    $n_clusters
    $metric
    $kmeans.n_init
    $kmeans.init
    $kmeans.max_iter
    $kmeans.tol
    $random_state
    $n_threads
    $progress

    See Also
    --------
    kmeans : For rows that can be read several times.
    KMeans.partial_fit : The same in a scikit-learn estimator.

    Examples
    --------
    >>> import rowspan
    >>> stream = rowspan.StreamingKMeans(2).update([[0], [2]]).update([[10], [12]])
    >>> stream.result().cost
    4.0
    """

    def __init__(
        self,
        n_clusters: int,
        *,
        metric: Literal["euclidean", "cosine"] = "euclidean",
        n_init: int | Literal["auto"] = 1,
        init: ArrayLike | None = None,
        max_iter: int = MAX_ITER,
        tol: float | None = None,
        random_state: Seed = None,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        self.n_clusters, self.metric = n_clusters, metric
        self.n_threads, self.progress = n_threads, progress
        self._options = kmeans_options(
            n_clusters,
            metric=metric,
            n_init=n_init,
            init=init,
            max_iter=max_iter,
            tol=tol,
            random_state=random_state,
        )
        self._dtype: Any = None  # until there are rows
        self._table: dict[str, Any] = {}
        self._summary = self._empty(np.float64)
        self._lock = threading.RLock()

    def _empty(self, dtype: Any) -> Any:
        options = {"min_size": None} | self._options  # an earlier release's pickle lacks it
        return typed("StreamingKMeans", dtype or np.float64)(**options)

    @documented
    def update(self, X: Data, sample_weight: ArrayLike | None = None) -> "StreamingKMeans":
        """Add rows. If any is invalid, none is added.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path, Source or iterator of blocks
            A batch of any size.
        $sample_weight

        Returns
        -------
        StreamingKMeans
            This stream.

        Raises
        ------
        ValueError
            If X has other columns than the first rows, or a value that is not finite.
        TypeError
            If X is a Dask array. Give the stream each of its blocks.

        See Also
        --------
        StreamingKMeans.result : Gives the centres.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.StreamingKMeans(1).update([[0], [4]], sample_weight=[3, 1]).result().centers
        array([[1.]])
        """
        fitted = Fitted(names=self._table.get("column_names"))
        with (
            self._lock,
            reading(
                X, self.n_threads, self.progress, sample_weight, one_pass=True, fitted=fitted
            ) as x,
        ):
            if x.remote:
                raise TypeError("a stream takes rows in this process; give it each Dask block")
            if self._dtype is not None:
                self._summary.update(x.handle)
                return self
            summary = self._empty(x.dtype)
            summary.update(x.handle)
            self._summary, self._dtype, self._table = summary, x.dtype, x.table_fields
        return self

    def result(self) -> Flats:
        """Cluster the rows so far.

        Each result starts from the last, and a cluster keeps its number unless it is replaced.

        Returns
        -------
        Flats
            The centres, without labels. `cost` and `sizes` are the summary's estimates.

        Raises
        ------
        ValueError
            If there are fewer rows than clusters.

        Warns
        -----
        ConvergenceWarning
            If the default `max_iter` ends the fit, or some cluster is left empty.

        See Also
        --------
        Flats.predict : Labels rows.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.StreamingKMeans(1).update([[0], [2]]).result().centers
        array([[1.]])
        """
        with self._lock:
            found = self._summary.result(empty_handle(np.float64, self.n_threads))
        flats = Flats(**found | {"labels": None}, metric=self.metric, **self._table)
        warn_of_empty_clusters(flats)
        return warn_of_step_limit(flats, self._options["max_iter"], MAX_ITER)

    def _resume_from(self, centers: Array) -> None:
        with self._lock:
            self._summary.resume_from(centers)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = self._summary.state()
        return vars(self) | {"_summary": state, "_lock": None, "_layout": _LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_layout"] > _LAYOUT:
            raise ValueError("this stream was pickled by a later release; upgrade rowspan")
        vars(self).update(state, _lock=threading.RLock())
        self._summary = self._empty(self._dtype)
        self._summary.restore(state["_summary"])

    def __repr__(self) -> str:
        return f"StreamingKMeans({self.n_clusters}, metric={self.metric!r})"
