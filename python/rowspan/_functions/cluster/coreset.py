"""Coresets for k-means and projective clustering."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.check import Data, Progress, Seed
from ..._inputs.opening import reading
from ..._results.coreset import Coreset
from ..._results.low_rank import LowRank
from ..._runtime.docstrings import documented
from ..._runtime.native import core


@documented
def coreset(
    X: Data,
    n_clusters: int,
    dim: int = 0,
    *,
    eps: float | None = None,
    size: int | None = None,
    affine: bool = True,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Coreset:
    """Summarise X by weighted points on which any clustering costs about the same.

    The rows are projected on their leading directions [1]_. With `size` they are sampled too, and a
    row that could matter much to some clustering is likely to be kept.

    Parameters
    ----------
    $X
    n_clusters : int
        The number of flats whose cost is preserved.
    dim : int, default=0
        Their dimension; 0 for k-means.
    eps : float, optional
        The relative error in a cost that the projection may cause. The default is 0.2. With `size`
        and no `eps`, rows keep all their columns where projecting them would save little.
    size : int, optional
        The number of rows to sample. By default, all are kept.
    affine : bool, default=True
        False if the flats pass through the origin.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Coreset
        Its `points` and `weights` can be clustered in place of X.

    $fit.errors

    See Also
    --------
    sketch : Fewer columns, for costs of partitions of the same rows.

    References
    ----------
    .. [1] Pratap and Sen (2018), "Faster Coreset Construction for Projective Clustering via
       Low-Rank Approximation".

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
