"""A replacement for `scipy.sparse.linalg.svds`."""

import numbers
import zlib
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.arrays import computed, is_sparse, working_dtype
from ..._arguments.check import Array, Data, Progress, Seed
from ..._inputs.opening import empty_handle, opened, with_known_shape
from ..._inputs.progress import reporting
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from ..._runtime.warnings import ConvergenceWarning, warn
from .operators import BlockOperator
from .svd import svd

_USE_SCIPY = "use scipy.sparse.linalg.svds for that"
_MAX_PASSES = 300_000
_MIN_ARPACK_PRODUCTS = 20  # one ARPACK iteration makes about max(k, 20) products


def _positive_integer(name: str, value: Any, limit: float, rule: str) -> int:
    if not (isinstance(value, numbers.Real) and value % 1 == 0 and 0 < float(value) <= limit):
        raise ValueError(f"`{name}` must be {rule}, got {value!r}")
    return int(float(value))


def _seed_of(v0: Any, shape: tuple[Any, int]) -> int:
    v0 = np.atleast_1d(v0)
    if v0.dtype.kind != "f":
        raise ValueError(f"`v0` must be of floating data type, got {v0.dtype}")
    if None not in shape and v0.shape not in ((min(shape),), shape[:1]):
        raise ValueError(f"`v0` must have shape {(min(shape),)}, got {v0.shape}")
    return zlib.crc32(v0.tobytes())


@documented
def svds(
    A: Data,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: Literal["LM"] = "LM",
    v0: ArrayLike | None = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | Literal["u", "vh"] = True,
    solver: Literal["arpack", "lobpcg", "propack"] = "arpack",
    rng: Seed | ArrayLike = None,
    options: dict[str, Any] | None = None,
    *,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> "tuple[Array, Array, Array] | Any":
    """Find the k largest singular triplets, with the interface of SciPy's function.

    It uses block Lanczos iteration [1]_, or XᵀX where that is faster.

    Parameters
    ----------
    A : array-like, sparse matrix, frame, path, Source, Dask array or LinearOperator
        The matrix. An operator's `matmat` and `rmatmat` are used if it has them, and otherwise its
        `matvec` and `rmatvec`, on 1-D vectors.
    k : int, default=6
        The number of triplets, at most ``min(A.shape)``.
    ncv : int, optional
        Accepted and ignored.
    tol : float, default=0
        The relative tolerance of the singular values. With 0, the residuals are rounding error.
    which : {"LM"}, default="LM"
        Only the largest values can be found.
    v0 : ndarray, optional
        It sets the seed, in place of `rng`.
    maxiter : int, optional
        Caps the passes at ``maxiter * max(k, 20)``.
    return_singular_vectors : {True, False, "u", "vh"}, default=True
        False returns `s` alone. "u" or "vh" gives None for the other side.
    solver : {"arpack", "lobpcg", "propack"}, default="arpack"
        Accepted and ignored.
    rng : int, Generator or anything else that numpy.random.default_rng takes, optional
        The seed.
    options : dict, optional
        Accepted and ignored.
    random_state : int, Generator or RandomState, optional
        SciPy's earlier name for `rng`.
    $n_threads
    $progress

    Returns
    -------
    U : ndarray of shape (n, k)
        The left singular vectors, as columns.
    s : ndarray of shape (k,)
        The singular values, in ascending order.
    Vt : ndarray of shape (k, d)
        The right singular vectors, as rows.

    Raises
    ------
    ValueError
        If k is out of range, `which` is not "LM", or A is not finite.
    TypeError
        If A is complex.

    Warns
    -----
    ConvergenceWarning
        If `maxiter` ends the iteration, or the answer fails its check against A.

    See Also
    --------
    svd : With centring, scaling, weights, gaps and outliers.

    References
    ----------
    .. [1] Golub and Underwood (1977), "The Block Lanczos Method for Computing Eigenvalues".

    Examples
    --------
    >>> import rowspan
    >>> rowspan.svds([[3, 0, 0], [0, 4, 0], [0, 0, 1]], 2)[1]
    array([3., 4.])
    """
    from scipy.sparse.linalg import aslinearoperator

    check.choice("solver", str(solver).lower(), ("arpack", "lobpcg", "propack"))
    if str(which).upper() != "LM":
        raise ValueError(
            f"`which` must be in ('LM',), got {which!r}. "
            f"rowspan does not find the smallest values; {_USE_SCIPY}"
        )
    if return_singular_vectors not in (True, False, "u", "vh"):
        raise ValueError("`return_singular_vectors` must be in (True, False, 'u', 'vh')")
    if not 0 <= check.real("tol", tol) < np.inf:
        raise ValueError("`tol` must be a non-negative floating point value.")
    is_operator = hasattr(A, "matvec") and not is_sparse(A)
    A = aslinearoperator(A) if is_operator else A
    if getattr(getattr(A, "dtype", None), "kind", "") == "c":
        raise TypeError(f"`A` is complex, and rowspan takes only real values; {_USE_SCIPY}")

    with nullcontext(A) if is_operator else opened(A) as given_rows:
        data = with_known_shape(given_rows)
        extents = [int(extent) for extent in data.shape if isinstance(extent, numbers.Integral)]
        if 0 in extents:
            raise ValueError("`A` must not be empty.")
        k = _positive_integer("k", k, min(extents), "an integer satisfying `0 < k <= min(A.shape)`")
        passes = _MAX_PASSES
        if maxiter is not None:
            steps = _positive_integer("maxiter", maxiter, np.inf, "a positive integer")
            passes = min(steps * max(k, _MIN_ARPACK_PRODUCTS), 2**30)
        given = random_state if rng is None else rng
        seed = check.any_seed(given) if v0 is None else _seed_of(v0, data.shape)
        handle = empty_handle(working_dtype(data.dtype), n_threads)
        if is_operator:
            with reporting(progress, data.shape[0]) as report:
                blocks = BlockOperator(data, working_dtype(data.dtype), report)
                U, s, V, converged = core.operator_triplets(
                    handle, blocks, k, tol, passes, seed, blocks.by_columns
                )
            if not converged:
                warn(
                    "svds stopped without an answer that it could confirm; check that rmatmat is "
                    "the transpose of matmat and that both are as precise as the dtype, or raise "
                    "maxiter or tol",
                    ConvergenceWarning,
                )
        else:
            # As the C++ svds(Matrix), but through `svd`, which reads every kind of input and warns.
            rtol = core.rtol_for(tol)
            fit = svd(
                data,
                k,
                rtol=rtol,
                max_passes=passes,
                random_state=seed,
                n_threads=n_threads,
                progress=progress,
            )
            image = computed(fit.transform(data, n_threads=n_threads))
            U, s, V, _ = core.triplets_in_span(handle, image, fit.components.T)
    s = s[::-1].astype(U.dtype)
    if not return_singular_vectors:
        return s
    return (
        None if return_singular_vectors == "vh" else U[:, ::-1],
        s,
        None if return_singular_vectors == "u" else V.T[::-1],
    )
