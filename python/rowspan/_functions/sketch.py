"""Random projections, and sketches that preserve the cost of every rank-k projection."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check
from .._arguments.check import Array, Data, Progress, Seed
from .._inputs.opening import Input, reading
from .._results.low_rank import LowRank
from .._results.sketch import (
    BASIS,
    BASIS_METHODS,
    COLUMNS,
    METHODS,
    PROJECTIONS,
    Projection,
    Sketch,
    SketchMethod,
)
from .._runtime.docstrings import documented
from .._runtime.native import core


@documented
def project(
    X: Data,
    size: int,
    *,
    method: Projection = "osnap",
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Array:
    """Multiply X by a random d x size matrix, in one pass.

    Squared norms and distances are preserved in expectation [1]_. An integer seed gives the same
    matrix for any block of rows, on any machine.

    Parameters
    ----------
    $X
    size : int
        The number of columns of the result.
    $projection.method
    $random_state
    $n_threads
    $progress

    Returns
    -------
    ndarray or Dask array of shape (n, size)
        The projected rows.

    $fit.errors

    See Also
    --------
    RandomProjection : The same as a scikit-learn transformer.
    sketch : Chooses the size, and has smaller sketches that depend on X.

    References
    ----------
    .. [1] Boutsidis, Zouzias, Mahoney and Drineas (2015), "Randomized Dimensionality Reduction for
       k-means Clustering".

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


@documented
def sketch(
    X: Data,
    k: int,
    *,
    eps: float | None = None,
    size: int | None = None,
    method: SketchMethod | LowRank = "approx_svd",
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Sketch:
    """Reduce the columns, and preserve the cost of every rank-k projection.

    The k-means cost of any partition into k clusters is such a cost [1]_, so the sketch can be
    clustered in place of X.

    Parameters
    ----------
    $X
    k : int
        The rank, or the number of clusters.
    eps : float, optional
        The relative error allowed in a cost, which is a sum of squares. The default is 1/3.
    size : int, optional
        The number of columns, in place of the number that `eps` needs.
    method : str or LowRank, default="approx_svd"
        "svd", "approx_svd" and "nonoblivious" project on directions of X, and need the fewest
        columns. "leverage", "residual_leverage" and "bss" choose and reweight its own columns. It
        may also be a method of `project`, or a fit of X.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Sketch
        Its `data` is the narrow matrix.

    $fit.errors

    See Also
    --------
    sketch_size : The number of columns that a method needs.
    coreset : Fewer rows too.

    References
    ----------
    .. [1] Cohen, Elder, Musco, Musco and Persu (2015), "Dimensionality Reduction for k-Means
       Clustering and Low Rank Approximation".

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
    method: SketchMethod,
    k: int,
    eps: float,
    *,
    shape: tuple[int, int],
    constants: Literal["practical", "proof"] = "practical",
) -> int:
    """Compute how many columns a sketch needs.

    Parameters
    ----------
    method : str
        A method of `sketch`.
    k : int
        The rank, or the number of clusters.
    eps : float
        The relative error allowed in a cost.
    shape : pair of int
        The shape of X.
    constants : {"practical", "proof"}, default="practical"
        The size that is enough in practice, or the far larger one of the proofs in [1]_.

    Returns
    -------
    int
        The number of columns.

    Raises
    ------
    ValueError
        If an argument is out of range, or no proof states a size for the method.

    See Also
    --------
    sketch : Makes one.

    References
    ----------
    .. [1] Cohen, Elder, Musco, Musco and Persu (2015), "Dimensionality Reduction for k-Means
       Clustering and Low Rank Approximation".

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
