"""Which variances of a fitted model are only rounding error."""

import numpy as np

from .._arguments.check import Array

_GRAM_ULPS = 16  # a stream's variances come from XᵀX, so their error is linear in epsilon
_ENTRY_ULPS = 8
_ORTHONORMAL_ULPS = 256


def rounding_floors(components: Array, variances: Array, noise: float) -> tuple[Array, float]:
    """The variance that rounding can leave along each component, and along any other direction.

    An entry's rounding error is relative to its own column. So a large column, such as one of
    timestamps, raises the floor only of the directions that have weight on it.
    """
    (k, cols), epsilon = components.shape, float(np.finfo(components.dtype).eps)
    squares = components.astype(float) ** 2
    outside = 1 - squares.sum(axis=0)  # each column's weight outside the components
    outside[outside < _ORTHONORMAL_ULPS * epsilon] = 0
    column_variances = variances @ squares + noise * outside
    unit = cols * max(_GRAM_ULPS * float(np.finfo(float).eps), (_ENTRY_ULPS * epsilon) ** 2)
    return unit * (squares @ column_variances), unit * (column_variances @ outside) / max(
        cols - k, 1
    )
