"""A low-rank approximation in one pass over a stream."""

import threading
from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.arrays import as_floats, is_dask, rows_from
from ..._arguments.check import Progress, Seed
from ..._arguments.columns import Fitted, KnownColumns
from ..._arguments.objects import has_list_columns
from ..._inputs.blocks import blocks_of
from ..._inputs.opening import empty_handle, fitted_to, opened, reading
from ..._results.low_rank import LowRank
from ..._runtime.native import core
from ...io.sources.source import Source

METHODS = ("frequent_directions", "turnstile", "incremental")
_LAYOUT = 1  # the version of the core's state in a pickle


class StreamingSVD:
    """A rank-k approximation of a stream of rows, or of updates to entries, in one pass.

    Parameters
    ----------
    eps : the error is at most about (1 + eps) times the optimum
    method : "frequent_directions" is deterministic and takes rows; "turnstile" also takes
        changes to entries, in any order; "incremental" has no guarantee, but is more accurate
    center : subtract the column means; not for "turnstile"
    random_state : None is a fixed seed here, so that turnstile sketches merge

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
        method: str = "frequent_directions",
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

    def update(self, block: Any) -> "StreamingSVD":
        """Add the rows of an array, a file or a stream. If that fails, none is added."""
        if getattr(block, "ndim", None) == 1 and not has_list_columns(block):
            block = (block if hasattr(block, "reshape") else np.asarray(block)).reshape(1, -1)
        with self._lock, opened(block, True, fitted=Fitted(names=self._names)) as data:
            # The core rolls back one failed block. Several blocks go into a copy of the sketch.
            in_memory = not (is_dask(data) or isinstance(data, Source))
            parts = [data] if in_memory else blocks_of(data)
            sketch = self._sketch if in_memory else self._sketch.copy()
            first, single = 0, self._single
            for part in parts:
                with reading(part, self.n_threads, self.progress) as x, rows_from(first):
                    first += part.shape[0]
                    sketch.update(x.handle)
                    single &= x.dtype == np.float32 or part.shape[0] == 0
            self._sketch, self._single = sketch, single
            if self._names is None and first > 0:
                self._names = fitted_to(block, data).names
        return self

    def update_entries(self, rows: Any, cols: Any, values: Any) -> "StreamingSVD":
        """Add each value to its entry; a negative one deletes. For "turnstile"."""
        values = as_floats(values, "values")
        with self._lock:
            self._sketch.update_entries(
                check.indices("rows", rows), check.indices("cols", cols), values
            )
            self._single &= values.dtype == np.float32
        return self

    def merge(self, other: "StreamingSVD | LowRank") -> "StreamingSVD":
        """Add, in place, the data of another sketch, or the rows that a result approximates."""
        if isinstance(other, LowRank):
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
        """The approximation so far. Its error is a bound, or an estimate for "turnstile"."""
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
