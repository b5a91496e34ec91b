"""Row and column subset selection, and the CUR decomposition."""

from collections.abc import Sequence
from typing import Any

from .._arguments import check
from .._arguments.check import Array, Progress, Seed
from .._inputs.opening import reading
from .._results.selection import CUR, Selection
from .._runtime.native import core
from .._runtime.warnings import warn

METHODS = ("greedy", "adaptive", "volume", "norm", "leverage")
# A selection with a relative error below this is taken to span all of X.
_NEGLIGIBLE_ERROR = 1e-5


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
        "seed": check.seed(arguments["random_state"]),
    }
    with reading(X, arguments["n_threads"], arguments["progress"], arguments["sample_weight"]) as x:
        found = Selection(**core.select(x.handle, **options))
    if len(found.basis) < len(found.indices) and found.error <= _NEGLIGIBLE_ERROR * found.total:
        warn(f"{len(found.indices)} {noun} were selected, but X has rank {len(found.basis)}")
    if not found.exact:
        warn("there are too many subsets to enumerate, so a Metropolis chain drew this sample")
    return found


def select_rows(
    X: Any,
    size: int | None = None,
    *,
    method: str = "greedy",
    p: float = 2,
    rounds: int | None = None,
    start: Sequence[int] | Array | None = None,
    tol: float | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Rows whose span is close to all the rows of X, by the sum of distance**p.

    Parameters
    ----------
    size : the number of rows, including those of `start`
    method : "greedy", "adaptive", "volume", "norm" or "leverage"
    rounds : for "adaptive": draw in this many batches, not one row at a time
    start : rows that are chosen already
    tol : stop once the error is this fraction of the total

    Examples
    --------
    >>> import rowspan
    >>> rowspan.select_rows([[1, 1], [2, 0], [0, 2]], 1).indices
    array([0])
    """
    return _select("rows", X, locals())


def select_columns(
    X: Any,
    size: int | None = None,
    *,
    method: str = "greedy",
    p: float = 2,
    rounds: int | None = None,
    start: Sequence[int] | Array | None = None,
    tol: float | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """`select_rows` on the transpose. `sample_weight` still applies to the rows of X."""
    return _select("columns", X, locals())


def spanning_rows(
    X: Any,
    k: int,
    *,
    eps: float,
    p: float = 2,
    n_subspaces: int = 1,
    size: int | None = None,
    sample_weight: Any = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Selection:
    """Rows whose span contains `n_subspaces` rank-k subspaces within 1 + eps of the best cost."""
    options = {
        "k": check.integer("k", k),
        "eps": check.real("eps", eps),
        "p": check.real("p", p),
        "n_subspaces": check.integer("n_subspaces", n_subspaces),
        "size": check.optional(check.integer, "size", size),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight) as x:
        found = Selection(**core.spanning_rows(x.handle, **options))
    return found


def _rows_from_core(rows: Any) -> Any:
    if not isinstance(rows, tuple):
        return rows
    from scipy.sparse import csr_array

    return csr_array(*rows)


def cur(
    X: Any,
    n_rows: int,
    n_columns: int,
    *,
    method: str = "greedy",
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> CUR:
    """Approximates X by ``C @ U @ R``, from its own columns and rows. They stay sparse if X is."""
    options = {
        "n_rows": check.integer("n_rows", n_rows),
        "n_columns": check.integer("n_columns", n_columns),
        "method": check.choice("method", method, METHODS),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress) as x:
        found = core.cur(x.handle, **options)
    found |= {name: _rows_from_core(found[name]) for name in "CR"}
    return CUR(**found)
