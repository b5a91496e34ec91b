"""Truncated SVD and PCA."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.check import Data, Progress, Seed
from ..._arguments.column_rules import cast_results, column_options
from ..._inputs.opening import Input, reading
from ..._results.low_rank import LowRank
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from ..._runtime.warnings import ConvergenceWarning, warn

METHODS = ("auto", "exact", "adaptive", "gaussian", "sarlos")
_LOG = logging.getLogger("rowspan")
_FLOAT32_TOLERANCE = 1e-4  # the smallest eps or rtol that computing in float32 can meet


@documented
def svd(
    X: Data,
    k: int,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    center: bool = False,
    scale: bool = False,
    missing: Literal["error", "fit", "mean"] | None = None,
    trim: float = 0.0,
    method: Literal["auto", "exact", "adaptive", "gaussian", "sarlos"] = "auto",
    rounds: int | None = None,
    max_passes: int | None = None,
    explained: float | None = None,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> LowRank:
    """Find the k largest singular values of X, and their right singular vectors.

    With ``center=True`` this is principal component analysis. The left singular vectors are not
    stored, since they have a row for each row of X. ``fit.transform(X)`` gives U Σ, so U is
    ``fit.transform(X) / fit.singular_values``. Gaps are fitted as in [2]_, and outliers are
    trimmed after [3]_.

    Parameters
    ----------
    $X
    k : int
        The number of components, at most min(n, d).
    eps : float, optional
        Aim for a squared error of at most 1 + eps times the least possible. The default is 0.005
        for "auto", and 1/3 for the methods of the papers. Given without `rtol`, it bounds only
        that total error, which takes fewer passes.
    rtol : float, optional
        For "auto": the relative tolerance of each squared singular value, and of ‖X v‖² for each
        component v. The default is 0.01.
    $center
    $scale
    $svd.missing
    $trim
    method : {"auto", "exact", "adaptive", "gaussian", "sarlos"}, default="auto"
        "auto" chooses between block Lanczos iteration [1]_ and XᵀX. "exact" solves to working
        precision. The others are the few-pass methods of the papers: adaptive sampling of rows, a
        Gaussian range finder, and the row space of a sketch.
    rounds : int, optional
        For "adaptive": the rounds of sampling. The default is 4.
    max_passes : int, optional
        For "auto": the most passes over X, at least 2.
    explained : float, optional
        For "auto" and "exact": keep the fewest components that explain more than this fraction of
        the total, and at most k.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    LowRank
        The components, the singular values and the error.

    Raises
    ------
    ValueError
        If k is above min(n, d), or X has an infinity or a NaN that `missing` does not allow. The
        message names its row and column.

    Warns
    -----
    ConvergenceWarning
        If a limit on the passes ended the fit, or k components explain less than `explained`.
    UserWarning
        If a column has only NaN.

    See Also
    --------
    PCA : The same as a scikit-learn estimator.
    svds : The same with SciPy's interface, which also returns U.
    choose_rank : Chooses k by cross-validation.
    StreamingSVD : For rows that can be read only once.

    References
    ----------
    .. [1] Musco and Musco (2015), "Randomized Block Krylov Methods for Stronger and Faster
       Approximate Singular Value Decomposition".
    .. [2] Tipping and Bishop (1999), "Probabilistic Principal Component Analysis".
    .. [3] Hubert, Rousseeuw and Vanden Branden (2005), "ROBPCA: A New Approach to Robust Principal
       Component Analysis".

    Examples
    --------
    >>> import rowspan
    >>> X = [[3, 0], [0, 4], [0, 0]]
    >>> fit = rowspan.svd(X, 1)
    >>> fit.singular_values
    array([4.])
    >>> fit.transform(X) / fit.singular_values
    array([[0.],
           [1.],
           [0.]])
    """
    options = svd_options(
        eps=eps,
        rtol=rtol,
        center=center,
        scale=scale,
        missing=missing,
        trim=trim,
        method=method,
        rounds=rounds,
        max_passes=max_passes,
        explained=explained,
        random_state=random_state,
    ) | {"k": check.integer("k", k)}
    with reading_for(X, options, sample_weight, n_threads, progress) as x:
        computed = core.svd(x.handle, **options)
        _LOG.debug("svd: %s", computed.pop("route"))
        fit = low_rank_of(x, computed, options)
    reached = fit.explained_variance_ratio.sum(dtype=float)
    if explained is not None and fit.total > 0 and reached < explained - _FLOAT32_TOLERANCE:
        warn(
            f"k={k} components explain {reached:.3g} of the total, which is under "
            f"explained={explained}; raise k",
            ConvergenceWarning,
        )
    return fit


def svd_options(
    *,
    eps: float | None = None,
    rtol: float | None = None,
    center: bool = False,
    scale: bool = False,
    missing: str | None = None,
    trim: float = 0.0,
    method: str = "auto",
    rounds: int | None = None,
    max_passes: int | None = None,
    explained: float | None = None,
    random_state: Seed = None,
) -> dict[str, Any]:
    """Checks the arguments of `svd`, and converts them for the core."""
    return column_options(scale, missing) | {
        "rtol": check.optional(check.real, "rtol", rtol),
        "eps": check.optional(check.real, "eps", eps),
        "center": check.flag("center", center),
        "trim": check.real("trim", trim),
        "method": check.choice("method", method, METHODS),
        "rounds": check.optional(check.integer, "rounds", rounds),
        "max_passes": check.optional(check.integer, "max_passes", max_passes),
        "explained": check.optional(check.real, "explained", explained),
        "seed": check.seed(random_state),
    }


@contextmanager
def reading_for(
    X: Any, options: dict[str, Any], sample_weight: Any, n_threads: int | None, progress: Progress
) -> Iterator[Input]:
    loose = min(options["eps"] or 1, options["rtol"] or 1) >= _FLOAT32_TOLERANCE
    with reading(
        X,
        n_threads,
        progress,
        sample_weight,
        allow_float32=METHODS[options["method"]] == "auto" and loose,
        allow_nan=options["missing"] > 0,
    ) as x:
        yield x


def low_rank_of(x: Input, computed: dict[str, Any], options: dict[str, Any]) -> LowRank:
    """The result of the core's fit of x, with a warning if that did not converge."""
    found = cast_results(computed, x.dtype) | x.table_fields
    if computed["components"].dtype != x.dtype:
        # One Newton-Schulz step makes rows computed in float32 orthonormal in float64.
        rows = found["components"]
        rows += (np.eye(len(rows)) - rows @ rows.T) @ rows / 2
    if METHODS[options["method"]] != "adaptive":
        del found["rows"]
    if not found["converged"]:
        limit = options["max_passes"]
        if limit and (found["passes"] >= limit or found["fits_gaps"]):
            advice = "raise max_passes, or"
        elif found["fits_gaps"]:
            advice = "the observed entries may be too few for k, so lower it, or"
        else:
            advice = "check that X is the same in every pass, or"
        warn(
            f"svd stopped after {found['passes']} passes without an answer that it could confirm; "
            f"{advice} loosen rtol or eps",
            ConvergenceWarning,
        )
    return LowRank(**found)
