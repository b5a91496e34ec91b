"""KMeans, ProjectiveClustering and RobustSubspace."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._arguments import check
from .._arguments.check import Array, Data, Seed
from .._functions.cluster.flats import fit_subspace, projective_clustering
from .._functions.cluster.kmeans import kmeans
from .._functions.cluster.streaming import StreamingKMeans
from .._results.flats import Flats
from .._results.low_rank import LowRank
from .._results.sketch import SketchMethod
from .._runtime.docstrings import documented
from .base import Estimator

_SKLEARN_TOL = 1e-4  # scikit-learn's default, which here selects `kmeans`'s default
_LAZY_ATTRIBUTES = ("cluster_centers_", "inertia_", "n_iter_", "scale_", "fills_")
_CALLABLE_RUNS = 10  # what n_init="auto" means in scikit-learn


class _FlatsEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    n_threads: int | None

    def _flats(self) -> Flats:
        """Made from the attributes, so that edits to them take effect."""
        raise NotImplementedError

    def _common_options(self, sample_weight: Any) -> dict[str, Any]:
        return {
            "sample_weight": sample_weight,
            "random_state": self._seed(),
            "n_threads": self.n_threads,
        }

    @documented
    def score(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute minus the cost of the rows, so that higher is better.

        Parameters
        ----------
        $new.X
        $y
        $sample_weight

        Returns
        -------
        float
            Minus the sum of distance**p to the nearest centre or flat.

        $new.errors

        See Also
        --------
        Flats.cost_of : The cost itself.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0], [2], [10], [12]]
        >>> model = rowspan.KMeans(2, init=[[0], [10]]).fit(X)
        >>> model.score(X)
        -4.0
        """
        with self._checked(X, fitting=False) as data:
            return -self._flats().cost_of(
                data, sample_weight=sample_weight, n_threads=self.n_threads
            )


class _Clusterer(ClusterMixin, _FlatsEstimator):
    n_clusters: int

    def _require_rows(self, data: Any) -> None:
        rows = data.shape[0]
        if rows is not None and rows < check.integer("n_clusters", self.n_clusters):
            raise ValueError(f"n_samples={rows} should be >= n_clusters={self.n_clusters}.")

    def _set_attributes(self, found: Flats) -> None:
        self.cluster_centers_ = found.centers
        self.labels_ = cast(Array, found.labels).astype(np.int32)
        self.inertia_ = found.cost
        self.n_iter_ = max(found.iterations, 1)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    @documented
    def predict(self, X: Data) -> Array:
        """Find each row's nearest cluster.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n,)
            Its number, or -1 if it is beyond `max_distance`.

        $new.errors

        See Also
        --------
        Flats.nearest : Several clusters for each row.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0], [2], [10], [12]]
        >>> model = rowspan.KMeans(2, init=[[0], [10]]).fit(X)
        >>> model.predict([[3], [9]])
        array([0, 1], dtype=int32)
        """
        with self._checked(X, fitting=False) as data:
            return self._flats().predict(data, n_threads=self.n_threads).astype(np.int32)

    @documented
    def transform(self, X: Data) -> Array:
        """Measure each row's distance to each cluster.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n, n_clusters)
            The distances, which are not squared.

        $new.errors

        See Also
        --------
        Flats.distances : The same for a result.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0], [2], [10], [12]]
        >>> model = rowspan.KMeans(2, init=[[0], [10]]).fit(X)
        >>> model.transform([[3]])
        array([[2., 8.]])
        """
        with self._checked(X, fitting=False) as data:
            return self._flats().distances(data, n_threads=self.n_threads)


