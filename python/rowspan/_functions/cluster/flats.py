"""Robust subspaces and projective clustering."""

import time
from typing import Any

from ..._arguments import check
from ..._arguments.check import Progress, Seed
from ..._inputs.opening import reading
from ..._results.flats import Flats
from ..._runtime.native import core
from ..._runtime.warnings import ConvergenceWarning, warn
from .found import flats_of, warn_of_step_limit

STARTS = ("auto", "graph", "seeds")
MAX_ITER = 100


def fit_subspace(
    X: Any,
    k: int,
    *,
    p: float = 1,
    affine: bool = False,
    max_iter: int = MAX_ITER,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Fits a k-dimensional subspace to minimise the sum of distance**p; p=1 resists outliers.

    Examples
    --------
    >>> import rowspan
    >>> X = [[1, 0], [2, 0], [3, 0], [0, 5]]
    >>> abs(rowspan.fit_subspace(X, 1, random_state=0).bases).round(3)
    array([[[1., 0.]]])
    """
    options = {
        "k": check.integer("k", k),
        "p": check.real("p", p),
        "affine": check.flag("affine", affine),
        "max_iter": check.integer("max_iter", max_iter),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        flats = flats_of(x, core.fit_subspace(x.handle, **options))
    return warn_of_step_limit(flats, max_iter, MAX_ITER)


def _flats_options(n_clusters: int, dim: int, affine: bool) -> dict[str, Any]:
    return {
        "n_clusters": check.integer("n_clusters", n_clusters),
        "dim": check.integer("dim", dim),
        "affine": check.flag("affine", affine),
    }


def _init_options(init: Any) -> dict[str, Any]:
    if isinstance(init, str):
        return {"init": check.choice("init", init, STARTS)}
    if isinstance(init, Flats):
        if init.scales is not None or init.metric != "euclidean":
            raise ValueError("init must be Euclidean flats in unscaled columns")
        return {"init_flats": init}
    if len(labels := check.indices("init", init)) == 0:
        raise ValueError("init has no labels")
    return {"init_labels": labels}


def projective_clustering(
    X: Any,
    n_clusters: int,
    dim: int,
    *,
    affine: bool = False,
    p: float = 2,
    init: Any = "auto",
    n_init: int | str = "auto",
    max_iter: int = MAX_ITER,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Fits `n_clusters` flats (linear or affine subspaces) of dimension `dim`.

    The cost is the sum, over the rows, of distance**p to the nearest flat.

    Parameters
    ----------
    affine : the flats need not pass through the origin; always so for points (dim=0)
    init : "seeds" starts from randomly seeded flats. "graph" only refits the clusters of a
        neighbour graph, and is best when the labels matter more than the cost. "auto" tries both
        for the least cost. A label for each row (-1 for none), or a `Flats`, is only refitted too
    n_init : the number of seeded runs; "auto" makes more for smaller problems
    """
    options = (
        _flats_options(n_clusters, dim, affine)
        | _init_options(init)
        | {
            "p": check.real("p", p),
            "n_init": None if n_init == "auto" else check.integer("n_init", n_init),
            "max_iter": check.integer("max_iter", max_iter),
            "seed": check.seed(random_state),
        }
    )
    with reading(X, n_threads, progress, sample_weight) as x:
        flats = flats_of(x, core.projective_clustering(x.handle, **options))
    return warn_of_step_limit(flats, max_iter, MAX_ITER)


def projective_ptas(
    X: Any,
    n_clusters: int,
    dim: int,
    *,
    eps: float,
    affine: bool = False,
    bound: float | None = None,
    max_seconds: float = 60,
    n_init: int | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Flats with a proof that their cost is within 1 + eps of the optimum, for small problems.

    Parameters
    ----------
    bound : an upper bound on the optimal cost; by default local search finds one
    max_seconds : after this time, return the best so far, with a warning and `certified` False
    n_init : the number of runs of that local search
    """
    options = _flats_options(n_clusters, dim, affine) | {
        "eps": check.real("eps", eps),
        "bound": check.optional(check.real, "bound", bound),
        "n_init": check.optional(check.integer, "n_init", n_init),
        "max_seconds": check.real("max_seconds", max_seconds),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        start = time.perf_counter()  # `monotonic` ticks only every 16 ms on Windows
        found, visited, log10_tuples = core.projective_ptas(x.handle, **options)
        if not found["certified"]:
            cause = (
                f"within max_seconds={max_seconds:g} the search visited {visited} cells of a net "
                f"with about 10^{log10_tuples:.0f} tuples"
                if time.perf_counter() - start >= max_seconds
                else f"its cost of {found['cost']:.6g} is too close to the rounding error of X's "
                "values. The search ran to its end"
            )
            warn(
                f"the result is not certified: {cause}, "
                f"and proved a lower bound of {found['lower_bound']:.6g}",
                ConvergenceWarning,
            )
        return flats_of(x, found)
