"""Row and column subset selection, and the CUR decomposition."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from .._arguments import check
from .._arguments.arrays import rows_from_core
from .._arguments.check import Array, Data, Progress, Seed
from .._inputs.opening import Input, reading
from .._results.selection import CUR, Selection
from .._runtime.docstrings import documented
from .._runtime.native import core
from .._runtime.warnings import ConvergenceWarning, warn

SelectMethod: TypeAlias = Literal["greedy", "adaptive", "volume", "norm", "leverage", "pivoted"]
METHODS: tuple[str, ...] = get_args(SelectMethod)
# A selection with a relative error below this is taken to span all of X.
_NEGLIGIBLE_ERROR = 1e-5
_FEW = 3  # if the column means alone meet `tol`, a selection stops within this many


def _warn_about_tol(found: Selection, noun: str, x: Input, options: dict[str, Any]) -> None:
    tol, count = options["tol"], len(found.indices)
    if found.error > max(tol, _NEGLIGIBLE_ERROR ** options["p"]) * found.total:
        warn(
            f"{count} {noun} leave {found.error / found.total:.3g} of the total, which is above "
            f"tol={tol}; raise size, or leave it out",
            ConvergenceWarning,
        )
    elif count <= _FEW and options["p"] == 2 and not (options["center"] or options["scale"]):
        variation = core.statistics(x.handle, True)[1]
        if 0 < tol * variation < found.error and variation <= tol * found.total:
            warn(
                f"the column means alone meet tol={tol}, so these {noun} need not explain how X "
                "varies; give center=True"
            )


def _select(noun: str, X: Any, arguments: dict[str, Any]) -> Selection:
    """Selects "rows" or "columns". `arguments` holds the public function's arguments by name."""
    start = () if arguments["start"] is None else arguments["start"]
    options = {
        "columns": noun == "columns",
        "size": check.optional(check.integer, "size", arguments["size"]),
        "method": check.choice("method", arguments["method"], METHODS),
        "p": check.real("p", arguments["p"]),
        "rounds": check.optional(check.integer, "rounds", arguments["rounds"]),
        "start": check.indices("start", start).tolist(),
        "tol": check.optional(check.real, "tol", arguments["tol"]),
        "center": check.flag("center", arguments["center"]),
        "scale": check.flag("scale", arguments["scale"]),
        "seed": check.seed(arguments["random_state"]),
    }
    with reading(X, arguments["n_threads"], arguments["progress"], arguments["sample_weight"]) as x:
        found = Selection(**core.select(x.handle, **options), **x.table_fields)
        if options["tol"] is not None:
            _warn_about_tol(found, noun, x, options)
    if len(found.basis) < len(found.indices) and found.error <= _NEGLIGIBLE_ERROR * found.total:
        warn(f"{len(found.indices)} {noun} were selected, but X has rank {len(found.basis)}")
    if not found.exact:
        warn("there are too many subsets to enumerate, so a Metropolis chain drew this sample")
    return found


