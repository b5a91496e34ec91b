"""Nystroem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._arguments import check
from .._arguments.check import Array, Data, Seed
from .._arguments.kernels import KernelLike
from .._functions.landmarks import nystroem
from .._inputs.blocks import count_rows
from .._runtime.docstrings import documented
from .._runtime.warnings import warn
from .base import Estimator


@documented
class Nystroem(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Approximate a kernel by features, as scikit-learn's Nystroem does, with adaptive landmarks.

    Each landmark is drawn by its squared distance, in the kernel's space, to the span of those
    before it [1]_. That leaves far less error than uniform landmarks if X has rare groups,
    repeated rows or few columns, and about the same otherwise.

    Parameters
    ----------
    $kernel
    $gamma
    $coef0
    $degree
    $kernel_params
    n_components : int, default=100
        The number of landmarks, and of features. Past the kernel's numerical rank they are zero.
    $random_state
    $n_jobs
    tol : float, optional
        Stop sooner, with fewer features, once `error_` is this small.
    $n_threads

    Attributes
    ----------
    components_ : ndarray or CSR array of shape (m, d)
        The landmarks.
    component_indices_ : ndarray of shape (m,)
        Their positions in X.
    normalization_ : ndarray of shape (m, m)
        The features are ``kernel(X, components_) @ normalization_.T``. It is lower triangular,
        where scikit-learn's is symmetric; the features differ by a rotation.
    error_ : float
        The fraction of the kernel's trace that the features leave. If X was sampled, it is
        estimated from rows that were held out.
    $n_features_in_
    $feature_names_in_

    See Also
    --------
    nystroem : The function that it calls.

    References
    ----------
    .. [1] Epperly, Tropp and Webber (2024), "Embrace Rejection: Kernel Matrix Approximation by
       Accelerated Randomly Pivoted Cholesky".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(1000, 2))
    >>> features = rowspan.Nystroem(n_components=100, random_state=0).fit(X)
    >>> features.transform(X).shape, features.error_ < 1e-3
    ((1000, 100), True)
    """

    def __init__(
        self,
        kernel: KernelLike = "rbf",
        *,
        gamma: float | None = None,
        coef0: float | None = None,
        degree: float | None = None,
        kernel_params: Mapping[str, Any] | None = None,
        n_components: int = 100,
        random_state: Seed = None,
        n_jobs: int | None = None,
        tol: float | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.kernel = kernel
        self.gamma = gamma
        self.coef0 = coef0
        self.degree = degree
        self.kernel_params = kernel_params
        self.n_components = n_components
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.tol = tol
        self.n_threads = n_threads

    @documented
    def fit(self, X: Data, y: object = None) -> "Nystroem":
        """Draw the landmarks.

        Parameters
        ----------
        $fit.X
        $y

        Returns
        -------
        Nystroem
            This estimator.

        Raises
        ------
        ValueError
            If a parameter is out of range, or X or the kernel has a value that is not finite.

        Warns
        -----
        UserWarning
            If X has fewer rows than `n_components`, `tol` is not reached, or the kernel is not
            positive semidefinite.

        See Also
        --------
        Nystroem.transform : Gives the features.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.Nystroem(n_components=2).fit([[0], [0], [9]]).components_.sum().item()
        9.0
        """
        if (size := check.integer("n_components", self.n_components)) < 1:
            raise ValueError(f"n_components must be at least 1, got {size}")
        with self._checked(X, fitting=True) as data:
            if 0 < (rows := count_rows(data)) < size:
                warn(f"n_components > n_samples, so there are only {rows} features")
            options = self.get_params(deep=False) | {"random_state": self._seed()}
            del options["n_components"]
            self._landmarks = nystroem(data, min(size, rows or size), **options)
        found = self._landmarks
        self.components_, self.component_indices_ = found.rows, found.indices
        self.normalization_, self.error_ = found.normalization, found.error
        return self

    @documented
    def transform(self, X: Data) -> Array:
        """Map rows to features whose inner products approximate the kernel.

        Parameters
        ----------
        $new.X

        Returns
        -------
        ndarray or Dask array of shape (n, m)
            The features.

        Raises
        ------
        ValueError
            If X lacks a column, or it or the kernel has a value that is not finite.

        See Also
        --------
        Nystroem.fit : Draws the landmarks.

        Examples
        --------
        >>> import rowspan
        >>> Z = rowspan.Nystroem(n_components=2, gamma=1).fit([[0], [1]]).transform([[0], [1]])
        >>> (Z[0] @ Z[1]).round(3).item()
        0.368
        """
        with self._checked(X, fitting=False) as data:
            # From the public attributes, so that edits to them take effect.
            landmarks = replace(
                self._landmarks,
                indices=self.component_indices_,
                rows=self.components_,
                normalization=self.normalization_,
                column_names=None,
            )
            return landmarks._features(data, self.n_threads, None, self.n_jobs)

    @property
    def _n_features_out(self) -> int:
        return len(self.normalization_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags
