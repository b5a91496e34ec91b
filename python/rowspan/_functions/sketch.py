"""Random projections, and sketches that preserve the cost of every rank-k projection."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.check import Progress, Seed
from .._inputs.opening import Input, reading
from .._results.low_rank import LowRank
from .._results.sketch import BASIS, BASIS_METHODS, COLUMNS, METHODS, PROJECTIONS, Sketch
from .._runtime.native import core


def project(
    X: Any,
    size: int,
    *,
    method: str = "osnap",
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Any:
    """X times a random d x size matrix that preserves squared norms in expectation. One pass.

    Parameters
    ----------
    method : "gaussian", "sign", "mailman", "countsketch", "osnap" or "srht"
    random_state : an integer gives the same matrix for any block of rows, on any machine

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> rowspan.project(np.ones((3, 1000)), 16).shape
    (3, 16)
    """
    size = check.integer("size", size)
    if size < 1:
        raise ValueError(f"size must be at least 1, got {size}")
    check.choice("method", method, PROJECTIONS)
    seed = check.seed(random_state)
    with reading(X, n_threads, progress, one_pass=True) as x:
        projected = Sketch(None, 0.0, 0, method, size, x.cols, seed)._apply(x)
    if projected.shape[0] == 0:
        raise ValueError("X has no rows")
    return projected


def fit_sketch(
    x: Input, k: Any, eps: Any, size: Any, method: Any, seed: Seed, keeps_data: bool
) -> Sketch:
    model = method if isinstance(method, LowRank) else None
    if model and model.scales is not None:
        raise ValueError("a LowRank with scales is no sketch of the unscaled X")
    found = core.sketch(
        x.handle,
        model,
        k=check.integer("k", k),
        eps=check.optional(check.real, "eps", eps),
        size=check.optional(check.integer, "size", size),
        method=0 if model else check.choice("method", method, METHODS),
        keeps_data=keeps_data,
        seed=check.seed(seed),
    )
    kind, found["size"], found["seed"], basis, columns, weights = found.pop("map")
    if kind == BASIS:
        found["basis"] = basis
    elif kind == COLUMNS:
        found |= {"columns": columns, "weights": weights}
    return Sketch(
        method="low_rank" if model else method,
        n_features=x.cols,
        **x.table_fields,
        **found,
    )


def sketch(
    X: Any,
    k: int,
    *,
    eps: float | None = None,
    size: int | None = None,
    method: str | LowRank = "approx_svd",
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Sketch:
    """A narrow matrix that preserves the cost of every rank-k projection, and so of k-means.

    Parameters
    ----------
    eps : the relative error allowed in a cost; 1/3 by default
    size : the number of columns, instead of the number that `eps` needs
    method : one of `project`'s; "svd", "approx_svd" or "nonoblivious"; "leverage",
        "residual_leverage" or "bss", which choose columns; or a `LowRank` of X

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(100, 40))
    >>> rowspan.sketch(X, 2, size=6).data.shape
    (100, 6)
    """
    with reading(X, n_threads, progress, sample_weight) as x:
        may_stay_sparse = x.sparse and method not in BASIS_METHODS
        # The core returns only dense, local data, so otherwise the map is applied here.
        apply_here = x.remote or may_stay_sparse
        found = fit_sketch(x, k, eps, size, method, random_state, keeps_data=not apply_here)
        if not apply_here:
            return found
        return replace(found, data=found._apply(x), passes=found.passes + (not x.remote))


def sketch_size(
    method: str, k: int, eps: float, *, shape: tuple[int, int], constants: str = "practical"
) -> int:
    """How many columns a sketch needs: empirically, or by the proofs if constants="proof".

    Examples
    --------
    >>> import rowspan
    >>> rowspan.sketch_size("svd", 10, 0.25, shape=(1000, 500))
    40
    """
    extents = check.indices("shape", shape)
    if len(extents) != 2 or np.any(extents < 1):
        raise ValueError(f"shape must be two positive integers, got {shape}")
    return core.sketch_size(
        check.choice("method", method, METHODS),
        check.integer("k", k),
        check.real("eps", eps),
        *extents.tolist(),
        check.choice("constants", constants, ("practical", "proof")),
    )
