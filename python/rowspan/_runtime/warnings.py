"""Warnings, attributed to the caller's line."""

import sys
import warnings
from functools import cache


class ConvergenceWarning(UserWarning):
    """A limit on passes or time stopped a method, or the data allows only part of the request.

    Filters for scikit-learn's warning of this name apply to it too.

    See Also
    --------
    LowRank : Its `converged` records the same.

    Examples
    --------
    >>> import warnings, rowspan
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     found = rowspan.kmeans([[1], [1]], 2)
    >>> issubclass(caught[0].category, rowspan.ConvergenceWarning)
    True
    """


@cache
def _subclass_also_of(other: type[Warning]) -> type[Warning]:
    return type("ConvergenceWarning", (ConvergenceWarning, other), {})


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    # Filters that were written for scikit-learn's warning of this name then apply too.
    if category is ConvergenceWarning and "sklearn.exceptions" in sys.modules:
        category = _subclass_also_of(sys.modules["sklearn.exceptions"].ConvergenceWarning)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rowspan."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
