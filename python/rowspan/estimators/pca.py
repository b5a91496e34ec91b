"""PCA."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arguments import Array, Seed
from .._arrays import as_floats, is_dask
from .._flats import Flats
from .._input import reading
from .._native import core
from .._svd import LowRank
from .decomposition import Decomposition


class PCA(Decomposition):
    """scikit-learn's PCA, on `rowspan.svd`. Sparse input is centred without becoming dense.

    `eps` sets the accuracy. The solvers "full" and "covariance_eigh" are exact, and "arpack"
    nearly so; the other tuning parameters are accepted and not used. X is never changed.
    """

    _centers = True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        copy: bool = True,
        whiten: bool = False,
        svd_solver: str = "auto",
        tol: float = 0.0,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: Seed = None,
        eps: float | None = None,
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
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "PCA":
        self.__dict__.pop("_stream", None)
        wanted = self.n_components
        with self._checked(X, fitting=True) as data:
            if isinstance(wanted, int | np.integer):
                self._publish(self._svd(data, int(wanted), self.svd_solver, sample_weight))
                return self
            if wanted is not None and not (
                isinstance(wanted, float | np.floating) and 0 < wanted < 1
            ):
                raise ValueError(
                    f"n_components must be an integer, a fraction in (0, 1) or None, got {wanted!r}"
                )
            with reading(data, self.n_threads) as x:
                rows = x.handle.shape[0]
                most = min(rows if rows >= 0 else int(core.survey(x.handle, False)[0]), x.cols)
            if wanted is None:
                self._publish(self._svd(data, most, self.svd_solver, sample_weight))
            else:
                self._publish(self._explaining(data, float(wanted), most, sample_weight))
        return self

    def _explaining(self, data: Any, share: float, most: int, sample_weight: Any) -> LowRank:
        """The fewest components that explain more than `share` of the variance."""
        k = most if data.shape[1] <= 1024 else min(64, most)
        while True:
            model = self._svd(data, k, self.svd_solver, sample_weight)
            energies = model.singular_values.astype(float) ** 2
            lacking = share * model.total - energies.sum()
            if lacking < 0 or k == most or energies[-1] == 0:
                break
            k = min(max(2 * k, k + int(lacking / energies[-1])), most)
        k = min(int(np.searchsorted(np.cumsum(energies), share * model.total, "right")) + 1, k)
        return replace(
            model,
            components=model.components[:k].copy(),
            singular_values=model.singular_values[:k],
            error=model.error + energies[k:].sum(),
        )

    def partial_fit(self, X: Any, y: Any = None) -> "PCA":
        """Add rows to a one-pass sketch, `rowspan.StreamingSVD`."""
        with self._checked(X, fitting=not self._started()) as data:
            self._stream_rows(data)
        return self

    def _publish(self, model: LowRank) -> None:
        super()._publish(model)
        dtype, (k, cols) = model.components.dtype, model.components.shape
        energies = model.singular_values.astype(float) ** 2
        freedom = model.weight - 1 if model.weight > 1 + 1e-9 else model.weight
        self.mean_ = model.mean
        self.n_samples_ = self.n_samples_seen_ = round(model.weight)
        with np.errstate(over="ignore"):
            self.explained_variance_ = (energies / freedom).astype(dtype)
        self.explained_variance_ratio_ = (energies / (model.total or np.inf)).astype(dtype)
        rest = (min(self.n_samples_, cols) if self.n_samples_ > 1 else cols) - k
        self.noise_variance_ = model.error / freedom / rest if rest > 0 else 0.0

    def _spreads(self) -> Array:
        spreads = np.sqrt(self.explained_variance_)
        return np.where(spreads > 0, spreads, 1) if self.whiten else np.ones_like(spreads)

    def transform(self, X: Any) -> Any:
        coordinates = self._coordinates(X)
        return (
            coordinates / self._spreads().astype(coordinates.dtype) if self.whiten else coordinates
        )

    def inverse_transform(self, X: Any) -> Any:
        check_is_fitted(self)
        X = X if is_dask(X) else as_floats(X, "X")
        return self._model.inverse_transform(X * self._spreads() if self.whiten else X)

    def _with_spectrum(self, inside: Array, outside: float) -> Array:
        """The d x d matrix with these eigenvalues along the components, and one for the rest."""
        matrix = self.components_.T * (inside - outside) @ self.components_
        return matrix + outside * np.eye(len(matrix), dtype=matrix.dtype)

    def _variances(self) -> Array:
        return np.maximum(self.explained_variance_, self.noise_variance_)

    def get_covariance(self) -> Array:
        """The covariance of the probabilistic PCA model."""
        check_is_fitted(self)
        return self._with_spectrum(self._variances(), self.noise_variance_)

    def get_precision(self) -> Array:
        """The inverse of `get_covariance`."""
        check_is_fitted(self)
        return self._with_spectrum(1 / self._variances(), 1 / (self.noise_variance_ or np.inf))

    def score_samples(self, X: Any) -> Any:
        """Each row's log-likelihood under the probabilistic PCA model."""
        coordinates = self._coordinates(X)
        variances = np.maximum(self._variances(), np.finfo(self.components_.dtype).tiny)
        terms = (coordinates**2 / variances).sum(axis=1) + np.log(2 * np.pi * variances).sum()
        if self.noise_variance_ > 0:
            away = Flats(self.mean_[None], self.components_[None]).distances(X)[:, 0]
            rest = self.n_features_in_ - self.n_components_
            terms += away**2 / self.noise_variance_ + rest * np.log(
                2 * np.pi * self.noise_variance_
            )
        return -terms / 2

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`."""
        return float(self.score_samples(X).mean())
