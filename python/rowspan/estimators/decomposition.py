"""What TruncatedSVD and PCA share."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import check
from .._arguments.arrays import is_sparse
from .._arguments.check import Array
from .._functions.lowrank.streaming import StreamingSVD
from .._functions.lowrank.svd import svd
from .._results.low_rank import LowRank
from .base import Estimator

_EXACT_SOLVERS = ("full", "covariance_eigh")
_SOLVERS = ("auto", "randomized", "arpack", *_EXACT_SOLVERS)
_SMALL_WORK = 2e7  # if n * d * min(n, d) is less, the exact SVD takes a few milliseconds
_STREAM_EPS = 0.1  # StreamingSVD's default
_ARPACK_RTOL = 1e-14  # ARPACK's default is working precision


class Decomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    # scikit-learn's PCA takes no weights, so a pipeline routes them here only on request.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    n_components: Any
    eps: float | None
    rtol: float | None
    n_threads: int | None
    components_: Array
    _centers: bool
    _default_rtol: float | None

    def _svd(self, data: Any, k: int, solver: str, sample_weight: Any, **more: Any) -> LowRank:
        check.choice("the solver", solver, _SOLVERS)
        self._require_within("n_components", k, data)
        rows, cols = data.shape
        in_memory = isinstance(data, np.ndarray) or is_sparse(data)
        small = in_memory and rows * cols * min(rows, cols) <= _SMALL_WORK
        default = _ARPACK_RTOL if solver == "arpack" else self._default_rtol
        return svd(
            data,
            k,
            eps=self.eps,
            rtol=default if self.eps is None and self.rtol is None else self.rtol,
            center=self._centers,
            method="exact" if solver in _EXACT_SOLVERS or (small and self.eps is None) else "auto",
            sample_weight=sample_weight,
            random_state=self._seed(),
            n_threads=self.n_threads,
            **more,
        )

    def _set_attributes(self, model: LowRank) -> None:
        self._model = model
        self.components_ = model.components
        self.singular_values_ = model.singular_values
        self.n_components_ = len(model.components)

    def _stream_rows(self, data: Any) -> None:
        """Adds rows to the one-pass sketch. The attributes are recomputed when next read."""
        stream, fitted = vars(self).get("_stream"), vars(self).get("_model")
        before = stream.k if stream else len(fitted.components) if fitted else None
        k = check.optional(check.integer, "n_components", self.n_components)
        if None not in (before, k) and k != before:
            raise ValueError(
                f"n_components has changed from {before} to {k} between calls to partial_fit; "
                "call fit, or start a new estimator"
            )
        if stream is None:
            cols = data.shape[1]
            stream = StreamingSVD(
                cols if k is None else k,
                cols,
                eps=self.eps or _STREAM_EPS,
                method="incremental",
                center=self._centers,
                n_threads=self.n_threads,
            )
            if fitted:
                stream.merge(self._to_continue_from(fitted))
        self._stream = stream.update(data)
        self._forget_solution()

    def _to_continue_from(self, model: LowRank) -> LowRank:
        """The result of `fit`, as the start of a stream."""
        return model

    def _started(self) -> bool:
        return "_stream" in vars(self) or "_model" in vars(self)

    def __getattr__(self, name: str) -> Any:
        fitted = name == "_model" or (name.endswith("_") and not name.startswith(("_", "feature")))
        if fitted and "_stream" in vars(self) and "_model" not in vars(self):
            # As in `fit`, n_components=None gives at most as many components as rows.
            stream = self._stream
            most = stream._sketch.rows if self.n_components is None else stream.k
            self._set_attributes(stream._leading(int(np.clip(most, 1, stream.k))))
        return object.__getattribute__(self, name)

    def _as_low_rank(self) -> LowRank:
        """Made from the public attributes, so that edits to them take effect."""
        if "components_" not in vars(self):
            check_is_fitted(self)
        components = np.asarray(self.components_)
        mean, state = getattr(self, "mean_", None), vars(self)
        fitted = state.get("_model")
        fits_gaps = bool(fitted and fitted.fits_gaps)
        return LowRank(
            components,
            self.singular_values_[: len(components)] if fits_gaps else components[:, 0],
            np.zeros(components.shape[1], components.dtype) if mean is None else mean,
            fitted.error if fitted else 0.0,
            fitted.total if fitted else 0.0,
            weight=fitted.weight if fitted else 0.0,
            scales=state.get("scale_"),
            fills=state.get("fills_"),
            fits_gaps=fits_gaps,
        )

    def _coordinates(self, X: Any) -> Any:
        with self._checked(X, fitting=False) as data:
            return self._as_low_rank().transform(data, n_threads=self.n_threads)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
