"""Chooses the number of clusters by the silhouette score."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.check import Array, Data, Seed
from ..._inputs.blocks import as_clustered, sample_of
from ..._inputs.opening import fitted_to, opened
from ..._results.choices import KChoice
from ..._results.flats import Flats
from ..._runtime.docstrings import documented
from ..._runtime.warnings import warn
from ..lowrank.svd import svd
from .kmeans import kmeans

# A k stands out if its silhouette shows some structure (Kaufman and Rousseeuw, "Finding Groups in
# Data"), and exceeds by these margins the median over the other k, and that of Gaussian null data.
_MIN_SILHOUETTE, _MARGIN_OVER_MEDIAN, _MARGIN_OVER_NULL = 0.25, 0.05, 0.1
_NULL_DIMENSIONS = 50
# A cluster is only a few outliers if it is under this fraction of the mean size, and has under this
# many rows or this fraction of them all.
_SMALL_CLUSTER, _FEW_ROWS, _FEW_FRACTION = 0.1, 20, 0.01
_UNDEFINED = -2  # stands for NaN, below every silhouette


def _silhouette(distances: Array, labels: Array) -> float:
    from sklearn.metrics import silhouette_score

    if not 1 < len(set(labels)) < len(labels):
        return np.nan
    return float(silhouette_score(distances, labels, metric="precomputed"))


def _distances(rows: Any) -> Array:
    from sklearn.metrics import pairwise_distances

    return pairwise_distances(rows - rows.mean(axis=0) if isinstance(rows, np.ndarray) else rows)


def _null_silhouette(rows: Any, k: int) -> float:
    """The silhouette of k clusters in a single Gaussian with the rows' principal variances.

    It is the baseline to beat, since an elongated Gaussian scores high without any clusters.
    """
    scales = svd(
        rows, min(_NULL_DIMENSIONS, *rows.shape), center=True, random_state=0
    ).singular_values
    gaussian = np.random.default_rng(0).normal(size=(rows.shape[0], len(scales))) * scales
    return _silhouette(_distances(gaussian), np.asarray(kmeans(gaussian, k, random_state=0).labels))


def _doubt(best: Flats, counts: list[int], scores: Array, rows: Any) -> str | None:
    """Why the fit with the highest silhouette does not stand out, if it does not."""
    k, top, others = len(best.centers), scores.max(), np.sort(scores[scores > _UNDEFINED])[:-1]
    sizes = np.bincount(np.asarray(best.labels), minlength=k)
    if sizes.min() < min(
        _SMALL_CLUSTER * sizes.mean(), max(_FEW_ROWS, _FEW_FRACTION * sizes.sum())
    ):
        return f"one of the best {k} has only {sizes.min()} of the rows, which may be outliers"
    if top < _MIN_SILHOUETTE or top - _null_silhouette(rows, k) < _MARGIN_OVER_NULL:
        return f"{k} has the highest silhouette, but data without groups reach about as high"
    if k == counts[-1]:
        return f"the best, {k}, is the highest that was tried, so try higher ones"
    if k == counts[0] > 2:
        return f"the best, {k}, is the lowest that was tried, so try lower ones"
    if len(others) > 0 and top - np.median(others) < _MARGIN_OVER_MEDIAN:
        return f"{k} has the highest silhouette, but the others are close"
    return None


@documented
def choose_k(
    X: Data,
    ks: Iterable[int],
    *,
    sample_size: int = 2000,
    random_state: Seed = None,
    **options: Any,
) -> KChoice:
    """Choose the number of clusters by the silhouette.

    It runs `kmeans` for each k, and keeps the fit whose silhouette [1]_ on a sample of the rows is
    highest. The silhouette is Euclidean, among the rows as they were clustered: scaled, or of unit
    length. It ignores sample weights.

    Parameters
    ----------
    $X
    ks : iterable of int
        The numbers of clusters to try, such as ``range(2, 13)``.
    sample_size : int, default=2000
        The number of rows that the silhouette is measured on.
    $random_state
    **options : dict
        Further arguments of `kmeans`, such as `scale` and `metric`.

    Returns
    -------
    KChoice
        The number, its fit, and how each number fared.

    Raises
    ------
    ValueError
        If `ks` has no number above 1, or X or the sample has too few rows.

    Warns
    -----
    UserWarning
        If no number stands out. The message says why.

    See Also
    --------
    choose_rank : Chooses the number of components.
    Flats.profile : Says what sets each cluster apart.

    References
    ----------
    .. [1] Rousseeuw (1987), "Silhouettes: A Graphical Aid to the Interpretation and Validation of
       Cluster Analysis".

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(300, 2)) + 9 * np.eye(3)[np.arange(300) % 3, :2]
    >>> rowspan.choose_k(X, range(2, 8), random_state=0).k
    3
    """
    if not isinstance(ks, Iterable):
        raise TypeError(f"ks must be several numbers of clusters, such as range(2, 13), got {ks!r}")
    counts = sorted({check.integer("each of ks", k) for k in ks})
    if not counts or counts[-1] < 2 or check.integer("sample_size", sample_size) <= counts[-1]:
        raise ValueError("ks must include a k of at least 2, and sample_size must exceed every k")
    seed, costs, silhouettes, best = check.seed(random_state), [], [], None
    with opened(X, allow_nan=options.get("missing") == "mean") as data:
        fitted = fitted_to(X, data)
        chosen, sample, count = sample_of(data, sample_size)
        if counts[-1] >= count:
            raise ValueError(f"a silhouette needs more rows than clusters, and X has {count}")
        for k in counts:
            found = kmeans(data, k, random_state=seed, **options)
            if best is None:
                rows = as_clustered(sample, found)
                distances = _distances(rows)
            costs.append(found.cost)
            silhouettes.append(_silhouette(distances, np.asarray(found.labels)[chosen]))
            scores = np.nan_to_num(silhouettes, nan=_UNDEFINED)
            best = found if best is None or scores.argmax() == len(scores) - 1 else best
    assert best is not None
    if doubt := _doubt(best, counts, scores, rows):
        warn(f"no number of clusters stands out: {doubt}")
    best = replace(best, column_names=fitted.names, read_options=fitted.read_options)
    tried = np.array(counts, np.int64)
    return KChoice(
        len(best.centers), best, doubt is None, tried, np.array(costs), np.array(silhouettes)
    )
