"""Robust subspaces and projective clustering."""

import time
from typing import Any, Literal

from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.check import Data, Progress, Seed
from ..._inputs.opening import reading
from ..._results.flats import Flats
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from ..._runtime.warnings import ConvergenceWarning, warn
from .found import flats_of, warn_of_step_limit

STARTS = ("auto", "graph", "seeds")
MAX_ITER = 100


@documented
def fit_subspace(
    X: Data,
    k: int,
    *,
    p: float = 1,
    affine: bool = False,
    max_iter: int = MAX_ITER,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Fit one subspace with the least sum of distance**p.

    With p = 1, a distant row counts by its distance, and not by its square [1]_. That resists many
    moderate outliers, but not one extreme value: a single cell of -9999 can still turn the subspace
    towards itself. For such rows use `svd` with `trim`.

    Parameters
    ----------
    $X
    k : int
        The dimension of the subspace, at most min(n, d).
    $robust.p
    $affine
    $flats.max_iter
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Flats
        One flat. Its basis is ``bases[0]``.

    Raises
    ------
    ValueError
        If k is above min(n, d), or X is not finite.

    Warns
    -----
    ConvergenceWarning
        If the default `max_iter` ends the fit.

    See Also
    --------
    svd : With `trim`, withstands a fraction of arbitrary rows.
    RobustSubspace : The same as a scikit-learn estimator.

    References
    ----------
    .. [1] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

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


@documented
def projective_clustering(
    X: Data,
    n_clusters: int,
    dim: int,
    *,
    affine: bool = False,
    p: float = 2,
    max_distance: float | None = None,
    init: Literal["auto", "graph", "seeds"] | ArrayLike | Flats = "auto",
    n_init: int | Literal["auto"] = "auto",
    max_iter: int = MAX_ITER,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Cluster the rows around lines, planes or higher flats.

    A flat is a linear or affine subspace. The cost is the sum, over the rows, of distance**p to the
    nearest one [1]_. The result is a local minimum.

    Parameters
    ----------
    $X
    $n_clusters
    $dim
    $affine
    $p
    $max_distance
    $flats.init
    $flats.n_init
    $flats.max_iter
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Flats
        Their `centers` and `bases`, the `labels` and the `cost`.

    Raises
    ------
    ValueError
        If X has too few rows or columns or is not finite, or `init` does not match it.

    Warns
    -----
    ConvergenceWarning
        If the default `max_iter` ends the fit, or some cluster is left empty.

    See Also
    --------
    ProjectiveClustering : The same as a scikit-learn estimator.
    projective_ptas : With a proof of quality, for small problems.

    References
    ----------
    .. [1] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

    Examples
    --------
    >>> import rowspan
    >>> X = [[1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]]
    >>> lines = rowspan.projective_clustering([*X, [5, 7]], 2, 1, max_distance=0.1, random_state=0)
    >>> lines.sizes, lines.labels[-1].item()
    (array([3., 3.]), -1)
    """
    options = (
        _flats_options(n_clusters, dim, affine)
        | _init_options(init)
        | {
            "p": check.real("p", p),
            "max_distance": check.optional(check.real, "max_distance", max_distance),
            "n_init": check.runs(n_init),
            "max_iter": check.integer("max_iter", max_iter),
            "seed": check.seed(random_state),
        }
    )
    with reading(X, n_threads, progress, sample_weight) as x:
        flats = flats_of(x, core.projective_clustering(x.handle, **options))
    return warn_of_step_limit(flats, max_iter, MAX_ITER)


@documented
def projective_ptas(
    X: Data,
    n_clusters: int,
    dim: int,
    *,
    eps: float,
    affine: bool = False,
    bound: float | None = None,
    max_seconds: float = 60,
    n_init: int | Literal["auto"] | None = None,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Flats:
    """Find flats with a proof that their cost is within 1 + eps of the least possible.

    The time is exponential in ``n_clusters * dim * d``, so this is for small problems [1]_. The
    cost is the sum of squared distances.

    Parameters
    ----------
    $X
    $n_clusters
    $dim
    eps : float
        The factor to prove is 1 + eps.
    $affine
    bound : float, optional
        An upper bound on the least cost. By default a local search finds one.
    max_seconds : float, default=60
        After this time, return the best flats so far.
    n_init : int or "auto", optional
        The number of runs of that local search. By default, more for smaller problems.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Flats
        With `certified`, `lower_bound` and `proof`.

    Raises
    ------
    ValueError
        If X has too few rows or columns, or is not finite.

    Warns
    -----
    ConvergenceWarning
        If the result is not certified. The message says how far the search got.

    See Also
    --------
    projective_clustering : Far faster, with no proof.

    References
    ----------
    .. [1] Rademacher, Vempala and Wang (2005), "Matrix Approximation and Projective Clustering via
       Iterative Sampling".

    Examples
    --------
    >>> import rowspan
    >>> X = [[1, 0], [2, 0], [3, 0], [0, 1], [0, 2], [0, 3]]
    >>> rowspan.projective_ptas([*X, [2, 0.1]], 2, 1, eps=0.25).certified
    True
    """
    options = _flats_options(n_clusters, dim, affine) | {
        "eps": check.real("eps", eps),
        "bound": check.optional(check.real, "bound", bound),
        "n_init": None if n_init is None else check.runs(n_init),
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
