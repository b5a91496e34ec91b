"""The result of `coreset`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.arrays import is_dask
from .._arguments.check import Array, Seed
from .._inputs.opening import empty_handle, reading
from .._runtime.native import core
from .flats import Flats
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Coreset(Result):
    """Weighted points on which any flats (affine subspaces) cost about what they do on the data.

    Attributes
    ----------
    points : (m, r) coordinates in `basis`
    basis : (r, d) orthonormal rows; the identity when r = d
    weights : (m,)
    offset : the squared norm of the data outside the span of `basis`; added to every cost
    """

    points: Any
    basis: Array
    weights: Any = field(repr=False)
    offset: float
    n_clusters: int
    dim: int
    affine: bool = field(default=True, repr=False)
    eps: float | None = field(default=None, repr=False)
    size: int | None = field(default=None, repr=False)
    seed: int = field(default=0, repr=False)
    passes: int = 0

    def __post_init__(self) -> None:
        if self.basis.ndim != 2 or self.points.shape != (*self.weights.shape, len(self.basis)):
            raise ValueError(
                "a coreset needs a weight for each point, and a basis row for each column"
            )

    def cost(self, flats: Flats, *, n_threads: int | None = None) -> float:
        """An estimate of the flats' cost on the data.

        The flats may be in the data's d columns, or in the r columns of `points`.
        """
        if not isinstance(flats, Flats):
            raise TypeError(f"flats must be a Flats, got {type(flats).__name__}")
        if flats.centers.shape[1] == len(self.basis) != self.basis.shape[1]:
            flats = self.lift(flats)
        if is_dask(self.points) and flats.p == 2:
            rows = self.points @ self.basis
            return self.offset + flats.cost_of(rows, sample_weight=self.weights)
        return core.coreset_cost(empty_handle(self.basis.dtype, n_threads), self, flats)

    def lift(self, flats: Flats) -> Flats:
        """Maps flats fitted to `points` back to d columns, and adds `offset` to their cost."""
        if flats.centers.shape[1] != len(self.basis):
            raise ValueError(
                f"flats have {flats.centers.shape[1]} columns, but the points {len(self.basis)}"
            )
        cost = flats.cost + self.offset if flats.cost is not None and flats.p == 2 else None
        return Flats(flats.centers @ self.basis, flats.bases @ self.basis, cost=cost, p=flats.p)

    def plot(self, *, ax: Any = None) -> Any:
        """Plots the points, coloured by flat, on `ax` or new matplotlib axes. Returns the axes."""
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

    def merge(
        self, other: "Coreset", *, random_state: Seed = None, n_threads: int | None = None
    ) -> "Coreset":
        """A coreset of both sets of rows, no larger than the larger of the two sizes."""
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
