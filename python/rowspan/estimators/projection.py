"""RandomProjection and FeatureSelector."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check
from .._arguments.arrays import is_sparse
from .._arguments.check import Array, Seed
from .._functions.selection import METHODS as SELECTIONS
from .._functions.selection import select_columns
from .._functions.sketch import fit_sketch
from .._inputs.opening import reading
from .._results.sketch import COLUMN_METHODS, PROJECTIONS, Sketch
from .._runtime.native import core
from .base import Estimator


class RandomProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """`rowspan.project` with a fixed random matrix, which `seed_` determines.

    With n_components="auto", the Johnson-Lindenstrauss bound for `eps` gives the size, which
    is at most the number of features.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        method: str = "osnap",
        eps: float = 0.1,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.eps = eps
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None) -> "RandomProjection":
        from sklearn.random_projection import johnson_lindenstrauss_min_dim

        check.choice("method", self.method, PROJECTIONS)
        with self._checked(X, fitting=True) as data, reading(data, self.n_threads) as x:
            rows, cols = int(core.statistics(x.handle, False)[0]), x.cols
        if self.n_components == "auto":
            size = int(np.clip(johnson_lindenstrauss_min_dim(rows, eps=self.eps), 1, cols))
        else:
            size = check.integer("n_components", self.n_components)
        if size < 1:
            raise ValueError(f"n_components must be at least 1, got {size}")
        self.n_components_ = size
        self.seed_ = check.seed(self._seed())
        return self

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def transform(self, X: Any) -> Any:
        with self._checked(X, fitting=False) as data:
            size, cols = self.n_components_, data.shape[1]
            operator = Sketch(None, 0.0, 1, self.method, size, cols, self.seed_)
            return operator.transform(data, n_threads=self.n_threads)


class FeatureSelector(SelectorMixin, Estimator):
    """Chooses columns without labels.

    Parameters
    ----------
    k : the rank, or the number of clusters, whose costs the columns should keep
    eps, size : as in `rowspan.sketch`
    method : "leverage", "residual_leverage" or "bss", which choose and reweight at most `size`
        columns; or "greedy", "adaptive", "volume" or "norm", which choose exactly `size`
    weighted : whether `transform` multiplies the columns by their weights

    Attributes: `columns_`, in increasing order, and `weights_`.
    """

    def __init__(
        self,
        k: int = 1,
        *,
        eps: float | None = None,
        size: int | None = None,
        method: str = "residual_leverage",
        weighted: bool = True,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.k = k
        self.eps = eps
        self.size = size
        self.method = method
        self.weighted = weighted
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None) -> "FeatureSelector":
        check.choice("method", self.method, list(dict.fromkeys(COLUMN_METHODS + SELECTIONS)))
        with self._checked(X, fitting=True) as data:
            self._require_within("k", self.k, data)
            if self.method in COLUMN_METHODS:
                with reading(data, self.n_threads) as x:
                    found = fit_sketch(
                        x, self.k, self.eps, self.size, self.method, self._seed(), False
                    )
                columns, weights = found.columns, found.weights
            else:
                chosen = select_columns(
                    data,
                    self.size or self.k,
                    method=self.method,
                    random_state=self._seed(),
                    n_threads=self.n_threads,
                )
                columns, weights = np.sort(chosen.indices), np.ones(len(chosen.indices))
        self.columns_: Any = columns
        self.weights_: Any = weights
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.columns_)

    def _scales(self) -> Array:
        return self.weights_ if self.weighted else np.ones_like(self.weights_)

    def transform(self, X: Any) -> Any:
        with self._checked(X, fitting=False) as data:
            whole = Sketch(None, 0.0, self.k, self.method, len(self.columns_), data.shape[1])
            chosen = replace(whole, columns=self.columns_, weights=self._scales())
            return chosen.transform(data, n_threads=self.n_threads)

    def inverse_transform(self, X: Any) -> Any:
        """The chosen columns at their original positions and scale, and zeros elsewhere."""
        check_is_fitted(self)
        scales = np.where(self._scales() > 0, self._scales(), 1)
        unscaled = X.multiply(1 / scales).tocsr() if is_sparse(X) else np.asarray(X) / scales
        return super().inverse_transform(unscaled)
