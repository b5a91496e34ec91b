"""Input checks that keep scikit-learn's messages and feature names, without copying X."""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.arrays import SMALL_TYPES, as_block, is_sparse
from .._arguments.check import Seed
from .._arguments.column_rules import masked_as_nan
from .._arguments.columns import Fitted, is_numbering
from .._arguments.objects import (
    column_names_of,
    has_list_columns,
    is_dask_frame,
    is_table,
    unwrapped,
)
from .._inputs.opening import fitted_to, in_memory, opened, with_known_shape

_READ_IN_PLACE = [np.dtype(np.float64), np.dtype(np.float32), *SMALL_TYPES]


def _is_plain_frame(X: Any) -> bool:
    return is_table(X) and not has_list_columns(X)


def _has_column_names(X: Any) -> bool:
    return not is_numbering(column_names_of(X) or ["0"])


class Estimator(BaseEstimator):
    random_state: Seed

    def _seed(self) -> Seed:
        """None is NumPy's global generator, as in scikit-learn."""
        return check_random_state(None) if self.random_state is None else self.random_state

    def _imputes(self) -> bool:
        return getattr(self, "missing", None) in ("mean", "fit")

    def _validated(self, X: Any, fitting: bool) -> Any:
        """scikit-learn's checks, for input that it knows. Anything else stays as it is."""
        plain = (type(X) is np.ndarray or is_sparse(X)) and X.ndim == 2 and min(X.shape) > 0
        if plain and X.dtype in _READ_IN_PLACE and "feature_names_in_" not in vars(self):
            return X  # scikit-learn's checks take longer than one row's transform does
        if isinstance(X, np.ma.MaskedArray) and X.ndim == 2:
            X = as_block(masked_as_nan(X, self._imputes()))
        if is_dask_frame(X):
            self._check_dask_names(X, fitting)
            return X
        if _is_plain_frame(X):
            known = vars(self).get("_column_names") is not None
            if known and not fitting and "feature_names_in_" not in vars(self):
                return X  # fitted to names from a file or the like, which `opened` matches
        elif not in_memory(unwrapped(X)) or _has_column_names(X):
            if fitting:
                self.__dict__.pop("feature_names_in_", None)
            return X
        inner = unwrapped(X)
        X = X if _is_plain_frame(X) else inner
        if is_sparse(inner) and X.ndim == 2 and inner.dtype.kind != "c" and min(X.shape) > 0:
            validate_data(self, X, reset=fitting, skip_check_array=True)
            return inner
        # The core's first pass finds NaN and infinity, and says where they are.
        return validate_data(
            self,
            X,
            reset=fitting,
            accept_sparse=True,
            dtype=_READ_IN_PLACE,
            ensure_all_finite=False,
        )

    def _check_dask_names(self, frame: Any, fitting: bool) -> None:
        known, names = vars(self).get("feature_names_in_"), list(frame.columns)
        named = all(isinstance(name, str) for name in names)
        if fitting and named:
            self.feature_names_in_ = np.array(names, object)
        elif fitting:
            self.__dict__.pop("feature_names_in_", None)
        elif named and known is not None and names != list(known):
            raise ValueError("The feature names should match those that were passed during fit.")

    @contextmanager
    def _checked(self, X: Any, fitting: bool) -> Iterator[Any]:
        """Validates and opens X. A file is opened once for all the calls on it."""
        if not fitting and "n_features_in_" not in vars(self):
            check_is_fitted(self)
        state = {} if fitting else vars(self)
        names = state.get("feature_names_in_", state.get("_column_names"))
        fitted = Fitted(state.get("n_features_in_"), names, state.get("_read_options"))
        with opened(self._validated(X, fitting), allow_nan=self._imputes(), fitted=fitted) as data:
            if fitting:
                data = with_known_shape(data)
                self.n_features_in_, fitted = data.shape[1], fitted_to(X, data)
                # scikit-learn keeps a plain frame's names, in `feature_names_in_`.
                self._column_names = None if _is_plain_frame(X) else fitted.names
                self._read_options = fitted.read_options
            elif data.shape[1] != vars(self).get("n_features_in_", data.shape[1]):
                raise ValueError(
                    f"X has {data.shape[1]} features, but {type(self).__name__} "
                    f"is expecting {self.n_features_in_} features as input."
                )
            yield data

    @contextmanager
    def _batch(self, X: Any, first: bool) -> Iterator[Any]:
        """X for `partial_fit`. A batch that fails leaves the attributes as they were."""
        before = dict(vars(self))
        try:
            with self._checked(X, fitting=first) as data:
                yield data
        except BaseException:
            self.__dict__ = before
            raise

    def _forget_solution(self) -> None:
        """Deletes the fitted attributes; `__getattr__` recomputes them from the stream."""
        kept = ("n_features_in_", "feature_names_in_")
        for name in [n for n in vars(self) if n == "_model" or (n.endswith("_") and n not in kept)]:
            delattr(self, name)

    def _require_within(self, name: str, value: Any, data: Any, least: int = 1) -> None:
        rows, cols = data.shape
        limit = cols if rows is None else min(rows, cols)
        if isinstance(value, int | np.integer) and not least <= value <= limit:
            raise ValueError(
                f"{name}={value} must be between {least} and "
                f"min(n_samples={rows}, n_features={cols})"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the parameters that were added since."""
        parameters = signature(type(self)).parameters.values()
        added = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(added | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._imputes()
        if tags.transformer_tags:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
