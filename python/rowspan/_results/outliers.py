"""The result of `LowRank.outliers`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._arguments.check import Array
from .._runtime.docstrings import documented

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_ROWS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Outliers:
    """How far each row is from a fit: within its subspace, and across it.

    Attributes
    ----------
    score_distances : ndarray of shape (n,)
        The length of each row's scores, with each in standard deviations of its component.
    orthogonal_distances : ndarray of shape (n,)
        Each row's distance to the subspace; in the scaled units, if the fit was scaled.
    score_cutoff : float
        The score distance that a regular row stays within, with the probability `level`.
    orthogonal_cutoff : float
        The same for the orthogonal distance.
    flagged : ndarray of bool, of shape (n,)
        Whether either of a row's distances is above its cutoff.

    See Also
    --------
    LowRank.outliers : Returns this.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(100, 5))
    >>> X[7, 2] = -9999
    >>> found = rowspan.svd(X, 2, center=True, trim=0.1, random_state=0).outliers(X)
    >>> print(found.flagged[7], found.orthogonal_distances.argmax())
    True 7
    """

    score_distances: Array
    orthogonal_distances: Array
    score_cutoff: float
    orthogonal_cutoff: float
    flagged: Array

    def __repr__(self) -> str:
        return f"Outliers({self.flagged.sum()} of {len(self.flagged)} rows flagged)"

    def _worst(self, count: int = _NAMED_ROWS) -> Array:
        """Flagged rows, from the one that is farthest beyond a cutoff."""
        rows = np.flatnonzero(self.flagged)
        excess = np.maximum(
            self.score_distances[rows] / (self.score_cutoff or np.inf),
            self.orthogonal_distances[rows] / (self.orthogonal_cutoff or np.inf),
        )
        return rows[np.argsort(-excess, kind="stable")[:count]]

    @documented
    def plot(
        self,
        *,
        names: Iterable[int] | Mapping[int, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the outlier map: each row's two distances, and their cutoffs.

        Parameters
        ----------
        names : iterable of int, or mapping from int to str, optional
            The positions of the rows to name, or their names by position. By default the five
            worst flagged rows are numbered.
        $ax

        Returns
        -------
        $axes

        See Also
        --------
        LowRank.plot : Draws the rows' scores.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(100, 5))
        >>> rowspan.svd(X, 2, center=True).outliers(X).plot().get_xlabel()
        'score distance'
        """
        from ..plots.outlier_map import plot_outliers

        return plot_outliers(self, names, ax)
