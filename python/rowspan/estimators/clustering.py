"""KMeans, ProjectiveClustering and RobustSubspace."""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._arguments import check
from .._arguments.check import Array, Seed
from .._functions.cluster.flats import fit_subspace, projective_clustering
from .._functions.cluster.kmeans import kmeans
from .._functions.cluster.streaming import StreamingKMeans
from .._results.flats import Flats
from .._results.low_rank import LowRank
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

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost on X."""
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
        self.labels_ = found.labels.astype(np.int32)
        self.inertia_ = found.cost
        self.n_iter_ = max(found.iterations, 1)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def predict(self, X: Any) -> Any:
        """Each row's nearest cluster."""
        with self._checked(X, fitting=False) as data:
            return self._flats().predict(data, n_threads=self.n_threads).astype(np.int32)

    def transform(self, X: Any) -> Any:
        """Each row's distance to each cluster."""
        with self._checked(X, fitting=False) as data:
            return self._flats().distances(data, n_threads=self.n_threads)


class KMeans(_Clusterer):
    """scikit-learn's KMeans, on `rowspan.kmeans`.

    A non-default `tol` is the fraction by which a step must lower the cost. `verbose` shows a
    progress bar. `algorithm` and `copy_x` are accepted and ignored; X is never changed.
    `metric`, `scale` and `missing` are those of `rowspan.kmeans`, and set `scale_` and `fills_`.
    `min_size` and `max_size` limit the rows of each cluster in `labels_`; `predict` still gives the
    nearest centre.
    """

    min_size: int | None = None  # for an earlier release's pickle, which lacks it

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = _SKLEARN_TOL,
        verbose: int = 0,
        random_state: Seed = None,
        copy_x: bool = True,
        algorithm: str = "lloyd",
        sketch: str | None = "auto",
        metric: str = "euclidean",
        scale: bool = False,
        missing: str | None = None,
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "KMeans":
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

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "KMeans":
        """Add rows to a `rowspan.StreamingKMeans`, which is solved when an attribute is read.

        No rows are kept, so there is no `labels_`. After `fit`, the stream starts from the fitted
        centres, weighted by their cluster sizes. A cluster keeps its number unless it is replaced.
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


class ProjectiveClustering(_Clusterer):
    """Clusters that are flats of dimension `dim`, on `rowspan.projective_clustering`.

    Besides KMeans's attributes it has `bases_`, (n_clusters, dim, d).
    """

    def __init__(
        self,
        n_clusters: int = 2,
        dim: int = 1,
        *,
        affine: bool = False,
        p: float = 2,
        init: Any = "auto",
        n_init: int | str = "auto",
        max_iter: int = 100,
        random_state: Seed = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.dim = dim
        self.affine = affine
        self.p = p
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "ProjectiveClustering":
        with self._checked(X, fitting=True) as data:
            self._require_rows(data)
            self._require_within("dim", self.dim or 1, data)
            found = projective_clustering(
                data,
                self.n_clusters,
                self.dim,
                affine=self.affine,
                p=self.p,
                init=self.init,
                n_init=self.n_init,
                max_iter=self.max_iter,
                **self._common_options(sample_weight),
            )
        self._set_attributes(found)
        self.bases_ = found.bases
        return self

    def _flats(self) -> Flats:
        return Flats(self.cluster_centers_, self.bases_, p=self.p)


class RobustSubspace(_FlatsEstimator):
    """The subspace with the least sum of distance**p, on `rowspan.fit_subspace`.

    Attributes: `components_`, `center_` (zero unless `affine`), `cost_` and `n_iter_`.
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "RobustSubspace":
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

    def transform(self, X: Any) -> Any:
        """The rows' coordinates in the subspace."""
        with self._checked(X, fitting=False) as data:
            return self._as_low_rank().transform(data, n_threads=self.n_threads)

    def inverse_transform(self, X: Any) -> Any:
        return self._as_low_rank().inverse_transform(X)

    def score_samples(self, X: Any) -> Any:
        """Minus each row's distance to the subspace: outliers score lowest."""
        with self._checked(X, fitting=False) as data:
            return -self._flats().distances(data, n_threads=self.n_threads)[:, 0]
