"""The result of `choose_k`."""

from dataclasses import dataclass
from typing import Any

from .._arguments.check import Array
from .flats import Flats


@dataclass(frozen=True, eq=False)
class KChoice:
    """What `choose_k` returns.

    Attributes
    ----------
    k : the number of clusters with the highest silhouette
    best : its fit
    stands_out : False when that k is not clearly the best
    ks, costs, silhouettes : for each k that was tried; the silhouette of k = 1 is NaN
    """

    k: int
    best: Flats
    stands_out: bool
    ks: Array
    costs: Array
    silhouettes: Array

    def plot(self, *, ax: Any = None) -> Any:
        """The silhouette and the cost against k, on these matplotlib axes or new ones."""
        from ..plots.curves import plot_choice

        return plot_choice(self, ax)
