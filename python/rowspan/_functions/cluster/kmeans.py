"""k-means."""

from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.arrays import as_block, converted
from ..._arguments.check import Progress, Seed
from ..._arguments.column_rules import column_options
from ..._inputs.opening import reading
from ..._results.flats import METRICS, Flats
from ..._results.sketch import METHODS as SKETCHES
from ..._runtime.native import core
from .found import flats_of, warn_of_step_limit

MAX_ITER = 300
_MIN_FLOAT32_TOL = 1e-6  # a smaller relative decrease of the cost needs float64


def kmeans_options(
    n_clusters: int,
    *,
    metric: str,
    n_init: int,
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
    sketches = sketch not in (None, False, "none")
    named = sketches and sketch != "auto"
    return column_options(scale, missing) | {
        "metric": check.choice("metric", metric, METRICS),
        "n_clusters": check.integer("n_clusters", n_clusters),
        "sketches": sketches,
        "sketch": check.choice("sketch", sketch, (*SKETCHES, "auto")) if named else None,
        "sketch_size": check.optional(check.integer, "sketch_size", sketch_size),
        "n_init": check.integer("n_init", n_init),
        "init": None if init is None else converted(as_block(init, "init"), np.float64, False),
        "max_iter": check.integer("max_iter", max_iter),
        "tol": check.optional(check.real, "tol", tol),
        "max_size": check.optional(check.integer, "max_size", max_size),
        "min_size": check.optional(check.integer, "min_size", min_size),
        "seed": check.seed(random_state),
    }


def kmeans(
    X: Any,
    n_clusters: int,
    *,
    metric: str = "euclidean",
    scale: bool = False,
    missing: str | None = None,
    sketch: str | None = "auto",
    n_init: int = 1,
    init: Any = None,
    sketch_size: int | None = None,
    max_iter: int = MAX_ITER,
    tol: float | None = None,
    max_size: int | None = None,
    min_size: int | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """k-means clustering: seeks the centres with the least sum of squared distances.

    Parameters
    ----------
    metric : "cosine" treats rows as unit vectors, and minimises the sum of 1 - cosine
    scale : divide each column by its standard deviation; `centers` and `init` keep X's units
    missing : "mean" reads a NaN as its column's mean; by default it is an error
    sketch : "auto", a method of `rowspan.sketch`, or None to work on the data throughout
    n_init : the number of runs, of which the best is kept
    init : (n_clusters, d) starting centres
    sketch_size : the sketch's number of columns; chosen automatically by default
    tol : stop when a step would lower the cost by less than this fraction; a smaller value takes
        longer and gives a lower cost
    max_size, min_size : the most and the fewest rows that a cluster may have, whatever their
        weights. `labels`, `sizes` and `cost` are then those of an assignment within these limits;
        `predict` still gives the nearest centre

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
