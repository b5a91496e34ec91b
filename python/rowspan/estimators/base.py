"""Input checks that keep scikit-learn's messages and feature names, without copying X."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import is_sparse
from .._input import in_memory, opened


class Estimator(BaseEstimator):
    @contextmanager
    def _checked(self, X: Any, fitting: bool) -> Iterator[Any]:
        """X as the functions take it. A file is opened once for all the calls on it."""
        if not fitting:
            check_is_fitted(self)
        if in_memory(X):
            if is_sparse(X) and X.ndim == 2 and X.dtype.kind != "c" and min(X.shape) > 0:
                X = validate_data(self, X, reset=fitting, skip_check_array=True)
            else:
                # The core's first pass finds NaN and infinity, and says where they are.
                types = [np.float64, np.float32]
                X = validate_data(
                    self, X, reset=fitting, accept_sparse=True, dtype=types, ensure_all_finite=False
                )
        with opened(X) as data:
            if fitting:
                self.n_features_in_ = data.shape[1]
            elif data.shape[1] != self.n_features_in_:
                raise ValueError(
                    f"X has {data.shape[1]} features, but {type(self).__name__} "
                    f"is expecting {self.n_features_in_} features as input."
                )
            yield data

    def _require_within(self, name: str, value: Any, data: Any) -> None:
        rows, cols = data.shape
        limit = cols if rows is None or np.isnan(rows) else min(rows, cols)
        if isinstance(value, int | np.integer) and not 1 <= value <= limit:
            raise ValueError(
                f"{name}={value} must be between 1 and min(n_samples={rows}, n_features={cols})"
            )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if tags.transformer_tags:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
