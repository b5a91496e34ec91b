"""Chooses the rank by cross-validation."""

from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import ArrayLike

from ..._arguments import check
from ..._arguments.check import Data, Progress, Seed
from ..._results.choices import RankChoice
from ..._runtime.docstrings import documented
from ..._runtime.native import core
from ..._runtime.warnings import warn
from .svd import low_rank_of, reading_for, svd_options

# In the order of the core's RankDoubt.
_DOUBTS = (
    None,
    "no component predicts an entry from the others of its row, as in pure noise",
    "the best, {k}, is the highest that was tried, so try higher ones",
    "the best, {k}, is the lowest that was tried, so try lower ones",
    "one of the {k} components describes only a few rows, which may be outliers; try trim",
)


@documented
def choose_rank(
    X: Data,
    ks: Iterable[int],
    *,
    missing: Literal["error", "fit", "mean"] | None = "fit",
    sample_weight: ArrayLike | None = None,
    random_state: Seed = None,
    n_threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> RankChoice:
    """Choose the number of components by cross-validation on held-out entries.

    Each entry of a row that was left out of the fit is predicted from that row's other entries.
    The choice is the lowest rank that no higher one clearly improves on [1]_. It uses at most
    10,000 of the rows, and the chosen rank is then fitted to them all.

    Parameters
    ----------
    $X
    ks : iterable of int
        The ranks to try, such as ``range(1, 21)``. None may be above min(n, d).
    missing : {"error", "fit", "mean"}, default="fit"
        What NaN means, as in `svd`.
    $sample_weight
    $random_state
    $n_threads
    $progress
    **options : dict
        Further arguments of `svd`, such as `center`, `scale` and `trim`.

    Returns
    -------
    RankChoice
        The rank, its fit, and the error of each rank.

    Raises
    ------
    ValueError
        If `ks` is empty or holds a rank that X cannot have, or X has under three rows.

    Warns
    -----
    UserWarning
        If no rank stands out. The message says why.

    See Also
    --------
    choose_k : Chooses the number of clusters.
    svd : Fits one rank.

    References
    ----------
    .. [1] Bro, Kjeldahl, Smilde and Kiers (2008), "Cross-Validation of Component Models: A Critical
       Look at Current Methods".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(200, 30))
    >>> choice = rowspan.choose_rank(X, range(1, 11), center=True, random_state=0)
    >>> choice.k, choice.stands_out
    (3, True)
    """
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be several ranks, such as range(1, 21), got {ks!r}")
    ranks = [check.integer("each of ks", k) for k in ks]
    options = svd_options(missing=missing, random_state=random_state, **options)
    with reading_for(X, options, sample_weight, n_threads, progress) as x:
        computed, tried, errors, doubt = core.choose_rank(x.handle, ranks, **options)
        best = low_rank_of(x, computed, options)
    k = len(best.components)
    if reason := _DOUBTS[doubt]:
        warn(f"no rank stands out: {reason.format(k=k)}")
    return RankChoice(k, best, reason is None, tried, errors)
