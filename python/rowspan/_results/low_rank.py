"""The result of `svd`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments.arrays import as_floats, is_dask
from .._arguments.check import Array, Progress
from .._arguments.columns import Fitted, column_labels
from .._arguments.objects import is_a
from .._inputs.opening import reading
from .._runtime.native import core
from ..io.sources.request import import_extra
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class LowRank(Result):
    """A rank-k approximation.

    Attributes
    ----------
    components : (k, d) orthonormal rows, with the largest entry of each positive
    singular_values : (k,)
    mean : (d,), zero unless centred
    error : the squared Frobenius residual, never understated and at most 5% too high
    total : the squared Frobenius norm
    converged : False when `max_passes` stopped the method before it met `rtol` or `eps`, or when
        the answer failed its check against X
    passes : how many times X was read
    rows : the sampled rows, for the method "adaptive"
    errors : the bound on the error after each pass
    weight : the number of rows, or their total weight
    scales : (d,) each column's divisor, or None; all but `mean` is then in the scaled units
    fills : (d,) the value that replaces a NaN in each column, or None
    column_names : those of the table that it was fitted to, or None
    read_options : the options with which `open` read that table's file, as JSON, or None
    """

    components: Array
    singular_values: Array = field(repr=False)
    mean: Array = field(repr=False)
    error: float
    total: float
    converged: bool = True
    passes: int = 0
    rows: Array | None = None
    errors: Array = field(default_factory=lambda: np.empty(0), repr=False)
    weight: float = field(default=0.0, repr=False)
    scales: Array | None = field(default=None, repr=False)
    fills: Array | None = field(default=None, repr=False)
    column_names: Array | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)

    def transform(self, X: Any, *, n_threads: int | None = None, progress: Progress = None) -> Any:
        """Project the rows of X on the components, imputed, centred and scaled as in the fit."""
        imputes, fitted = self.fills is not None, Fitted.of(self, self.components.shape[1])
        with reading(X, n_threads, progress, one_pass=True, allow_nan=imputes, fitted=fitted) as x:
            return x.map(self._coordinates, (len(self.components),))

    def inverse_transform(self, Y: Any) -> Any:
        """Map coordinates along the components back to rows in X's units."""
        Y = Y if is_dask(Y) else as_floats(Y, "Y")
        if Y.shape[-1:] != self.components.shape[:1]:
            raise ValueError(f"Y must have {len(self.components)} columns, but has shape {Y.shape}")
        points = Y @ self.components
        return (points if self.scales is None else points * self.scales) + self.mean

    def loadings(self) -> Any:
        """The components as a pandas frame, with a row for each column of X, under its name."""
        names = column_labels(self, self.components.shape[1])
        header = [f"PC{t + 1}" for t in range(len(self.components))]
        return import_extra("pandas", "plot").DataFrame(self.components.T, names, header, copy=True)

    def plot(self, X: Any = None, *, color: Any = None, ax: Any = None) -> Any:
        """Draw on the matplotlib axes `ax`, or on new ones, and return them.

        With X: a biplot of its rows on the first two components, with the largest loadings as
        arrows. `color` has a value for each row, or names a column of a frame.
        Without X: a scree plot of the singular values.
        """
        from ..plots.curves import plot_decreasing
        from ..plots.scores import plot_scores

        if X is None and color is None:
            return plot_decreasing(self.singular_values, "component", "singular value", ax)
        if isinstance(color, str):
            table = X.obs if is_a(X, "anndata", "AnnData") else X
            if color not in getattr(table, "columns", ()):
                raise ValueError(f"color names {color!r}, but X is no frame with such a column")
            color = table[color]
        if X is None:
            raise ValueError("color needs X, whose rows it colours")
        return plot_scores(self, X, color, str(getattr(color, "name", None) or "color"), ax)

    def _coordinates(self, handle: Any) -> Array:
        return core.transform_low_rank(handle, self)
