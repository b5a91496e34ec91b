"""The results of selecting rows or columns."""

from dataclasses import dataclass, field
from typing import Any

from .._arguments.check import Array
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """Selected rows or columns.

    Attributes
    ----------
    indices : distinct, in the order they were chosen
    basis : orthonormal rows with the same span; fewer than `indices` if those are dependent
    error : the sum of distance**p to that span
    total : the same for an empty selection
    exact : False when volume sampling was approximated by a Markov chain
    """

    indices: Array
    basis: Array
    error: float
    total: float
    exact: bool = field(default=True, repr=False)
    passes: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class CUR(Result):
    """``X`` is about ``C @ U @ R``, where ``C = X[:, columns]`` and ``R = X[rows]``.

    `error` is the squared Frobenius residual. `U` is always float64.
    """

    rows: Array
    columns: Array
    C: Any
    U: Array
    R: Any
    error: float
    passes: int = 0
