"""PCA."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._arguments.arrays import as_floats, as_weights, computed, is_dask
from .._arguments.check import Array, Data, Seed
from .._inputs.blocks import count_rows
from .._results.flats import Flats
from .._results.low_rank import LowRank
from .._runtime.docstrings import documented
from .decomposition import Decomposition
from .minka import likeliest_dimension
from .rounding import STREAM_MEAN_ERROR, rounding_floors

# Up to this size all the components cost little more than a few do. Above it, k grows in steps.
_SOLVE_ALL_UP_TO = 1024
_FIRST_RANK = 64
# A bound on the rounding error of a coordinate, in units in the last place of the data.
_ROUNDING_ULPS = 16
_PROJECTIONS = 3  # each leaves a factor of epsilon, and a float32 column can be 1 / epsilon² larger
_MIN_RELATIVE_DOF = 1e-9  # fewer degrees of freedom, as for one row, are zero but for rounding


def _truncated(model: LowRank, k: int) -> LowRank:
    return replace(
        model,
        components=model.components[:k].copy(),
        singular_values=model.singular_values[:k],
        error=model.error + (model.singular_values[k:].astype(float) ** 2).sum(),
    )


def _weight_sums(sample_weight: Any, total: float) -> tuple[float, float, float] | None:
    """The sums of w, of w min(w, 1), and of max(w, 1) over the rows with w > 0.

    A weight above 1 counts as repeats of its row, and one below 1 as a reliability. So integers
    act as `numpy.cov`'s fweights and fractions as its aweights, with no jump between the two.
    The third sum is the number of samples.
    """
    if sample_weight is None:
        return None
    weights = as_weights(sample_weight, 1)
    copies = total / weights.sum()  # 1, unless a single number stands for every row's weight
    counted = np.maximum(weights[weights > 0], 1).sum()
    return total, copies * (weights * np.minimum(weights, 1)).sum(), copies * counted


@documented
class PCA(Decomposition):
    """Principal component analysis, in place of scikit-learn's.

    Sparse input is centred without becoming dense, and X is never changed. It also takes files and
    Dask arrays, and tables with gaps [1]_ or outliers.

    Parameters
    ----------
    n_components : int, float or "mle", optional
        The number of components; by default min(n, d). A fraction keeps the fewest that explain
        more than that much of the variance. "mle" uses Minka's estimate [2]_.
    copy : bool, default=True
        Accepted and ignored.
    whiten : bool, default=False
        Divide each score by its component's standard deviation.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "randomized"}, default="auto"
        "full", "covariance_eigh" and "arpack" solve to working precision, and the others to `rtol`.
    $svd.tol
    iterated_power : int or "auto", default="auto"
        Accepted and ignored.
    $n_oversamples
    $power_iteration_normalizer
    $random_state
    $svd.eps
    rtol : float, optional
        The relative tolerance of each variance. The default is 0.001.
    $scale
    $svd.missing
    $trim
    $n_threads

    Attributes
    ----------
    $components_
    $explained_variance_
    $explained_variance_ratio_
    $singular_values_
    mean_ : ndarray of shape (d,)
        The column means.
    $n_components_
    n_samples_, n_samples_seen_ : int
        The number of rows that were fitted. Trimmed ones do not count.
    noise_variance_ : float
        The mean variance along the directions that were left out.
    $scale_
    $fills_
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    svd : The function that it calls, whose result also imputes and finds outliers.
    TruncatedSVD : The same without centring.

    References
    ----------
    .. [1] Tipping and Bishop (1999), "Probabilistic Principal Component Analysis".
    .. [2] Minka (2000), "Automatic Choice of Dimensionality for PCA".

    Examples
    --------
    >>> import rowspan
    >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
    >>> rowspan.PCA(2).fit(X).explained_variance_ratio_
    array([0.8, 0.2])
    """

    _centers = True
    _default_rtol = 1e-3
    _weights: tuple[float, float, float] | None = None

    def __init__(
        self,
        n_components: float | Literal["mle"] | None = None,
        *,
        copy: bool = True,
        whiten: bool = False,
        svd_solver: Literal["auto", "full", "covariance_eigh", "arpack", "randomized"] = "auto",
        tol: float = 0.0,
        iterated_power: int | Literal["auto"] = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: Literal["auto", "QR", "OR", "LU", "none"] = "auto",
        random_state: Seed = None,
        eps: float | None = None,
        rtol: float | None = None,
        scale: bool = False,
        missing: Literal["error", "fit", "mean"] | None = None,
        trim: float = 0.0,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.copy = copy
        self.whiten = whiten
        self.svd_solver = svd_solver
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state
        self.eps = eps
        self.rtol = rtol
        self.scale = scale
        self.missing = missing
        self.trim = trim
        self.n_threads = n_threads

    @documented
    def fit(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> "PCA":
        """Find the components.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        PCA
            This estimator.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the answer could not be confirmed.

        See Also
        --------
        PCA.transform : Applies the fit to rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).components_
        array([[1., 0.]])
        """
        self.__dict__.pop("_stream", None)
        with self._checked(X, fitting=True) as data:
            model = self._solve(data, sample_weight)
        self._weights = _weight_sums(sample_weight, model.weight)
        self._set_attributes(model)
        return self

    def _solve(self, data: Any, sample_weight: Any) -> LowRank:
        wanted = self.n_components
        solve = partial(
            self._svd,
            data,
            solver=self.svd_solver,
            sample_weight=sample_weight,
            scale=self.scale,
            missing=self.missing,
            trim=self.trim,
        )
        if isinstance(wanted, int | np.integer):
            self._require_within("n_components", wanted, data, 0)
            return solve(int(wanted)) if wanted > 0 else _truncated(solve(1), 0)
        rows, cols = count_rows(data), data.shape[1]
        if wanted is None:
            return solve(min(rows, cols))
        if wanted == "mle":
            if rows < cols:
                raise ValueError("n_components='mle' is only supported if n_samples >= n_features")
            model = solve(cols)
            counted = (_weight_sums(sample_weight, model.weight) or [rows])[-1]
            squares = (model.singular_values.astype(float) / (model.singular_values[0] or 1)) ** 2
            squares[squares <= rounding_floors(model.components, squares, 0)[0]] = 0
            return _truncated(model, likeliest_dimension(squares, counted))
        if isinstance(wanted, float | np.floating) and 0 < wanted < 1:
            return self._explaining(solve, float(wanted), min(rows, cols))
        raise ValueError(
            f"n_components must be an integer, a fraction in (0, 1), 'mle' or None, got {wanted!r}"
        )

    @staticmethod
    def _explaining(solve: Any, fraction: float, max_rank: int) -> LowRank:
        """The fewest components that explain more than `fraction` of the variance."""
        k = max_rank if max_rank <= _SOLVE_ALL_UP_TO else _FIRST_RANK
        while True:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"k=\d+ components explain")  # k then grows
                model = solve(k, explained=fraction)
            squared_values = model.singular_values.astype(float) ** 2
            unexplained = fraction * model.total - squared_values.sum()
            if (
                len(squared_values) < k
                or unexplained < 0
                or k == max_rank
                or squared_values[-1] == 0
            ):
                return model
            # At least unexplained / σₖ² more components are needed. Ask for twice as many.
            k = max(4 * k, k + int(2 * unexplained / squared_values[-1]))
            k = max_rank if 4 * k > max_rank else k

    @documented
    def partial_fit(self, X: Data, y: object = None) -> "PCA":
        """Add a batch of rows, of any size, to a one-pass fit.

        It takes the place of IncrementalPCA. The attributes are computed when they are next read.

        Parameters
        ----------
        $fit.X
        $y

        Returns
        -------
        PCA
            This estimator.

        Raises
        ------
        ValueError
            With `scale`, `missing` or `trim`, or if the batch does not match the earlier ones.

        See Also
        --------
        StreamingSVD : The stream that it keeps.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).partial_fit(X[:2]).partial_fit(X[2:]).explained_variance_ratio_
        array([0.8])
        """
        if self.scale or self._imputes() or self.trim:
            raise ValueError(
                "scale, missing and trim need all the rows before any is used, so partial_fit "
                "cannot apply them; give fit a file, or rowspan.from_blocks"
            )
        with self._batch(X, first=not self._started()) as data:
            self._stream_rows(data)
        return self

    def _set_attributes(self, model: LowRank) -> None:
        super()._set_attributes(model)
        dtype, (k, cols) = model.components.dtype, model.components.shape
        squared_values = model.singular_values.astype(float) ** 2
        weighted_total, squared_total, counted = self._weights or (0, 0, 0)
        unweighted = model.weight - weighted_total  # rows without weights
        dof = model.weight - (squared_total + unweighted) / model.weight
        dof = dof if dof > _MIN_RELATIVE_DOF * model.weight else model.weight
        self.mean_, self.scale_, self.fills_ = model.mean, model.scales, model.fills
        self.n_samples_ = self.n_samples_seen_ = round(counted + unweighted)
        with np.errstate(over="ignore"):
            self.explained_variance_ = (squared_values / dof).astype(dtype)
        self.explained_variance_ratio_ = (squared_values / (model.total or np.inf)).astype(dtype)
        rest = (min(self.n_samples_, cols) if self.n_samples_ > 1 else cols) - k
        self.noise_variance_ = model.error / dof / rest if rest > 0 else 0.0

    def _whitening_scales(self) -> Array:
        """The components' standard deviations; 1 where that is within the mean's rounding error."""
        axes = self._as_low_rank()
        deviations = np.sqrt(self.explained_variance_[: len(axes.components)])
        mean = np.nan_to_num(axes.mean if axes.scales is None else axes.mean / axes.scales)
        precision = max(
            float(np.finfo(deviations.dtype).eps),
            STREAM_MEAN_ERROR if "_stream" in vars(self) else 0,
        )
        if deviations.min(initial=np.inf) > _ROUNDING_ULPS * precision * np.abs(mean).max():
            return deviations
        noise_floor = precision * np.linalg.norm(axes.components * mean, axis=1)
        return np.where(deviations > noise_floor, deviations, 1)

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
        PCA.inverse_transform : Maps them back.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).transform([[3, 5]])
        array([[3.]])
        """
        coordinates = self._coordinates(X)
        if not self.whiten:
            return coordinates
        return coordinates / self._whitening_scales().astype(coordinates.dtype)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Map scores back to rows in the original units.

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
        PCA.transform : Gives the scores.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).inverse_transform([[3]])
        array([[3., 0.]])
        """
        axes = self._as_low_rank()
        X = X if is_dask(X) else as_floats(X, "X")
        return axes.inverse_transform(X * self._whitening_scales() if self.whiten else X)

    def _with_spectrum(self, inside: Array, outside: float) -> Array:
        """The d x d matrix with these eigenvalues along the components, and one for the rest."""
        axes = self.components_.astype(float)
        # I - VᵀV cancels in a large column, so the projection is repeated to remove that error.
        rest = np.eye(axes.shape[1])
        for _ in range(_PROJECTIONS if outside else 0):
            rest -= rest @ axes.T @ axes
        matrix: Array = axes.T * inside @ axes + outside * (rest + rest.T) / 2
        return matrix.astype(self.components_.dtype)

    def _variances(self) -> Array:
        check_is_fitted(self)
        return np.maximum(self.explained_variance_[: len(self.components_)], self.noise_variance_)

    def _true_variances(self) -> tuple[Array, float]:
        """Those along the components and that of the noise; zero where they are only rounding."""
        check_is_fitted(self)
        components, noise = np.asarray(self.components_), float(self.noise_variance_)
        variances = self.explained_variance_[: len(components)].astype(float)
        floors, noise_floor = rounding_floors(
            components, variances, noise, self.mean_ if "_stream" in vars(self) else None
        )
        noise = noise if noise > noise_floor else 0.0
        return np.maximum(np.where(variances > floors, variances, 0), noise), noise

    def get_covariance(self) -> Array:
        """Compute the covariance of the probabilistic PCA model.

        Returns
        -------
        ndarray of shape (d, d)
            In the scaled units, after `scale`.

        See Also
        --------
        PCA.get_precision : Its inverse.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).get_covariance().diagonal().round(2)
        array([2.67, 0.67])
        """
        return self._with_spectrum(self._variances(), self.noise_variance_)

    def get_precision(self) -> Array:
        """Compute the inverse of the model's covariance.

        Returns
        -------
        ndarray of shape (d, d)
            The pseudo-inverse, if the covariance is singular.

        See Also
        --------
        PCA.get_covariance : That covariance.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).get_precision().diagonal().round(3)
        array([0.375, 1.5  ])
        """
        variances, noise = self._true_variances()
        inverses = 1 / np.where(variances > 0, variances, np.inf)
        return self._with_spectrum(inverses, 1 / (noise or np.inf))

    @documented
    def score_samples(self, X: Data) -> Array:
        """Compute each row's log-likelihood under the probabilistic PCA model.

        Where its covariance is singular, that is the density on the data's own subspace. With
        ``missing="fit"``, it is that of the entries that the row has.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n,)
            The log-likelihoods.

        $new.errors

        See Also
        --------
        PCA.score : Their mean.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> rowspan.PCA(1).fit(X).score_samples([[0, 0]]).round(2)
        array([-2.13])
        """
        with self._checked(X, fitting=False) as data:
            axes, (variances, noise) = self._as_low_rank(), self._true_variances()
            if axes.fits_gaps:
                return self._observed_likelihoods(axes, variances, noise, data)
            coordinates = axes.transform(data, n_threads=self.n_threads)
            scales = np.where(variances > 0, variances, np.inf) ** -0.5
            terms = ((coordinates * scales.astype(coordinates.dtype)) ** 2).sum(axis=1)
            terms += np.log(2 * np.pi * variances[variances > 0]).sum()
            if noise:
                flat = Flats(
                    axes.mean[None], axes.components[None], scales=axes.scales, fills=axes.fills
                )
                distances = flat.distances(data, n_threads=self.n_threads)[:, 0]
                rest = data.shape[1] - len(variances)
                terms += distances**2 / noise + rest * np.log(2 * np.pi * noise)
        return -terms / 2

    def _observed_likelihoods(
        self, axes: LowRank, variances: Array, noise: float, data: Any
    ) -> Any:
        rest = np.isfinite(axes.mean).sum() - len(variances)
        model = replace(
            axes, singular_values=variances**0.5, error=max(rest, 0) * noise, weight=1.0
        )
        with model._reading(data, self.n_threads, None, True) as x:
            return x.map(partial(model._call, "log_likelihoods"), (1,))[:, 0]

    @documented
    def score(self, X: Data, y: object = None) -> float:
        """Compute the mean log-likelihood of the rows.

        Parameters
        ----------
        $new.X
        $y

        Returns
        -------
        float
            Higher is better.

        $new.errors

        See Also
        --------
        PCA.score_samples : That of each row.

        Examples
        --------
        >>> import rowspan
        >>> X = [[-2, 0], [2, 0], [0, -1], [0, 1]]
        >>> round(rowspan.PCA(1).fit(X).score(X), 2)
        -2.88
        """
        return float(computed(self.score_samples(X).mean()))
