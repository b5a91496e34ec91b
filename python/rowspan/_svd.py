"""Truncated SVD and PCA."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _arguments as check
from ._arguments import Array, Progress, Seed
from ._arrays import as_floats, is_dask
from ._input import reading
from ._native import core
from ._result import Result
from ._warnings import ConvergenceWarning, warn

METHODS = ("auto", "exact", "adaptive", "gaussian", "sarlos")


@dataclass(frozen=True, eq=False, repr=False)
class LowRank(Result):
    """A rank-k approximation.

    Attributes
    ----------
    components : (k, d) orthonormal rows, with the largest entry of each positive
    singular_values : (k,)
    mean : (d,), zero unless centred
    error : the squared Frobenius residual, never understated and at most 5% over
    total : the squared Frobenius norm
    converged : False when `max_passes` stopped the method before it met `eps`
    rows : the sampled rows, for the method "adaptive"
    errors : what was known of the error after each pass
    weight : the number of rows, or their total weight
    """

    components: Array
    singular_values: Array = field(repr=False)
    mean: Array = field(repr=False)
    error: float
    total: float
    converged: bool = True
    passes: int = 0
    rows: Array | None = None
    errors: Array = field(default_factory=lambda: np.empty(0), repr=False)
    weight: float = field(default=0.0, repr=False)

    def transform(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """The coordinates of the rows of X, less the mean, along the components."""
        with reading(X, n_threads, progress, one_pass=True) as x:
            x.require_cols(self.components.shape[1])
            return x.map(self._coordinates, (len(self.components),))

    def inverse_transform(self, Y: Any) -> Any:
        """The points that have these coordinates."""
        Y = Y if is_dask(Y) else as_floats(Y, "Y")
        if Y.shape[-1:] != self.components.shape[:1]:
            raise ValueError(f"Y must have {len(self.components)} columns, but has shape {Y.shape}")
        return Y @ self.components + self.mean

    def _coordinates(self, handle: Any) -> Array:
        return core.transform_low_rank(handle, self)


def svd(
    X: Any,
    k: int,
    *,
    eps: float | None = None,
    center: bool = False,
    method: str = "auto",
    rounds: int | None = None,
    max_passes: int | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> LowRank:
    """The leading k singular values and right singular vectors of X.

    Parameters
    ----------
    eps : aim for an error of at most (1 + eps) times the optimum; 0.005 for "auto", else 1/3
    center : take off the column means, without copying X or making it dense
    method : "auto", "exact", "adaptive", "gaussian" or "sarlos"
    rounds : rounds of sampling, for "adaptive"; 4 by default
    max_passes : for "auto"; at least 2, and 200 by default

    Examples
    --------
    >>> import rowspan
    >>> rowspan.svd([[3, 0], [0, 4], [0, 0]], 1).singular_values
    array([4.])
    """
    options = {
        "k": check.integer("k", k),
        "eps": check.optional(check.real, "eps", eps),
        "center": check.flag("center", center),
        "method": check.choice("method", method, METHODS),
        "rounds": check.optional(check.integer, "rounds", rounds),
        "max_passes": check.optional(check.integer, "max_passes", max_passes),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        found = core.svd(x.handle, **options)
    if method != "adaptive":
        del found["rows"]
    if not found["converged"]:
        warn(
            f"svd stopped after {found['passes']} passes, before it converged to eps; "
            "raise max_passes or eps",
            ConvergenceWarning,
        )
    return LowRank(**found)
