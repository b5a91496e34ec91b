"""TruncatedSVD."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check
from .._arguments.arrays import as_weights, computed, is_dask, is_sparse
from .._arguments.check import Array, Data, Seed
from .._inputs.opening import in_memory, reading
from .._results.low_rank import LowRank
from .._runtime.docstrings import documented
from .._runtime.native import core
from .decomposition import Decomposition

# A variance is E[y²] - E[y]². Down to this fraction of E[y²], cancellation leaves five digits.
_MIN_VARIANCE_RATIO = 0.05


def _variances_of(coordinates: Array, sample_weight: Any) -> Array:
    if is_dask(coordinates) and sample_weight is None:
        return computed(coordinates.astype(float).var(axis=0))
    coordinates = computed(coordinates)
    rows, step = len(coordinates), 1024  # a chunk of rows stays in the cache
    weights = np.ones(rows) if sample_weight is None else as_weights(sample_weight, rows)
    chunks = [(coordinates[i : i + step], weights[i : i + step]) for i in range(0, rows, step)]
    mean = sum(np.einsum("i,ij", w, y) for y, w in chunks) / weights.sum()
    return sum(np.einsum("i,ij", w, np.square(y - mean)) for y, w in chunks) / weights.sum()


@documented
class TruncatedSVD(Decomposition):
    """Truncated SVD, without centring, in place of scikit-learn's.

    It suits sparse counts and TF-IDF, where it is known as latent semantic analysis [1]_.

    Parameters
    ----------
    n_components : int, default=2
        The number of components.
    algorithm : {"randomized", "arpack"}, default="randomized"
        "arpack" solves to working precision, and "randomized" to `rtol`.
    n_iter : int, default=5
        Accepted and ignored.
    $n_oversamples
    $power_iteration_normalizer
    $random_state
    $svd.tol
    $svd.eps
    rtol : float, optional
        The relative tolerance of each squared singular value. The default is 0.01.
    $n_threads

    Attributes
    ----------
    $components_
    $explained_variance_
    $explained_variance_ratio_
    $singular_values_
    $n_components_
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    svd : The function that it calls.
    PCA : With centring, also of sparse input.

    References
    ----------
    .. [1] Deerwester, Dumais, Furnas, Landauer and Harshman (1990), "Indexing by Latent Semantic
       Analysis".

    Examples
    --------
    >>> import rowspan
    >>> X = [[3, 0], [0, 4], [0, 0]]
    >>> rowspan.TruncatedSVD(1).fit(X).singular_values_
    array([4.])
    """

    _centers = False
    _default_rtol = None  # use `svd`'s default

    def __init__(
        self,
        n_components: int = 2,
        *,
        algorithm: Literal["randomized", "arpack"] = "randomized",
        n_iter: int = 5,
        n_oversamples: int = 10,
        power_iteration_normalizer: Literal["auto", "QR", "OR", "LU", "none"] = "auto",
        random_state: Seed = None,
        tol: float = 0.0,
        eps: float | None = None,
        rtol: float | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.algorithm = algorithm
        self.n_iter = n_iter
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state
        self.tol = tol
        self.eps = eps
        self.rtol = rtol
        self.n_threads = n_threads

    @documented
    def fit(
        self, X: Data, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "TruncatedSVD":
        """Find the components.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        TruncatedSVD
            This estimator.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the answer could not be confirmed.

        See Also
        --------
        TruncatedSVD.transform : Applies the fit to rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0], [0, 4], [0, 0]]
        >>> rowspan.TruncatedSVD(1).fit(X).components_
        array([[0., 1.]])
        """
        with self._checked(X, fitting=True) as data:
            self._fit(data, sample_weight, False)
        return self

    @documented
    def fit_transform(
        self, X: Data, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Find the components, and project the rows on them.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        ndarray or Dask array of shape (n, k)
            The scores, U Σ.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the answer could not be confirmed.

        See Also
        --------
        TruncatedSVD.transform : Projects new rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0], [0, 4], [0, 0]]
        >>> rowspan.TruncatedSVD(1).fit_transform(X).ravel()
        array([0., 4., 0.])
        """
        with self._checked(X, fitting=True) as data:
            return self._fit(data, sample_weight, True)

    def _fit(self, data: Any, sample_weight: Any, transforms: bool) -> Any:
        self.__dict__.pop("_stream", None)
        k, (rows, cols) = check.integer("n_components", self.n_components), data.shape
        if k > cols:
            raise ValueError(f"n_components({k}) must be <= n_features({cols}).")
        # Like scikit-learn's, the default algorithm gives as many components as there are rows.
        k = k if rows is None or self.algorithm == "arpack" else min(k, rows)
        model = self._svd(data, k, self.algorithm, sample_weight)
        self._moments = self._moments_of(data, sample_weight)
        self._set_attributes(model)
        cancels = self._mean_cancels_variances()
        if not (transforms or cancels or (in_memory(data) and not self._values_are_measured(data))):
            return None
        coordinates = model.transform(data, n_threads=self.n_threads)
        if cancels or not is_dask(coordinates):
            # Variances computed from the coordinates avoid the cancellation with a large mean.
            self._set_variances(_variances_of(coordinates, sample_weight))
        return coordinates

    def _mean_cancels_variances(self) -> bool:
        squares = self.singular_values_.astype(float) ** 2 / self._moments[0]
        return bool((self.explained_variance_ < _MIN_VARIANCE_RATIO * squares).any())

    def _values_are_measured(self, data: Any) -> bool:
        """Whether the singular values come from a product with X, as for a tall, sparse X."""
        return bool(is_sparse(data) and self.eps is None and data.shape[0] >= data.shape[1])

    @documented
    def partial_fit(self, X: Data, y: object = None) -> "TruncatedSVD":
        """Add a batch of rows, of any size, to a one-pass fit.

        The attributes are computed when they are next read.

        Parameters
        ----------
        $fit.X
        $y

        Returns
        -------
        TruncatedSVD
            This estimator.

        $fit.errors

        See Also
        --------
        StreamingSVD : The stream that it keeps.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0], [0, 4], [0, 0]]
        >>> rowspan.TruncatedSVD(1).partial_fit(X[:1]).partial_fit(X[1:]).singular_values_
        array([4.])
        """
        started = self._started()
        with self._batch(X, first=not started) as data:
            weight, scatter, mean = self._moments_of(data, None)
            self._uncentred_sum = self._sum_that_the_stream_lacks()
            self._stream_rows(data)
        if started:
            old_weight, old_scatter, old_mean = self._moments
            fraction = weight / (old_weight + weight)
            scatter += old_scatter + old_weight * fraction * np.sum((mean - old_mean) ** 2)
            weight, mean = old_weight + weight, old_mean + fraction * (mean - old_mean)
        self._moments = weight, scatter, mean
        return self

    def _sum_that_the_stream_lacks(self) -> Any:
        """The sum of the rows that it takes to have the mean zero: from `fit`, or an old pickle."""
        if "_stream" in vars(self) and "_uncentred_sum" in vars(self):
            return self._uncentred_sum
        return self._moments[0] * self._moments[2] if self._started() else None

    def _to_continue_from(self, model: LowRank) -> LowRank:
        """Its values in double, so that taking out the mean again leaves the variances."""
        weight, _, mean = self._moments
        axes = model.components.astype(float)
        squared_lengths = np.einsum("ij,ij->i", axes, axes)
        squares = weight * (self.explained_variance_ + (axes @ mean) ** 2 / squared_lengths)
        known = np.isfinite(squares) & (
            self.explained_variance_ < _MIN_VARIANCE_RATIO * squares / weight
        )
        return replace(
            model,
            singular_values=np.where(
                known, np.sqrt(squares / squared_lengths), model.singular_values
            ),
        )

    def _moments_of(self, data: Any, sample_weight: Any) -> tuple[float, float, Array]:
        with reading(data, self.n_threads, None, sample_weight) as x:
            weight, scatter, mean = core.statistics(x.handle, True)
        return weight, scatter, mean

    def _set_attributes(self, model: LowRank) -> None:
        super()._set_attributes(model)
        weight, _, mean = self._moments
        along_mean = np.einsum("ij,j", model.components, mean)
        if "_stream" not in vars(self):
            variances = model.singular_values.astype(float) ** 2 / weight - along_mean**2
        else:
            variances = self._stream._sketch.scatters(model.components) / weight
            if (lacked := self._sum_that_the_stream_lacks()) is not None:
                shifts = np.einsum("ij,j", model.components, lacked / weight)
                variances -= shifts * (2 * along_mean - shifts)
        self._set_variances(np.maximum(variances, 0))

    def _set_variances(self, variances: Array) -> None:
        weight, scatter, _ = self._moments
        dtype = self.components_.dtype
        with np.errstate(over="ignore"):
            self.explained_variance_ = variances.astype(dtype)
        self.explained_variance_ratio_ = (variances * weight / (scatter or np.inf)).astype(dtype)

    @documented
    def transform(self, X: Data) -> Array:
        """Project rows on the components.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n, k)
            The scores.

        $new.errors

        See Also
        --------
        TruncatedSVD.inverse_transform : Maps them back.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0], [0, 4], [0, 0]]
        >>> rowspan.TruncatedSVD(1).fit(X).transform([[1, 2]])
        array([[2.]])
        """
        return self._coordinates(X)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Map scores back to rows.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, k)
            Scores, as `transform` gives them.

        Returns
        -------
        ndarray or Dask array of shape (n, d)
            The rows in the subspace that have those scores.

        Raises
        ------
        ValueError
            If X does not have k columns.

        See Also
        --------
        TruncatedSVD.transform : Gives the scores.

        Examples
        --------
        >>> import rowspan
        >>> X = [[3, 0], [0, 4], [0, 0]]
        >>> rowspan.TruncatedSVD(1).fit(X).inverse_transform([[2]])
        array([[0., 2.]])
        """
        return self._as_low_rank().inverse_transform(X)
