"""The result of `coreset`."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check
from .._arguments.arrays import is_dask
from .._arguments.check import Array, Seed
from .._inputs.opening import empty_handle, reading
from .._runtime.docstrings import documented
from .._runtime.native import core
from .flats import Flats
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Coreset(Result):
    """Weighted points on which any flats cost about what they do on the data.

    Attributes
    ----------
    points : ndarray or Dask array of shape (m, r)
        Their coordinates in `basis`.
    basis : ndarray of shape (r, d)
        Orthonormal rows; the identity if r = d.
    weights : ndarray or Dask array of shape (m,)
        The weight of the rows that each point stands for.
    offset : float
        The squared norm of the data outside the span of `basis`. It is added to every cost.
    n_clusters, dim, affine, eps, size : int, int, bool, float or None, int or None
        The arguments that it was built with.
    seed : int
        Its seed.
    $passes
    indices : ndarray of shape (m,) or None
        The row of X that each point came from. None without `size`, and after `merge`.

    See Also
    --------
    coreset : Returns this.

    Examples
    --------
    >>> import numpy as np, rowspan
    >>> X = np.random.default_rng(0).normal(size=(2000, 5))
    >>> small = rowspan.coreset(X, 3, size=300, random_state=0)
    >>> np.allclose(small.points, X[small.indices]), round(small.weights.sum())
    (True, 2000)
    """

    points: Array
    basis: Array
    weights: Array = field(repr=False)
    offset: float
    n_clusters: int
    dim: int
    affine: bool = field(default=True, repr=False)
    eps: float | None = field(default=None, repr=False)
    size: int | None = field(default=None, repr=False)
    seed: int = field(default=0, repr=False)
    passes: int = 0
    indices: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.basis.ndim != 2 or self.points.shape != (*self.weights.shape, len(self.basis)):
            raise ValueError(
                "a coreset needs a weight for each point, and a basis row for each column"
            )

    @documented
    def cost(self, flats: Flats, *, n_threads: int | None = None) -> float:
        """Estimate the cost of flats on the data.

        Parameters
        ----------
        flats : Flats
            In the data's d columns, or in the r columns of `points`.
        $n_threads

        Returns
        -------
        float
            The estimated sum of squared distances.

        Raises
        ------
        ValueError
            If the flats have other columns, a p other than 2, scales, the metric "cosine" or a
            `max_distance`.

        See Also
        --------
        Flats.cost_of : The exact cost, from X.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(2000, 5))
        >>> small = rowspan.coreset(X, 3, size=300, random_state=0)
        >>> flats = rowspan.Flats(X[:3])
        >>> abs(small.cost(flats) / flats.cost_of(X) - 1) < 0.05
        True
        """
        if not isinstance(flats, Flats):
            raise TypeError(f"flats must be a Flats, got {type(flats).__name__}")
        if flats.centers.shape[1] == len(self.basis) != self.basis.shape[1]:
            flats = self.lift(flats)
        if is_dask(self.points) and flats.p == 2 and flats.max_distance is None:
            rows = self.points @ self.basis
            return self.offset + flats.cost_of(rows, sample_weight=self.weights)
        return core.coreset_cost(empty_handle(self.basis.dtype, n_threads), self, flats)

    def lift(self, flats: Flats) -> Flats:
        """Map flats that were fitted to `points` back to the data's columns.

        Parameters
        ----------
        flats : Flats
            Flats in the r columns of `points`.

        Returns
        -------
        Flats
            In d columns, with `offset` added to their cost, and without labels.

        Raises
        ------
        ValueError
            If the flats do not have r columns.

        See Also
        --------
        Flats.predict : Labels the rows of X.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(2000, 5))
        >>> small = rowspan.coreset(X, 3, size=300, random_state=0)
        >>> small.lift(rowspan.kmeans(small.points, 3, sample_weight=small.weights)).centers.shape
        (3, 5)
        """
        if flats.centers.shape[1] != len(self.basis):
            raise ValueError(
                f"flats have {flats.centers.shape[1]} columns, but the points {len(self.basis)}"
            )
        is_plain = flats.p == 2 and flats.max_distance is None
        cost = flats.cost + self.offset if flats.cost is not None and is_plain else None
        centers, bases = flats.centers @ self.basis, flats.bases @ self.basis
        return Flats(centers, bases, cost=cost, p=flats.p, max_distance=flats.max_distance)

    @documented
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the points along two principal components, coloured by flat.

        Parameters
        ----------
        $ax

        Returns
        -------
        $axes

        See Also
        --------
        Flats.plot : Draws the rows of X by cluster.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(2000, 5))
        >>> small = rowspan.coreset(X, 3, size=300, random_state=0)
        >>> small.plot().get_xlabel()[:3]
        'PC1'
        """
        from ..plots.scores import plot_clusters

        points = np.asarray(self.points)
        with reading(points, sample_weight=np.asarray(self.weights)) as x:
            found = core.projective_clustering(
                x.handle,
                n_clusters=min(self.n_clusters, len(points)),
                dim=min(self.dim, *points.shape),
                affine=self.affine,
            )
        return plot_clusters(Flats(**found), points, found["labels"], ax)

    @documented
    def merge(
        self, other: "Coreset", *, random_state: Seed = None, n_threads: int | None = None
    ) -> "Coreset":
        """Build a coreset of both sets of rows, no larger than the larger of the two sizes.

        Each merge adds error, so merge many coresets in a balanced tree.

        Parameters
        ----------
        other : Coreset
            One with the same `n_clusters`, `dim` and `affine`.
        random_state : int, Generator or RandomState, optional
            The seed. By default it follows from those of the two coresets.
        $n_threads

        Returns
        -------
        Coreset
            A new one.

        Raises
        ------
        ValueError
            If the two differ in those arguments or in their columns.

        See Also
        --------
        coreset : Builds one from rows.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(2000, 5))
        >>> small = rowspan.coreset(X, 3, size=300, random_state=0)
        >>> round(small.merge(small).weights.sum())
        4000
        """
        if not isinstance(other, Coreset):
            raise TypeError(f"other must be a Coreset, got {type(other).__name__}")
        if (self.n_clusters, self.dim, self.affine) != (other.n_clusters, other.dim, other.affine):
            raise ValueError("coresets merge only with the same n_clusters, dim and affine")
        if random_state is None:
            random_state = np.random.default_rng([self.seed, other.seed])
        options: dict[str, Any] = {
            "n_clusters": self.n_clusters,
            "dim": self.dim,
            "affine": self.affine,
            "eps": min(filter(None, (self.eps, other.eps)), default=None),
            "size": max(filter(None, (self.size, other.size)), default=None),
            "seed": check.seed(random_state),
        }
        handle = empty_handle(np.result_type(self.basis, other.basis), n_threads)
        return replace(self, **options, **core.merge_coresets(handle, self, other, **options))
