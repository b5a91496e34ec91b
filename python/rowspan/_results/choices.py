"""The results of `choose_k` and `choose_rank`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._arguments.check import Array
from .._runtime.docstrings import documented
from .flats import Flats
from .low_rank import LowRank

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class KChoice:
    """The number of clusters that `choose_k` chose, and how each number fared.

    Attributes
    ----------
    k : int
        The number of clusters with the highest silhouette.
    best : Flats
        Its fit.
    stands_out : bool
        False if that number is not clearly the best.
    ks : ndarray of shape (m,)
        The numbers that were tried, in increasing order.
    costs : ndarray of shape (m,)
        The k-means cost of each.
    silhouettes : ndarray of shape (m,)
        The mean silhouette of each; NaN for one cluster.

    See Also
    --------
    choose_k : Returns this.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(300, 2)) + 9 * np.eye(3)[np.arange(300) % 3, :2]
    >>> rowspan.choose_k(X, range(2, 8), random_state=0).best.sizes
    array([100., 100., 100.])
    """

    k: int
    best: Flats
    stands_out: bool
    ks: Array
    costs: Array
    silhouettes: Array

    @documented
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the silhouette and the cost against the number of clusters.

        Parameters
        ----------
        $ax

        Returns
        -------
        $axes

        See Also
        --------
        Flats.plot : Draws the clusters of `best`.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(90, 2)) + 9 * np.eye(3)[np.arange(90) % 3, :2]
        >>> rowspan.choose_k(X, range(2, 8), random_state=0).plot().get_title()
        'k = 3'
        """
        from ..plots.curves import plot_choice

        return plot_choice(self, ax)


@dataclass(frozen=True, eq=False)
class RankChoice:
    """The rank that `choose_rank` chose, and how each rank fared.

    Attributes
    ----------
    k : int
        The lowest rank that no higher one clearly improves on.
    best : LowRank
        Its fit to all the rows.
    stands_out : bool
        False if that rank is not clearly the best.
    ks : ndarray of shape (m,)
        The ranks that were tried, in increasing order.
    errors : ndarray of shape (m,)
        For each, the squared error of the held-out entries, as a fraction of that with no
        component. A column's errors are divided by its variance, or by the median one if larger.

    See Also
    --------
    choose_rank : Returns this.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(200, 30))
    >>> rowspan.choose_rank(X, range(1, 11), random_state=0).best.components.shape
    (3, 30)
    """

    k: int
    best: LowRank
    stands_out: bool
    ks: Array
    errors: Array

    @documented
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the error of the held-out entries against the rank.

        Parameters
        ----------
        $ax

        Returns
        -------
        $axes

        See Also
        --------
        LowRank.plot : Draws the variances or the scores of `best`.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 30)) + rng.normal(size=(200, 30))
        >>> rowspan.choose_rank(X, range(1, 11), random_state=0).plot().get_title()
        'rank 3'
        """
        from ..plots.curves import plot_rank_choice

        return plot_rank_choice(self, ax)
