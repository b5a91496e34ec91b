"""k-means."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.arrays import as_block, converted
from ..._arguments.check import Data, Progress, Seed
from ..._arguments.column_rules import column_options
from ..._inputs.opening import reading
from ..._results.flats import METRICS, Flats
from ..._results.sketch import METHODS as SKETCHES
from ..._results.sketch import SketchMethod
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from .found import flats_of, warn_of_step_limit

MAX_ITER = 300
_MIN_FLOAT32_TOL = 1e-6  # a smaller relative decrease of the cost needs float64


def kmeans_options(
    n_clusters: int,
    *,
    metric: str,
    n_init: int | str,
    init: Any,
    max_iter: int,
    tol: float | None,
    random_state: Seed,
    sketch: str | None = "auto",
    sketch_size: int | None = None,
    scale: bool = False,
    missing: str | None = None,
    max_size: int | None = None,
    min_size: int | None = None,
) -> dict[str, Any]:
    """Checks the arguments of `kmeans`, and converts them for the core."""
    if missing == "fit":
        raise ValueError('missing="fit" applies only to svd; kmeans takes "mean"')
    sketches = sketch not in (None, False, "none")
    named = sketches and sketch != "auto"
    return column_options(scale, missing) | {
        "metric": check.choice("metric", metric, METRICS),
        "n_clusters": check.integer("n_clusters", n_clusters),
        "sketches": sketches,
        "sketch": check.choice("sketch", sketch, (*SKETCHES, "auto")) if named else None,
        "sketch_size": check.optional(check.integer, "sketch_size", sketch_size),
        "n_init": check.runs(n_init, 1),
        "init": None if init is None else converted(as_block(init, "init"), np.float64, False),
        "max_iter": check.integer("max_iter", max_iter),
        "tol": check.optional(check.real, "tol", tol),
        "max_size": check.optional(check.integer, "max_size", max_size),
        "min_size": check.optional(check.integer, "min_size", min_size),
        "seed": check.seed(random_state),
    }


@documented
def kmeans(
    X: Data,
    n_clusters: int,
    *,
    metric: Literal["euclidean", "cosine"] = "euclidean",
    scale: bool = False,
    missing: Literal["error", "mean"] | None = None,
    sketch: Literal["auto"] | SketchMethod | None = "auto",
    n_init: int | Literal["auto"] = 1,
    init: ArrayLike | None = None,
    sketch_size: int | None = None,
    max_iter: int = MAX_ITER,
    tol: float | None = None,
    max_size: int | None = None,
    min_size: int | None = None,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Cluster the rows by k-means.

    It seeks the centres with the least sum of squared distances. Most of the search runs on a
    sample and on a sketch of the columns [1]_. The labels and the cost are exact for the returned
    centres.

    Parameters
    ----------
    $X
    $n_clusters
    $metric
    $scale
    $kmeans.missing
    $kmeans.sketch
    $kmeans.n_init
    $kmeans.init
    sketch_size : int, optional
        The sketch's number of columns. By default it follows from `n_clusters` and the spectrum.
    $kmeans.max_iter
    $kmeans.tol
    $max_size
    $min_size
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Flats
        The `centers`, `labels`, `sizes` and `cost`.

    Raises
    ------
    ValueError
        If X has too few rows or a value that is not allowed, or the limits on sizes cannot be met.

    Warns
    -----
    ConvergenceWarning
        If the default `max_iter` ends the fit, or some cluster is left empty.

    See Also
    --------
    KMeans : The same as a scikit-learn estimator.
    choose_k : Chooses the number of clusters.
    StreamingKMeans : For rows that can be read only once.

    References
    ----------
    .. [1] Cohen, Elder, Musco, Musco and Persu (2015), "Dimensionality Reduction for k-Means
       Clustering and Low Rank Approximation".

    Examples
    --------
    >>> import rowspan
    >>> rowspan.kmeans([[0], [2], [10], [12]], 2).cost
    4.0
    """
    options = kmeans_options(
        n_clusters,
        metric=metric,
        n_init=n_init,
        init=init,
        max_iter=max_iter,
        tol=tol,
        random_state=random_state,
        sketch=sketch,
        sketch_size=sketch_size,
        scale=scale,
        missing=missing,
        max_size=max_size,
        min_size=min_size,
    )
    allow_float32 = tol is None or tol >= _MIN_FLOAT32_TOL
    with reading(
        X,
        n_threads,
        progress,
        sample_weight,
        allow_float32=allow_float32,
        allow_nan=missing == "mean",
    ) as x:
        flats = flats_of(x, core.kmeans(x.handle, **options) | {"metric": metric})
    return warn_of_step_limit(flats, max_iter, MAX_ITER)