@documented
def select_rows(
    X: Data,
    size: int | None = None,
    *,
    method: SelectMethod = "greedy",
    p: float = 2,
    rounds: int | None = None,
    start: Sequence[int] | Array | None = None,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Select rows whose span is close to all the rows of X.

    The error is the sum, over the rows, of distance**p to that span. The methods follow [1]_ and
    [2]_.

    Parameters
    ----------
    $X
    $selection.parameters
    $center
    $scale
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Selection
        The positions and their error. Its `coefficients` gives the interpolative decomposition.

    $selection.errors

    See Also
    --------
    select_columns : The same for columns.
    farthest_rows : Rows that are themselves close to all the others.

    References
    ----------
    .. [1] Rademacher, Vempala and Wang (2005), "Matrix Approximation and Projective Clustering via
       Iterative Sampling".
    .. [2] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

    Examples
    --------
    >>> import rowspan
    >>> rowspan.select_rows([[1, 1], [2, 0], [0, 2]], 1).indices
    array([0])
    """
    return _select("rows", X, locals())


@documented
def select_columns(
    X: Data,
    size: int | None = None,
    *,
    method: SelectMethod = "greedy",
    p: float = 2,
    rounds: int | None = None,
    start: Sequence[int] | Array | None = None,
    tol: float | None = None,
    center: bool = False,
    scale: bool = False,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Select columns whose span is close to all the columns of X.

    This is `select_rows` on the transpose [1]_, but `center`, `scale` and `sample_weight` keep
    their meaning for X itself.

    Parameters
    ----------
    $X
    $selection.parameters
    $center
    $scale
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Selection
        The positions and their error. Its `coefficients` gives the interpolative decomposition.

    $selection.errors

    See Also
    --------
    FeatureSelector : The same as a scikit-learn transformer.
    cur : Selects rows too.

    References
    ----------
    .. [1] Rademacher, Vempala and Wang (2005), "Matrix Approximation and Projective Clustering via
       Iterative Sampling".

    Examples
    --------
    >>> import rowspan
    >>> X = [[2020, 1, 0], [2020, 5, 1], [2020, 9, 0]]
    >>> rowspan.select_columns(X, 1, center=True).indices
    array([1])
    """
    return _select("columns", X, locals())


@documented
def spanning_rows(
    X: Data,
    k: int,
    *,
    eps: float,
    p: float = 2,
    n_subspaces: int = 1,
    size: int | None = None,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Select rows whose span contains a nearly optimal subspace, or several.

    A search for the best subspaces can then be made inside that span [1]_.

    Parameters
    ----------
    $X
    k : int
        The dimension of each subspace.
    eps : float
        Aim for a cost of at most 1 + eps times the least possible.
    $p
    n_subspaces : int, default=1
        More than one, for projective clustering.
    size : int, optional
        The most rows to select. The default grows as ``n_subspaces * k / eps``, which is enough in
        practice and is far fewer than the proof needs.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Selection
        The rows. Its `error` is that of their whole span.

    Raises
    ------
    ValueError
        If k is above min(n, d), or X is not finite.

    See Also
    --------
    fit_subspace : Finds the subspace itself.

    References
    ----------
    .. [1] Deshpande and Varadarajan (2007), "Sampling-Based Dimension Reduction for Subspace
       Approximation".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(500, 100))
    >>> len(rowspan.spanning_rows(X, 1, eps=0.5).indices)
    10
    """
    options = {
        "k": check.integer("k", k),
        "eps": check.real("eps", eps),
        "p": check.real("p", p),
        "n_subspaces": check.integer("n_subspaces", n_subspaces),
        "size": check.optional(check.integer, "size", size),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        found = Selection(**core.spanning_rows(x.handle, **options), **x.table_fields)
    return found


@documented
def cur(
    X: Data,
    n_rows: int,
    n_columns: int,
    *,
    method: SelectMethod = "greedy",
    center: bool = False,
    scale: bool = False,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> CUR:
    """Approximate X by ``C @ U @ R``, from some of its own columns and rows.

    C and R keep the meaning of X's entries, and stay sparse if X is [1]_. U is the best for them.

    Parameters
    ----------
    $X
    n_rows : int
        The number of rows in R.
    n_columns : int
        The number of columns in C.
    method : {"greedy", "adaptive", "volume", "norm", "leverage", "pivoted"}, default="greedy"
        How both are selected, as in `select_rows`.
    $center
    $scale
    $random_state
    $n_threads
    $progress

    Returns
    -------
    CUR
        The three factors, the positions and the error.

    Raises
    ------
    ValueError
        If X has too few rows or columns, or is not finite.

    See Also
    --------
    Selection.coefficients : The interpolative decomposition, from rows or columns alone.

    References
    ----------
    .. [1] Mahoney and Drineas (2009), "CUR Matrix Decompositions for Improved Data Analysis".

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.cur([[3, 0], [0, 4]], 1, 1)
    >>> found.C @ found.U @ found.R
    array([[0., 0.],
           [0., 4.]])
    """
    options = {
        "n_rows": check.integer("n_rows", n_rows),
        "n_columns": check.integer("n_columns", n_columns),
        "method": check.choice("method", method, METHODS),
        "center": check.flag("center", center),
        "scale": check.flag("scale", scale),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress) as x:
        found = core.cur(x.handle, **options)
    found |= {name: rows_from_core(found[name]) for name in "CR"}
    return CUR(**found)
