"""What TruncatedSVD and PCA share."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .. import _arguments as check
from .._arguments import Array, Seed
from .._streaming import StreamingSVD
from .._svd import LowRank, svd
from .base import Estimator

_EXACT_SOLVERS = ("full", "covariance_eigh")
_SOLVERS = ("auto", "randomized", "arpack", *_EXACT_SOLVERS)
_SMALL_WORK = 2e7  # below this the exact answer takes a few milliseconds


class Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    n_components: Any
    eps: float | None
    random_state: Seed
    n_threads: int | None
    components_: Array
    _centers: bool

    def _svd(self, data: Any, k: int, solver: str, sample_weight: Any) -> LowRank:
        check.choice("the solver", solver, _SOLVERS)
        self._require_within("n_components", k, data)
        rows, cols = data.shape
        small = isinstance(data, np.ndarray) and rows * cols * min(rows, cols) <= _SMALL_WORK
        exact = solver in _EXACT_SOLVERS or (small and self.eps is None)
        return svd(
            data,
            k,
            eps=1e-7 if solver == "arpack" and self.eps is None else self.eps,
            center=self._centers,
            method="exact" if exact else "auto",
            sample_weight=sample_weight,
            random_state=self.random_state,
            n_threads=self.n_threads,
        )

    def _publish(self, model: LowRank) -> None:
        self._model = model
        self.components_ = model.components
        self.singular_values_ = model.singular_values
        self.n_components_ = len(model.components)

    def _stream_rows(self, data: Any) -> None:
        """Adds rows to the one-pass sketch. The attributes follow when they are next read."""
        stream = vars(self).get("_stream")
        if stream is None:
            cols = data.shape[1]
            k = (
                cols
                if self.n_components is None
                else check.integer("n_components", self.n_components)
            )
            stream = StreamingSVD(
                k, cols, eps=self.eps or 0.1, center=self._centers, n_threads=self.n_threads
            )
            if "_model" in vars(self):
                stream.merge(self._model)
        self._stream = stream.update(data)
        kept = ("n_features_in_", "feature_names_in_")
        for name in [n for n in vars(self) if n == "_model" or (n.endswith("_") and n not in kept)]:
            delattr(self, name)

    def _started(self) -> bool:
        return "_stream" in vars(self) or "_model" in vars(self)

    def __getattr__(self, name: str) -> Any:
        fitted = name == "_model" or (name.endswith("_") and not name.startswith(("_", "feature")))
        if fitted and "_stream" in vars(self) and "_model" not in vars(self):
            self._publish(self._stream.result())
        return object.__getattribute__(self, name)

    def _coordinates(self, X: Any) -> Any:
        with self._checked(X, fitting=False) as data:
            mean = getattr(self, "mean_", self._model.mean)
            model = replace(self._model, components=self.components_, mean=mean)
            return model.transform(data, n_threads=self.n_threads)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
