"""Coresets for k-means and projective clustering."""

from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.check import Progress, Seed
from ..._inputs.opening import reading
from ..._results.coreset import Coreset
from ..._results.low_rank import LowRank
from ..._runtime.native import core


def coreset(
    X: Any,
    n_clusters: int,
    dim: int = 0,
    *,
    eps: float | None = None,
    size: int | None = None,
    affine: bool = True,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Coreset:
    """A summary of X on which any `n_clusters` flats of dimension `dim` cost about the same.

    It has fewer columns than X, and fewer rows too if `size` is given.

    Parameters
    ----------
    eps : the relative error in cost that dropping dimensions may cause; 0.2 by default
    size : the number of weighted rows; None keeps them all

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(5000, 40))
    >>> small = rowspan.coreset(X, 3, size=200)
    >>> found = rowspan.kmeans(small.points, 3, sample_weight=small.weights)
    >>> small.lift(found).centers.shape
    (3, 40)
    """
    options: dict[str, Any] = {
        "n_clusters": check.integer("n_clusters", n_clusters),
        "dim": check.integer("dim", dim),
        "affine": check.flag("affine", affine),
        "eps": check.optional(check.real, "eps", eps),
        "size": check.optional(check.integer, "size", size),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        found = core.coreset(x.handle, **options)
        if x.remote and size is None:
            # The core left the points on the workers, so they become a lazy Dask array.
            basis = found["basis"]
            projection = LowRank(basis, np.zeros(len(basis)), np.zeros_like(basis[0]), 0.0, 0.0)
            found |= {
                "points": x.map(projection._coordinates, (len(basis),)),
                "weights": x.data.weights(),
            }
    return Coreset(**options, **found)
