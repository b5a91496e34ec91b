"""Rows that stand for the others: the farthest ones, and a kernel's landmarks."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._arguments import check
from .._arguments.arrays import rows_from_core
from .._arguments.check import Array, Data, Progress, Seed
from .._arguments.kernels import KernelLike, PythonKernel, kernel_for_core, parameters_of
from .._inputs.blocks import rows_at
from .._inputs.opening import Input, reading
from .._results.flats import METRICS
from .._results.landmarks import Landmarks
from .._results.selection import FarthestRows
from .._runtime.docstrings import documented
from .._runtime.native import core
from .._runtime.warnings import ConvergenceWarning, warn

_ROUNDING_ERROR = 1e-4  # an error under this may be the rounding of float32


@documented
def farthest_rows(
    X: Data,
    size: int | None = None,
    *,
    start: int | Sequence[int] | Array | None = None,
    radius: float | None = None,
    metric: Literal["euclidean", "cosine"] = "euclidean",
    n_threads: int | None = None,
    progress: Progress = None,
) -> FarthestRows:
    """Pick rows that cover X, each the farthest from those before it.

    This is the greedy k-centre of [1]_, also known as farthest-point sampling, the Kennard-Stone
    algorithm, or PatchCore's coreset. The picks are those of the plain loop, apart from ties, but
    one pass over X serves many of them. The radius is at most twice the least possible.

    Parameters
    ----------
    $X
    size : int, optional
        The number of picks, including those of `start`. Give this, `radius` or both.
    start : int or sequence of int, optional
        Rows that are picked already. By default, the row that is farthest from the mean.
    radius : float, optional
        Stop once every row is within this distance of a pick.
    metric : {"euclidean", "cosine"}, default="euclidean"
        With "cosine", a distance is 1 - cosine. A row of zeros has no direction, so it is never
        picked, and does not count in `radii`.
    $n_threads
    $progress

    Returns
    -------
    FarthestRows
        The picks, the radius after each, and each row's nearest pick.

    Raises
    ------
    ValueError
        If `size` is above n, `start` repeats a row or is out of range, or X is not finite.

    Warns
    -----
    ConvergenceWarning
        If `size` picks do not reach `radius`.

    See Also
    --------
    select_rows : Rows whose span is close to all the others.
    Flats.medoids : Typical rows, where the farthest ones are extreme.

    References
    ----------
    .. [1] Gonzalez (1985), "Clustering to Minimize the Maximum Intercluster Distance".

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.farthest_rows([[0], [1], [4], [10]], 3)
    >>> found.indices, found.radii, found.labels
    (array([3, 0, 2]), array([10.,  4.,  1.]), array([1, 1, 2, 0]))
    """
    options = {
        "size": check.optional(check.integer, "size", size),
        "start": check.indices("start", () if start is None else start).tolist(),
        "radius": check.optional(check.real, "radius", radius),
        "metric": check.choice("metric", metric, METRICS),
    }
    with reading(X, n_threads, progress, allow_float32=True) as x:
        found = FarthestRows(**core.farthest_rows(x.handle, **options))
    if radius is not None and found.radii[-1] > radius and len(found.indices) == size:
        warn(
            f"size={size} picks leave a radius of {found.radii[-1]:.6g}, which is above "
            f"radius={radius}; raise size, or leave it out",
            ConvergenceWarning,
        )
    return found


def _uniform_landmarks(x: Input, kernel: PythonKernel, size: int, seed: int) -> dict[str, Any]:
    """An indefinite kernel has no distances to draw by."""
    indices = np.sort(np.random.default_rng(seed).choice(x.handle.shape[0], size, replace=False))
    rows = rows_at(x.rows, indices)
    values, vectors = np.linalg.eigh(kernel.entries(rows, rows, indices).astype(float))
    kept = abs(values) > size * np.finfo(x.dtype).eps * abs(values).max()
    normalization = np.zeros((size, size), x.dtype)
    normalization[: kept.sum()] = (vectors[:, kept] / np.sqrt(abs(values[kept]))).T
    found = {"indices": indices, "rows": rows, "normalization": normalization}
    return found | {"rank": int(kept.sum()), "error": np.nan}


@documented
def nystroem(
    X: Data,
    size: int,
    *,
    kernel: KernelLike = "rbf",
    gamma: float | None = None,
    coef0: float | None = None,
    degree: float | None = None,
    kernel_params: Mapping[str, Any] | None = None,
    tol: float | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Landmarks:
    """Draw landmarks for the Nyström approximation of a kernel.

    Each is drawn by its squared distance, in the kernel's space, to the span of those before it
    [1]_. So rare groups of rows get landmarks, and repeated rows waste none. Of more than 32,768
    rows, or 4 times `size` if that is more, a sample is used.

    Parameters
    ----------
    $X
    size : int
        The number of landmarks, and of features; at most n.
    $kernel
    $gamma
    $coef0
    $degree
    $kernel_params
    tol : float, optional
        Stop sooner, with fewer features, once at most this fraction of the trace is left.
    $random_state
    $n_jobs
    $n_threads
    $progress

    Returns
    -------
    Landmarks
        Its `transform` gives the features.

    Raises
    ------
    ValueError
        If `size` is above n, or X or the kernel has a value that is not finite.

    Warns
    -----
    ConvergenceWarning
        If `size` landmarks do not reach `tol`.
    UserWarning
        If the kernel is not positive semidefinite, so that no features can reproduce it. The
        landmarks are then uniform, as in scikit-learn.

    See Also
    --------
    Nystroem : The same as a scikit-learn transformer.

    References
    ----------
    .. [1] Epperly, Tropp and Webber (2024), "Embrace Rejection: Kernel Matrix Approximation by
       Accelerated Randomly Pivoted Cholesky".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> found = rowspan.nystroem(X, 500, tol=1e-4, random_state=0)
    >>> len(found.indices) < 150, found.error <= 1e-4
    (True, True)
    """
    parameters = parameters_of(kernel, kernel_params, gamma=gamma, coef0=coef0, degree=degree)
    options = {
        "size": check.integer("size", size),
        "tol": check.optional(check.real, "tol", tol),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress) as x:
        if kernel == "precomputed" and x.handle.shape[0] != x.cols:
            raise ValueError(f"a precomputed kernel must be square, got shape {x.rows.shape}")
        found = core.nystroem(x.handle, kernel_for_core(kernel, parameters, n_jobs), **options)
        found |= x.table_fields | {"rows": rows_from_core(found["rows"])}
        if found.pop("indefinite") or kernel == "additive_chi2":
            warn(
                "the kernel is not positive semidefinite, so no features can reproduce it; the "
                "landmarks are uniform, and its negative eigenvalues count as positive"
            )
            found |= _uniform_landmarks(
                x, PythonKernel(kernel, parameters, n_jobs), size, options["seed"]
            )
    if tol is not None and found["error"] > max(tol, _ROUNDING_ERROR * (found["rank"] < size)):
        warn(
            f"{size} landmarks leave {found['error']:.3g} of the kernel's trace, which is above "
            f"tol={tol}; ask for more",
            ConvergenceWarning,
        )
    stored = {"kernel_params": parameters} if callable(kernel) else parameters
    return Landmarks(**found, kernel=kernel, **stored)
