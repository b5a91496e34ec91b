"""The codebooks of a product quantiser."""

from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.check import Data, Progress, Seed
from ..._arguments.column_rules import cast_results
from ..._inputs.opening import reading
from ..._results.codebooks import Codebooks
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from .found import warn_of_step_limit
from .kmeans import MAX_ITER


@documented
def codebooks(
    X: Data,
    n_codebooks: int,
    n_clusters: int = 256,
    *,
    max_iter: int = MAX_ITER,
    tol: float | None = None,
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
) -> Codebooks:
    """Train a product quantiser: cut the columns into equal groups, and fit k-means to each.

    The centres are fitted to a sample of the rows, and checked on all of them. See [1]_.

    Parameters
    ----------
    $X
    n_codebooks : int
        The number of groups of consecutive columns. It must divide d.
    n_clusters : int, default=256
        The centres in each codebook: at most n, and at most 65,536.
    $kmeans.max_iter
    tol : float, optional
        Each k-means stops when a step would lower its cost by less than this fraction.
    $sample_weight
    $random_state
    $n_threads
    $progress

    Returns
    -------
    Codebooks
        The centres, and the cost on all the rows. A group with fewer distinct rows than
        `n_clusters` repeats some centres.

    Raises
    ------
    ValueError
        If `n_codebooks` does not divide d, or X has too few rows or a value that is not finite.

    Warns
    -----
    ConvergenceWarning
        If a codebook reaches the default `max_iter`.

    See Also
    --------
    kmeans : One set of centres for all the columns.

    References
    ----------
    .. [1] Jégou, Douze and Schmid (2011), "Product Quantization for Nearest Neighbor Search".

    Examples
    --------
    >>> import rowspan
    >>> X = [[0, 5], [2, 5], [10, 7], [10, 5]]
    >>> books = rowspan.codebooks(X, 2, 2)
    >>> books.cost
    2.0
    >>> books.decode(books.encode(X[:1]))
    array([[1., 5.]])
    """
    options = {
        "n_codebooks": check.integer("n_codebooks", n_codebooks),
        "n_clusters": check.integer("n_clusters", n_clusters),
        "max_iter": check.integer("max_iter", max_iter),
        "tol": check.optional(check.real, "tol", tol),
        "seed": check.seed(random_state),
    }
    with reading(X, n_threads, progress, sample_weight, allow_float32=True) as x:
        found = cast_results(core.codebooks(x.handle, **options), x.dtype)
        books = Codebooks(**found, **x.table_fields)
    return warn_of_step_limit(books, max_iter, MAX_ITER)
