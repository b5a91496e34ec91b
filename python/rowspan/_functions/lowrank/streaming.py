"""A low-rank approximation in one pass over a stream."""

import threading
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.arrays import as_floats, is_dask, rows_from
from ..._arguments.check import Data, Progress, Seed
from ..._arguments.columns import Fitted, KnownColumns
from ..._arguments.objects import has_list_columns
from ..._inputs.blocks import blocks_of
from ..._inputs.opening import empty_handle, fitted_to, opened, reading
from ..._results.low_rank import LowRank
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from ...io.sources.source import Source

METHODS = ("frequent_directions", "turnstile", "incremental")
_LAYOUT = 1  # the version of the core's state in a pickle


def _as_rows(block: Any) -> Any:
    """A vector is one row."""
    if getattr(block, "ndim", None) == 1 and not has_list_columns(block):
        return (block if hasattr(block, "reshape") else np.asarray(block)).reshape(1, -1)
    return block


@documented
class StreamingSVD:
    """Approximate a stream of rows, or of changes to entries, at rank k in one pass.

    It keeps only a small sketch. Streams can be merged and pickled.

    Parameters
    ----------
    k : int
        The number of components.
    n_features : int
        The number of columns.
    eps : float, default=0.1
        The squared error is at most about 1 + eps times the least possible.
    method : {"frequent_directions", "turnstile", "incremental"}, default="frequent_directions"
        "frequent_directions" is deterministic and proven [1]_, but its singular values are too low.
        "incremental" has no guarantee, and is more accurate in practice. "turnstile" also takes
        changes to entries, in any order.
    center : bool, default=False
        Subtract the column means. Not for "turnstile".
    random_state : int, Generator or RandomState, optional
        The seed. None is a fixed one here, so that turnstile sketches merge.
    $n_threads
    $progress

    See Also
    --------
    svd : More accurate, for rows that can be read again.
    PCA.partial_fit : The same in a scikit-learn estimator.

    References
    ----------
    .. [1] Ghashami, Liberty, Phillips and Woodruff (2016), "Frequent Directions: Simple and
       Deterministic Matrix Sketching".

    Examples
    --------
    >>> import rowspan
    >>> stream = rowspan.StreamingSVD(1, 2).update([[3, 0]]).update([[4, 0]])
    >>> stream.result().singular_values
    array([5.])
    """

    _names: Any = None  # the column names of the first block that had any

    def __init__(
        self,
        k: int,
        n_features: int,
        *,
        eps: float = 0.1,
        method: Literal["frequent_directions", "turnstile", "incremental"] = "frequent_directions",
        center: bool = False,
        random_state: Seed = None,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        self.k, self.n_features, self.eps, self.method = k, n_features, eps, method
        self.n_threads, self.progress = n_threads, progress
        self._options = {
            "k": check.integer("k", k),
            "n_features": check.integer("n_features", n_features),
            "eps": check.real("eps", eps),
            "method": check.choice("method", method, METHODS),
            "center": check.flag("center", center),
            "seed": 0 if random_state is None else check.seed(random_state),
        }
        self._sketch = core.StreamingSVD(**self._options)
        self._single = True  # everything so far was float32
        self._lock = threading.RLock()

    @documented
    def update(self, block: Data, sample_weight: ArrayLike | None = None) -> "StreamingSVD":
        """Add rows. If that fails, none is added.

        Parameters
        ----------
        block : array-like, sparse matrix, frame, path, Source, Dask array or iterator of blocks
            Any number of rows, or a single one.
        $sample_weight

        Returns
        -------
        StreamingSVD
            This stream.

        Raises
        ------
        ValueError
            If the rows have other columns or are not finite, or the weights do not match them.

        See Also
        --------
        StreamingSVD.result : Gives the approximation.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.StreamingSVD(1, 2).update([[3, 0]], sample_weight=[4]).result().singular_values
        array([6.])
        """
        block = _as_rows(block)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None and weights.ndim > 1:
            raise ValueError(f"sample_weight must have 1 dimension, got shape {weights.shape}")
        with self._lock, opened(block, True, fitted=Fitted(names=self._names)) as data:
            # The core rolls back one failed block. Several blocks go into a copy of the sketch.
            in_memory = not (is_dask(data) or isinstance(data, Source))
            parts = [data] if in_memory else blocks_of(data)
            sketch = self._sketch if in_memory else self._sketch.copy()
            first, single = 0, self._single
            for part in parts:
                end = first + part.shape[0]
                own = (
                    weights
                    if in_memory or weights is None or weights.ndim == 0
                    else weights[first:end]
                )
                with reading(part, self.n_threads, self.progress, own) as x, rows_from(first):
                    sketch.update(x.handle)
                    single &= x.dtype == np.float32 or end == first
                first = end
            if weights is not None and weights.shape not in ((), (first,)):
                raise ValueError(f"sample_weight has {len(weights)} values, but X has {first} rows")
            self._sketch, self._single = sketch, single
            if self._names is None and first > 0:
                self._names = fitted_to(block, data).names
        return self

    def update_entries(self, rows: ArrayLike, cols: ArrayLike, values: ArrayLike) -> "StreamingSVD":
        """Add each value to its entry of the matrix. Only for the method "turnstile".

        Parameters
        ----------
        rows, cols : array-like of int, of shape (m,)
            The positions of the entries.
        values : array-like of shape (m,)
            What to add to them. A negative value takes away.

        Returns
        -------
        StreamingSVD
            This stream.

        Raises
        ------
        ValueError
            For another method, a position out of range, or a value that is not finite.

        See Also
        --------
        StreamingSVD.update : Adds whole rows.

        Examples
        --------
        >>> import rowspan
        >>> stream = rowspan.StreamingSVD(1, 2, method="turnstile")
        >>> stream.update_entries([0, 7, 7], [0, 1, 1], [1, 5, -5]).result().components.round(3) + 0
        array([[1., 0.]])
        """
        values = as_floats(values, "values")
        with self._lock:
            self._sketch.update_entries(
                check.indices("rows", rows), check.indices("cols", cols), values
            )
            self._single &= values.dtype == np.float32
        return self

    def merge(self, other: "StreamingSVD | LowRank") -> "StreamingSVD":
        """Add, in place, the data of another stream, or the rows that a fit approximates.

        Parameters
        ----------
        other : StreamingSVD or LowRank
            A stream with the same arguments, or a fit of the same columns. It is not changed.

        Returns
        -------
        StreamingSVD
            This stream.

        Raises
        ------
        ValueError
            If the two do not match.

        See Also
        --------
        StreamingSVD.update : Adds rows.

        Examples
        --------
        >>> import rowspan
        >>> first, second = (rowspan.StreamingSVD(1, 2).update([[x, 0]]) for x in (3, 4))
        >>> first.merge(second).result().singular_values
        array([5.])
        """
        if isinstance(other, LowRank):
            if np.isnan(other.mean).any():
                raise ValueError("a fit that left out a column with no value cannot be merged")
            with self._lock:
                names = self._merged_names(other.column_names)
                self._sketch.merge_result(other)
                self._names = names
                self._single &= other.components.dtype == np.float32
            return self
        if not isinstance(other, StreamingSVD):
            raise TypeError(f"other must be a StreamingSVD, got {type(other).__name__}")
        with other._lock:
            copy = other._sketch.copy()
        with self._lock:
            names = self._merged_names(other._names)
            self._sketch.merge(copy)
            self._names = names
            self._single &= other._single
        return self

    def _merged_names(self, others: Any) -> Any:
        if self._names is None:
            return others
        if others is not None and KnownColumns(list(self._names)).match(list(others)) is not None:
            raise ValueError("sketches merge only if their columns have the same order")
        return self._names

    def result(self) -> LowRank:
        """Compute the approximation of the data so far.

        Returns
        -------
        LowRank
            Its `error` is a bound, or an estimate for "turnstile".

        See Also
        --------
        LowRank.transform : Projects rows on its components.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.StreamingSVD(1, 2).update([[0, 2]]).result().singular_values
        array([2.])
        """
        return self._leading(self.k)

    def _leading(self, k: int) -> LowRank:
        with self._lock:
            found = self._sketch.result(empty_handle(np.float64, self.n_threads), k)
        del found["rows"]
        for name in ("components", "singular_values", "mean") if self._single else ():
            found[name] = found[name].astype(np.float32)
        return LowRank(**found, column_names=self._names)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return vars(self) | {"_sketch": self._sketch.state(), "_lock": None, "_layout": _LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_layout"] != _LAYOUT:
            raise ValueError("this sketch was pickled by a later release; upgrade rowspan")
        vars(self).update(state, _lock=threading.RLock())
        self._sketch = core.StreamingSVD(**self._options)
        self._sketch.restore(state["_sketch"])

    def __repr__(self) -> str:
        return f"StreamingSVD({self.k}, {self.n_features}, eps={self.eps}, method={self.method!r})"
