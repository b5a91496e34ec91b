"""Truncated SVD and PCA."""

import logging
from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.check import Progress, Seed
from ..._arguments.column_rules import cast_results, column_options
from ..._inputs.opening import reading
from ..._results.low_rank import LowRank
from ..._runtime.native import core
from ..._runtime.warnings import ConvergenceWarning, warn

METHODS = ("auto", "exact", "adaptive", "gaussian", "sarlos")
_LOG = logging.getLogger("rowspan")
_FLOAT32_TOLERANCE = 1e-4  # the smallest eps or rtol that computing in float32 can meet


def svd(
    X: Any,
    k: int,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    center: bool = False,
    scale: bool = False,
    missing: str | None = None,
    method: str = "auto",
    rounds: int | None = None,
    max_passes: int | None = None,
    explained: float | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> LowRank:
    """The leading k singular values and right singular vectors of X.

    Parameters
    ----------
    rtol : for "auto": the relative tolerance of each squared singular value, and of ‖X v‖² for each
        component v. It is 0.01 by default, but with `eps` alone only the total error is bounded
    eps : aim for an error of at most (1 + eps) times the optimum; 0.005 for "auto", else 1/3
    center : subtract the column means, without copying X or making it dense
    scale : divide each column by its standard deviation, likewise; a constant one is left alone
    missing : "mean" reads a NaN as its column's mean; by default it is an error
    method : "auto", "exact", "adaptive", "gaussian" or "sarlos"
    rounds : rounds of sampling, for "adaptive"; 4 by default
    max_passes : for "auto": a cap on the passes, at least 2
    explained : for "auto" and "exact": keep only the fewest components that explain more than
        this fraction of the total, and at most k

    Examples
    --------
    >>> import rowspan
    >>> rowspan.svd([[3, 0], [0, 4], [0, 0]], 1).singular_values
    array([4.])
    """
    options = column_options(scale, missing) | {
        "rtol": check.optional(check.real, "rtol", rtol),
        "k": check.integer("k", k),
        "eps": check.optional(check.real, "eps", eps),
        "center": check.flag("center", center),
        "method": check.choice("method", method, METHODS),
        "rounds": check.optional(check.integer, "rounds", rounds),
        "max_passes": check.optional(check.integer, "max_passes", max_passes),
        "explained": check.optional(check.real, "explained", explained),
        "seed": check.seed(random_state),
    }
    allow_float32 = method == "auto" and min(eps or 1, rtol or 1) >= _FLOAT32_TOLERANCE
    with reading(
        X,
        n_threads,
        progress,
        sample_weight,
        allow_float32=allow_float32,
        allow_nan=missing == "mean",
    ) as x:
        computed = core.svd(x.handle, **options)
        _LOG.debug("svd: %s", computed.pop("route"))
        found = cast_results(computed, x.dtype) | x.table_fields
    if computed["components"].dtype != x.dtype:
        # One Newton-Schulz step makes rows computed in float32 orthonormal in float64.
        rows = found["components"]
        rows += (np.eye(len(rows)) - rows @ rows.T) @ rows / 2
    if method != "adaptive":
        del found["rows"]
    if not found["converged"]:
        capped = max_passes is not None and found["passes"] >= max_passes
        advice = "raise max_passes, or" if capped else "check that X is the same in every pass, or"
        warn(
            f"svd stopped after {found['passes']} passes without an answer that it could confirm; "
            f"{advice} loosen rtol or eps",
            ConvergenceWarning,
        )
    return LowRank(**found)
