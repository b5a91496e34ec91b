"""Which variances of a fitted model are only rounding error."""

import numpy as np

from .._arguments.check import Array

_ENTRY_ULPS = 8
_ORTHONORMAL_ULPS = 256
_GRAM_ULPS = 16
_GRAM_REACH = 1000  # XᵀX is solved again without any columns that are this much larger
STREAM_MEAN_ERROR = 1024 * float(np.finfo(float).eps)  # relative; it is a sum of many rows


def rounding_floors(
    components: Array, variances: Array, noise: float, stream_mean: Array | None = None
) -> tuple[Array, float]:
    """The variance that rounding can leave along each component, and along any other direction.

    An entry's rounding error is relative to its own column. So a large column, such as one of
    timestamps, raises the floor only of the directions that have weight on it.

    A stream's noise includes a bound on the rounding of XᵀX, which is linear in epsilon. And
    the error of its mean shows as a variance in a constant column.
    """
    (k, cols), epsilon = components.shape, float(np.finfo(components.dtype).eps)
    squares = components.astype(float) ** 2
    outside = 1 - squares.sum(axis=0)  # each column's weight outside the components
    outside[outside < _ORTHONORMAL_ULPS * epsilon] = 0
    column_variances = variances @ squares + noise * outside
    unit, left_out = cols * (_ENTRY_ULPS * epsilon) ** 2, column_variances @ outside
    floors, noise_floor = unit * (squares @ column_variances), unit * left_out
    if stream_mean is not None:
        in_reach = min(column_variances.sum(), _GRAM_REACH * left_out)
        of_mean = (STREAM_MEAN_ERROR * stream_mean.astype(float)) ** 2
        floors += squares @ of_mean
        noise_floor += outside @ of_mean + cols * _GRAM_ULPS * float(np.finfo(float).eps) * in_reach
    return floors, noise_floor / max(cols - k, 1)
