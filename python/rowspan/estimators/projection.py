"""RandomProjection and FeatureSelector."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check
from .._arguments.arrays import is_sparse
from .._arguments.check import Array, Data, Seed
from .._functions.selection import METHODS as SELECTIONS
from .._functions.selection import SelectMethod, select_columns
from .._functions.sketch import fit_sketch
from .._inputs.opening import reading
from .._results.sketch import COLUMN_METHODS, PROJECTIONS, ColumnMethod, Projection, Sketch
from .._runtime.docstrings import documented
from .._runtime.native import core
from .._runtime.warnings import warn
from .base import Estimator


@documented
class RandomProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Projection by a fixed random matrix, which preserves distances approximately.

    The matrix is never stored, since `seed_` determines it. The default is the sparse one of [1]_.

    Parameters
    ----------
    n_components : int or "auto", default="auto"
        The number of columns of the result. "auto" takes the Johnson-Lindenstrauss bound for `eps`,
        and at most d.
    $projection.method
    eps : float, default=0.1
        For "auto": the relative error allowed in a squared distance.
    $random_state
    $n_threads

    Attributes
    ----------
    n_components_ : int
        The number of columns of the result.
    seed_ : int
        The seed of the matrix.
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    project : The function that it calls.

    References
    ----------
    .. [1] Nelson and Nguyen (2013), "OSNAP: Faster Numerical Linear Algebra Algorithms via Sparser
       Subspace Embeddings".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(50, 300))
    >>> rowspan.RandomProjection(20).fit_transform(X).shape
    (50, 20)
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = "auto",
        *,
        method: Projection = "osnap",
        eps: float = 0.1,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.eps = eps
        self.random_state = random_state
        self.n_threads = n_threads

    @documented
    def fit(self, X: Data, y: object = None) -> "RandomProjection":
        """Choose the size and the seed.

        Parameters
        ----------
        $fit.X
        $y

        Returns
        -------
        RandomProjection
            This estimator.

        $fit.errors

        See Also
        --------
        RandomProjection.transform : Applies the fit to rows.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(50, 300))
        >>> rowspan.RandomProjection(eps=0.5).fit(X).n_components_
        187
        """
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

    @documented
    def transform(self, X: Data) -> Array:
        """Project rows.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n, m)
            The projected rows.

        $new.errors

        See Also
        --------
        project : The same as a function.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(50, 300))
        >>> rowspan.RandomProjection(20).fit(X).transform(X[:2]).shape
        (2, 20)
        """
        with self._checked(X, fitting=False) as data:
            size, cols = self.n_components_, data.shape[1]
            operator = Sketch(None, 0.0, 1, self.method, size, cols, self.seed_)
            return operator.transform(data, n_threads=self.n_threads)


@documented
class FeatureSelector(SelectorMixin, Estimator):
    """Selection of columns, without labels.

    It keeps those that preserve the costs of clusterings [1]_, or whose span is close to the
    others.

    Parameters
    ----------
    k : int, default=1
        The rank, or the number of clusters, whose costs the columns should preserve. It is not the
        number of columns; that is `size`.
    eps : float, optional
        The relative error allowed in a cost, which sets the default `size`. The default is 1/3.
    size : int, optional
        The number of columns.
    method : str, default="residual_leverage"
        "leverage", "residual_leverage" and "bss" choose and reweight at most `size` columns, as
        `sketch` does. "greedy", "adaptive", "volume", "norm" and "pivoted" choose exactly `size`,
        or by default k, as `select_columns` does.
    weighted : bool, default=True
        Whether `transform` multiplies the columns by their weights.
    $random_state
    $n_threads

    Attributes
    ----------
    columns_ : ndarray of shape (m,)
        The positions of the columns, in increasing order.
    weights_ : ndarray of shape (m,)
        Their weights.
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    select_columns : With centring, scaling and a tolerance.
    sketch : The reweighting methods.

    References
    ----------
    .. [1] Cohen, Elder, Musco, Musco and Persu (2015), "Dimensionality Reduction for k-Means
       Clustering and Low Rank Approximation".

    Examples
    --------
    >>> import rowspan
    >>> X = [[3, 0, 0], [0, 0, 4], [0, 1, 0]]
    >>> model = rowspan.FeatureSelector(size=2, method="greedy").fit(X)
    >>> model.columns_
    array([0, 2])
    """

    def __init__(
        self,
        k: int = 1,
        *,
        eps: float | None = None,
        size: int | None = None,
        method: ColumnMethod | SelectMethod = "residual_leverage",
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

    @documented
    def fit(self, X: Data, y: object = None) -> "FeatureSelector":
        """Choose the columns.

        Parameters
        ----------
        $fit.X
        $y

        Returns
        -------
        FeatureSelector
            This estimator.

        $fit.errors

        Warns
        -----
        UserWarning
            If k needs all the columns, or `size` is above the rank of X.

        See Also
        --------
        FeatureSelector.transform : Applies the fit to rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0, 0], [0, 0, 4], [0, 1, 0]]
        >>> model = rowspan.FeatureSelector(size=2, method="greedy").fit(X)
        >>> model.get_support()
        array([ True, False,  True])
        """
        check.choice("method", self.method, list(dict.fromkeys(COLUMN_METHODS + SELECTIONS)))
        with self._checked(X, fitting=True) as data:
            self._require_within("k", self.k, data)
            if self.method in COLUMN_METHODS:
                with reading(data, self.n_threads) as x:
                    found = fit_sketch(
                        x, self.k, self.eps, self.size, self.method, self._seed(), False
                    )
                columns, weights = np.asarray(found.columns), np.asarray(found.weights)
                if self.k > 1 and self.size is None and len(columns) == data.shape[1]:
                    warn(
                        f"all {len(columns)} columns are kept, since k={self.k} is the rank that "
                        "they must preserve; give size for a number of columns"
                    )
            else:
                chosen = select_columns(
                    data,
                    self.size or self.k,
                    method=cast(SelectMethod, self.method),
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

    @documented
    def transform(self, X: Data) -> Array:
        """Keep the chosen columns, times their weights if `weighted`.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray, CSR array or Dask array of shape (n, m)
            Sparse rows stay sparse.

        $new.errors

        See Also
        --------
        FeatureSelector.inverse_transform : Puts them back.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0, 0], [0, 0, 4], [0, 1, 0]]
        >>> model = rowspan.FeatureSelector(size=2, method="greedy").fit(X)
        >>> model.transform([[7, 8, 9]])
        array([[7., 9.]])
        """
        with self._checked(X, fitting=False) as data:
            whole = Sketch(None, 0.0, self.k, self.method, len(self.columns_), data.shape[1])
            chosen = replace(whole, columns=self.columns_, weights=self._scales())
            return chosen.transform(data, n_threads=self.n_threads)

    def inverse_transform(self, X: Data) -> Array:
        """Put the chosen columns back at their positions and scale, with zeros elsewhere.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, m)
            As `transform` gives it.

        Returns
        -------
        ndarray or sparse matrix of shape (n, d)
            The rows.

        Raises
        ------
        ValueError
            If X does not have m columns.

        See Also
        --------
        Selection.coefficients : Rebuilds the other columns too.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0, 0], [0, 0, 4], [0, 1, 0]]
        >>> model = rowspan.FeatureSelector(size=2, method="greedy").fit(X)
        >>> model.inverse_transform([[7, 9]])
        array([[7., 0., 9.]])
        """
        check_is_fitted(self)
        scales = np.where(self._scales() > 0, self._scales(), 1)
        rows: Any = X
        unscaled = rows.multiply(1 / scales).tocsr() if is_sparse(X) else np.asarray(X) / scales
        return super().inverse_transform(unscaled)
