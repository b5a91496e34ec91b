"""What sets each cluster apart, in the table's own units."""

from typing import Any

import numpy as np

from .._arguments.arrays import is_sparse
from .._arguments.check import Array
from .._arguments.column_rules import fill_missing
from .._arguments.columns import column_labels
from .blocks import blocks_of

_CONSTANT_BELOW = 1e-14  # a standard deviation this small, relative to the mean, is rounding error


def _moments(flats: Any, data: Any, labels: Any) -> tuple[Array, Array, Array, Array]:
    """Cluster sizes, cluster sums of x - origin, column sums of (x - origin)**2, and the origin."""
    from scipy.sparse import csr_array

    count, cols = len(flats.centers) + 1, flats.centers.shape[1]
    sizes, sums, squares = np.zeros(count, np.int64), np.zeros((count, cols)), np.zeros(cols)
    origin, first = np.zeros(cols), 0
    for block in blocks_of(data):
        rows = block.shape[0]
        assigned = flats.predict(block) if labels is None else labels[first : first + rows]
        if len(assigned) < rows:
            raise ValueError(f"labels has {len(labels)} values, and X has more rows")
        if not -1 <= assigned.min(initial=0) <= assigned.max(initial=0) < count - 1:
            raise ValueError(f"labels must be from -1, for none, to {count - 2}")
        # Clutter, with the label -1, is one more group.
        assigned = np.where(assigned == -1, count - 1, assigned)
        block = fill_missing(block, flats.fills).astype(float)
        if not is_sparse(block):
            # The shift avoids cancellation in the variance of a column with a large mean.
            origin = block.mean(axis=0) if first == 0 else origin
            block -= origin
        members = csr_array((np.ones(rows), (assigned, np.arange(rows))), (count, rows))
        sums += (members @ block).toarray() if is_sparse(block) else members @ block
        squares += np.ravel((block.multiply(block) if is_sparse(block) else block**2).sum(axis=0))
        sizes += np.bincount(assigned, minlength=count)
        first += rows
    if labels is not None and len(labels) != first:
        raise ValueError(f"labels has {len(labels)} values, and X has {first} rows")
    return sizes, sums, squares, origin


def profiles_of(flats: Any, data: Any, labels: Any, top: int) -> list[dict[str, Any]]:
    """For each cluster: its size, and the columns whose means differ most, in standard
    deviations, from those of the other rows."""
    sizes, sums, squares, origin = _moments(flats, data, labels)
    rows, total, column_names = sizes.sum(), sums.sum(axis=0), column_labels(flats, len(squares))
    deviations = np.sqrt(np.maximum(squares / rows - (total / rows) ** 2, 0))
    deviations[deviations <= _CONSTANT_BELOW * abs(origin + total / rows)] = np.inf
    profiles = []
    for cluster, size in enumerate(sizes[:-1].tolist()):
        columns = []
        if 0 < size < rows:
            mean, rest = sums[cluster] / size, (total - sums[cluster]) / (rows - size)
            differences = (mean - rest) / deviations
            columns = [
                {
                    "column": column_names[j],
                    "mean": float(mean[j] + origin[j]),
                    "rest": float(rest[j] + origin[j]),
                    "deviations": float(differences[j]),
                }
                for j in np.argsort(-abs(differences), kind="stable")[:top]
            ]
        profiles.append({"cluster": cluster, "size": size, "columns": columns})
    return profiles