@documented
class KMeans(_Clusterer):
    """K-means clustering, in place of scikit-learn's.

    It is faster, usually reaches a lower cost, and also takes files and Dask arrays. Most of the
    search runs on a sample and on a sketch of the columns [1]_. X is never changed.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    init : {"k-means++", "random"}, array-like or callable, default="k-means++"
        Starting centres, or a function that returns them. Both names give the default seeding.
    n_init : int or "auto", default="auto"
        The number of runs, of which the best is kept. "auto" is one, or ten if `init` is a
        function.
    $kmeans.max_iter
    tol : float, default=1e-4
        Any other value is the fraction by which a step must lower the cost. This one selects the
        default of `kmeans`.
    verbose : int, default=0
        If not 0, show a progress bar.
    $random_state
    copy_x : bool, default=True
        Accepted and ignored.
    algorithm : {"lloyd", "elkan"}, default="lloyd"
        Accepted and ignored.
    $kmeans.sketch
    $metric
    $scale
    $kmeans.missing
    $max_size
    $min_size
    $n_threads

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, d)
        The centres, in the units of X.
    labels_ : ndarray of shape (n,)
        Each fitted row's cluster.
    inertia_ : float
        The cost of the fitted rows.
    n_iter_ : int
        The steps on all the rows.
    $scale_
    $fills_
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    kmeans : The function that it calls.
    choose_k : Chooses the number of clusters.

    References
    ----------
    .. [1] Cohen, Elder, Musco, Musco and Persu (2015), "Dimensionality Reduction for k-Means
       Clustering and Low Rank Approximation".

    Examples
    --------
    >>> import rowspan
    >>> X = [[0], [2], [10], [12]]
    >>> rowspan.KMeans(2).fit(X).inertia_
    4.0
    """

    min_size: int | None = None  # for an earlier release's pickle, which lacks it

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Literal["k-means++", "random"] | ArrayLike | Callable[..., ArrayLike] = "k-means++",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 300,
        tol: float = _SKLEARN_TOL,
        verbose: int = 0,
        random_state: Seed = None,
        copy_x: bool = True,
        algorithm: Literal["lloyd", "elkan"] = "lloyd",
        sketch: Literal["auto"] | SketchMethod | None = "auto",
        metric: Literal["euclidean", "cosine"] = "euclidean",
        scale: bool = False,
        missing: Literal["error", "mean"] | None = None,
        max_size: int | None = None,
        min_size: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.algorithm = algorithm
        self.sketch = sketch
        self.metric = metric
        self.scale = scale
        self.missing = missing
        self.max_size = max_size
        self.min_size = min_size
        self.n_threads = n_threads

    @documented
    def fit(self, X: Data, y: object = None, sample_weight: ArrayLike | None = None) -> "KMeans":
        """Find the centres.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        KMeans
            This estimator.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the default `max_iter` ends the fit, or some cluster is left empty.

        See Also
        --------
        KMeans.predict : Labels new rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0], [2], [10], [12]]
        >>> model = rowspan.KMeans(2, init=[[0], [10]]).fit(X)
        >>> model.cluster_centers_.ravel()
        array([ 1., 11.])
        """
        with self._checked(X, fitting=True) as data:
            self._require_rows(data)
            run = partial(
                kmeans,
                data,
                self.n_clusters,
                metric=self.metric,
                scale=self.scale,
                missing=self.missing,
                sketch=self.sketch,
                max_size=self.max_size,
                min_size=self.min_size,
                max_iter=self.max_iter,
                tol=None if self.tol == _SKLEARN_TOL else self.tol,
                progress=bool(self.verbose),
                **self._common_options(sample_weight),
            )
            found = min((run(**start) for start in self._starts(data)), key=attrgetter("cost"))
        self._set_attributes(found)
        self.scale_, self.fills_, self._sizes = found.scales, found.fills, found.sizes
        self.__dict__.pop("_stream", None)
        return self

    @documented
    def partial_fit(
        self, X: Data, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "KMeans":
        """Add a batch of rows, of any size, to a one-pass fit.

        No rows are kept, so there is no `labels_`. The centres are computed when they are next
        read, and a cluster keeps its number unless it is replaced. After `fit`, the stream starts
        from the fitted centres, weighted by their clusters' sizes.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        KMeans
            This estimator.

        Raises
        ------
        ValueError
            With `scale`, `missing` or limits on sizes, or if the batch does not match the earlier
            ones.

        See Also
        --------
        StreamingKMeans : The stream that it keeps.

        Examples
        --------
        >>> import rowspan
        >>> X = [[0], [2], [10], [12]]
        >>> rowspan.KMeans(2).partial_fit(X[:3]).partial_fit(X[3:]).inertia_
        4.0
        """
        if self.scale or self._imputes() or (self.min_size, self.max_size) != (None, None):
            raise ValueError(
                "scale, missing, min_size and max_size need all the rows at once, so partial_fit "
                "cannot apply them; give fit a file, or rowspan.from_blocks"
            )
        stream = vars(self).get("_stream")
        if stream and (stream.n_clusters, stream.metric) != (self.n_clusters, self.metric):
            raise ValueError(
                "n_clusters or metric has changed between calls to partial_fit; "
                "call fit, or start a new estimator"
            )
        with self._batch(X, first=not stream and "labels_" not in vars(self)) as data:
            self._stream = (stream or self._new_stream()).update(data, sample_weight)
        self._forget_solution()
        return self

    def _new_stream(self) -> StreamingKMeans:
        if callable(self.init):
            raise ValueError("partial_fit takes an array or a name for init, not a function")
        stream = StreamingKMeans(
            self.n_clusters,
            metric=self.metric,
            max_iter=self.max_iter,
            tol=None if self.tol == _SKLEARN_TOL else self.tol,
            random_state=self._seed(),
            n_threads=self.n_threads,
            **next(self._starts(None)),
        )
        self._earlier_cost = vars(self).get("inertia_", 0.0)
        if "labels_" in vars(self):
            counts = np.bincount(self.labels_, minlength=len(self.cluster_centers_))
            stream.update(self.cluster_centers_, vars(self).get("_sizes", counts))
            if len(self.cluster_centers_) == self.n_clusters:
                stream._resume_from(self.cluster_centers_)
        return stream

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # An earlier release's stream does not know which centres were last read from it.
        if "cluster_centers_" in state and getattr(state.get("_stream"), "_layout", None) == 1:
            self._stream._resume_from(self.cluster_centers_)

    def __getattr__(self, name: str) -> Any:
        if "_stream" in vars(self) and name == "labels_":
            raise AttributeError("partial_fit keeps no rows, and so no labels_; call predict")
        if "_stream" in vars(self) and name in _LAZY_ATTRIBUTES:
            try:
                found = self._stream.result()
            except ValueError as error:
                raise NotFittedError(str(error)) from None
            self.cluster_centers_, self.scale_, self.fills_ = found.centers, None, None
            self.inertia_, self.n_iter_ = self._earlier_cost + found.cost, max(found.iterations, 1)
        return object.__getattribute__(self, name)

    def _starts(self, data: Any) -> Iterator[dict[str, Any]]:
        """The arguments of each call of `kmeans`."""
        default = _CALLABLE_RUNS if callable(self.init) else 1
        runs = default if self.n_init == "auto" else check.integer("n_init", self.n_init)
        if runs < 1:
            raise ValueError(f"n_init must be at least 1, got {runs}")
        if callable(self.init):
            seed = self.random_state
            random = seed if isinstance(seed, np.random.Generator) else check_random_state(seed)
            for _ in range(runs):
                yield {"init": self.init(data, self.n_clusters, random_state=random)}
        elif isinstance(self.init, str):
            check.choice("init", self.init, ("k-means++", "random"))
            yield {"n_init": runs}
        else:
            yield {"init": self.init}

    def _flats(self) -> Flats:
        scales, fills = vars(self).get("scale_"), vars(self).get("fills_")
        return Flats(self.cluster_centers_, metric=self.metric, scales=scales, fills=fills)


@documented
class ProjectiveClustering(_Clusterer):
    """Clustering around lines, planes or higher flats.

    The cost is the sum, over the rows, of distance**p to the nearest flat [1]_.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of flats.
    dim : int, default=1
        The dimension of each: 0 for points, 1 for lines, 2 for planes and so on.
    $affine
    $p
    $max_distance
    $flats.init
    $flats.n_init
    $flats.max_iter
    $random_state
    $n_threads

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, d)
        A point on each flat; zero unless `affine`.
    bases_ : ndarray of shape (n_clusters, dim, d)
        Orthonormal rows for each flat.
    labels_ : ndarray of shape (n,)
        Each fitted row's cluster.
    inertia_ : float
        The cost of the fitted rows.
    n_iter_ : int
        The steps on all the rows.
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    projective_clustering : The function that it calls.

    References
    ----------
    .. [1] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

    Examples
    --------
    >>> import rowspan
    >>> X = [[1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]]
    >>> labels = rowspan.ProjectiveClustering(2, 1, random_state=0).fit_predict(X)
    >>> len(set(labels[:3])), len(set(labels))
    (1, 2)
    """

    def __init__(
        self,
        n_clusters: int = 2,
        dim: int = 1,
        *,
        affine: bool = False,
        p: float = 2,
        max_distance: float | None = None,
        init: Literal["auto", "graph", "seeds"] | ArrayLike | Flats = "auto",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 100,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.dim = dim
        self.affine = affine
        self.p = p
        self.max_distance = max_distance
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_threads = n_threads

    @documented
    def fit(
        self, X: Data, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "ProjectiveClustering":
        """Find the flats.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        ProjectiveClustering
            This estimator.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the default `max_iter` ends the fit, or some cluster is left empty.

        See Also
        --------
        ProjectiveClustering.predict : Labels new rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]]
        >>> rowspan.ProjectiveClustering(2, 1).fit(X).bases_.shape
        (2, 1, 2)
        """
        with self._checked(X, fitting=True) as data:
            self._require_rows(data)
            self._require_within("dim", self.dim or 1, data)
            found = projective_clustering(
                data,
                self.n_clusters,
                self.dim,
                affine=self.affine,
                p=self.p,
                max_distance=self.max_distance,
                init=self.init,
                n_init=self.n_init,
                max_iter=self.max_iter,
                **self._common_options(sample_weight),
            )
        self._set_attributes(found)
        self.bases_ = found.bases
        return self

    def _flats(self) -> Flats:
        return Flats(self.cluster_centers_, self.bases_, p=self.p, max_distance=self.max_distance)


@documented
class RobustSubspace(_FlatsEstimator):
    """The subspace with the least sum of distance**p.

    With p = 1 it resists many moderate outliers [1]_, but not one extreme value. For those, use
    `PCA` with `trim`.

    Parameters
    ----------
    n_components : int, default=2
        The dimension of the subspace.
    $robust.p
    $affine
    $flats.max_iter
    $random_state
    $n_threads

    Attributes
    ----------
    components_ : ndarray of shape (k, d)
        An orthonormal basis, as rows.
    center_ : ndarray of shape (d,)
        A point on the subspace; zero unless `affine`.
    cost_ : float
        The sum of distance**p over the fitted rows.
    n_iter_ : int
        The steps on all the rows.
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    fit_subspace : The function that it calls.
    PCA : With `trim`, withstands a fraction of arbitrary rows.

    References
    ----------
    .. [1] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

    Examples
    --------
    >>> import rowspan
    >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
    >>> model = rowspan.RobustSubspace(1, random_state=0).fit(X)
    >>> abs(model.components_).round(3)
    array([[1., 0.]])
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        p: float = 1,
        affine: bool = False,
        max_iter: int = 100,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.p = p
        self.affine = affine
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_threads = n_threads

    @documented
    def fit(
        self, X: Data, y: object = None, sample_weight: ArrayLike | None = None
    ) -> "RobustSubspace":
        """Find the subspace.

        Parameters
        ----------
        $fit.X
        $y
        $sample_weight

        Returns
        -------
        RobustSubspace
            This estimator.

        $fit.errors

        Warns
        -----
        ConvergenceWarning
            If the default `max_iter` ends the fit.

        See Also
        --------
        RobustSubspace.transform : Applies the fit to rows.

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
        >>> model = rowspan.RobustSubspace(1, random_state=0).fit(X)
        >>> round(model.cost_, 3)
        5.0
        """
        with self._checked(X, fitting=True) as data:
            self._require_within("n_components", self.n_components, data)
            found = fit_subspace(
                data,
                self.n_components,
                p=self.p,
                affine=self.affine,
                max_iter=self.max_iter,
                **self._common_options(sample_weight),
            )
        self.components_: Array = found.bases[0]
        self.center_: Array = found.centers[0]
        self.cost_ = found.cost
        self.n_iter_ = max(found.iterations, 1)
        return self

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _flats(self) -> Flats:
        return Flats(self.center_[None], self.components_[None], p=self.p)

    def _as_low_rank(self) -> LowRank:
        check_is_fitted(self)
        return LowRank(self.components_, np.zeros(len(self.components_)), self.center_, 0.0, 0.0)

    @documented
    def transform(self, X: Data) -> Array:
        """Compute the rows' coordinates in the subspace.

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
        RobustSubspace.inverse_transform : Maps them back.

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
        >>> model = rowspan.RobustSubspace(1, random_state=0).fit(X)
        >>> abs(model.transform([[2, 1]])).round(3)
        array([[2.]])
        """
        with self._checked(X, fitting=False) as data:
            return self._as_low_rank().transform(data, n_threads=self.n_threads)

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
        RobustSubspace.transform : Gives the scores.

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
        >>> model = rowspan.RobustSubspace(1, random_state=0).fit(X)
        >>> abs(model.inverse_transform([[2]])).round(3)
        array([[2., 0.]])
        """
        return self._as_low_rank().inverse_transform(X)

    @documented
    def score_samples(self, X: Data) -> Array:
        """Compute minus each row's distance to the subspace, so that outliers score lowest.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n,)
            The scores.

        $new.errors

        See Also
        --------
        LowRank.outliers : With cutoffs, and distances within the subspace too.

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
        >>> model = rowspan.RobustSubspace(1, random_state=0).fit(X)
        >>> model.score_samples(X).argmin().item()
        3
        """
        with self._checked(X, fitting=False) as data:
            return -self._flats().distances(data, n_threads=self.n_threads)[:, 0]
