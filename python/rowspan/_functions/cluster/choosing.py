"""Chooses the number of clusters by the silhouette score."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arguments import check
from ..._arguments.arrays import computed
from ..._arguments.check import Array, Seed
from ..._inputs.blocks import as_clustered, sample_of
from ..._inputs.opening import fitted_to, opened
from ..._results.k_choice import KChoice
from ..._runtime.warnings import warn
from ..lowrank.svd import svd
from .kmeans import kmeans

# A k stands out if its silhouette shows some structure (Kaufman and Rousseeuw, "Finding Groups in
# Data"), and exceeds by these margins the median over the other k, and that of Gaussian null data.
_MIN_SILHOUETTE, _MARGIN_OVER_MEDIAN, _MARGIN_OVER_NULL = 0.25, 0.05, 0.1
_NULL_DIMENSIONS = 50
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
    return _silhouette(_distances(gaussian), kmeans(gaussian, k, random_state=0).labels)


def choose_k(
    X: Any, ks: Iterable[int], *, sample_size: int = 2000, random_state: Seed = None, **options: Any
) -> KChoice:
    """Runs `kmeans` for each k, and keeps the fit with the highest silhouette on a sample of rows.

    It warns when no k stands out. `options` go to `kmeans`. The silhouette is Euclidean, among the
    rows as they were clustered: scaled, or of unit length. It ignores sample weights.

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
            silhouettes.append(_silhouette(distances, computed(found.labels)[chosen]))
            scores = np.nan_to_num(silhouettes, nan=_UNDEFINED)
            best = found if best is None or scores.argmax() == len(scores) - 1 else best
    assert best is not None
    k, top, others = len(best.centers), scores.max(), np.sort(scores[scores > _UNDEFINED])[:-1]
    stands_out = bool(
        top >= _MIN_SILHOUETTE
        and (len(others) == 0 or top - np.median(others) >= _MARGIN_OVER_MEDIAN)
        and top - _null_silhouette(rows, k) >= _MARGIN_OVER_NULL
    )
    if not stands_out:
        warn(f"no number of clusters stands out; {k} has the highest silhouette, but not clearly")
    best = replace(best, column_names=fitted.names, read_options=fitted.read_options)
    tried = np.array(counts, np.int64)
    return KChoice(k, best, stands_out, tried, np.array(costs), np.array(silhouettes))
