"""The result of `svd`."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import check
from .._arguments.arrays import as_floats, computed, is_dask
from .._arguments.check import Array, Data, Progress
from .._arguments.column_rules import takes_gaps
from .._arguments.columns import Fitted, column_labels
from .._inputs.gaps import with_gaps_filled
from .._inputs.opening import Input, reading
from .._runtime.docstrings import documented
from .._runtime.native import core, typed
from ..io.sources.request import import_extra
from .outliers import Outliers
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@documented
@dataclass(frozen=True, eq=False, repr=False)
class LowRank(Result):
    """A rank-k approximation of a matrix, or its first k principal components.

    Attributes
    ----------
    components : ndarray of shape (k, d)
        The right singular vectors, as orthonormal rows. The largest entry of each is positive.
    singular_values : ndarray of shape (k,)
        In descending order.
    mean : ndarray of shape (d,)
        The column means, or zeros if X was not centred. With ``missing="fit"``, it is NaN for a
        column that had no value.
    error : float
        The squared Frobenius norm of the residual. It is never understated, and at most 5% too
        high. With ``missing="fit"``, it is an estimate for the complete matrix.
    total : float
        The squared Frobenius norm of X, after centring and scaling.
    converged : bool
        False if a limit on the passes ended the fit, or the answer failed its check against X.
    $passes
    rows : ndarray of int or None
        The sampled rows, for the method "adaptive".
    errors : ndarray
        The bound on `error` after each pass.
    weight : float
        The number of rows that were fitted, or their total weight. Trimmed rows are not counted.
    scales : ndarray of shape (d,) or None
        Each column's divisor. All but `mean` is then in the scaled units.
    fills : ndarray of shape (d,) or None
        With ``missing="mean"``, the value that replaces a NaN in each column.
    $column_names
    $read_options
    fits_gaps : bool
        True with ``missing="fit"``. A new row with gaps is then solved from the values it has.

    See Also
    --------
    svd : Returns this.
    load : Reads one that was saved.

    Examples
    --------
    >>> import rowspan
    >>> fit = rowspan.svd([[3, 0], [0, 4], [0, 0]], 1)
    >>> fit.components, round(fit.error), round(fit.total)
    (array([[0., 1.]]), 9, 25)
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
    fits_gaps: bool = field(default=False, repr=False)

    @property
    def explained_variance_ratio(self) -> Array:
        """The fraction of `total` along each component, as an array of shape (k,).

        If X was not centred, these are fractions of its squared norm, not of its variance.

        See Also
        --------
        LowRank.plot : Draws them.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.svd([[3, 0], [0, 4], [0, 0]], 2).explained_variance_ratio
        array([0.64, 0.36])
        """
        ratios = (self.singular_values.astype(float) / (np.sqrt(self.total) or np.inf)) ** 2
        return ratios.astype(self.singular_values.dtype)

    @documented
    def transform(
        self, X: Data, *, n_threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Project rows on the components, centred and scaled as in the fit.

        After a fit with ``missing="fit"``, a row with gaps is solved from the values that it has,
        and a row with none scores 0.

        Parameters
        ----------
        $new.X
        $n_threads
        $progress

        Returns
        -------
        ndarray or Dask array of shape (n, k)
            The scores. For the fitted rows they are U Σ.

        Raises
        ------
        ValueError
            If X lacks a column, or has a NaN and the fit had no `missing`.

        See Also
        --------
        LowRank.inverse_transform : Maps scores back to rows.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.svd([[3, 0], [0, 4]], 1).transform([[1, 2]])
        array([[2.]])
        """
        with self._reading(X, n_threads, progress, takes_gaps(self)) as x:
            return x.map(self._coordinates, (len(self.components),))

    def inverse_transform(self, Y: ArrayLike) -> Array:
        """Map scores back to rows in the units of X.

        Parameters
        ----------
        Y : array-like or Dask array of shape (n, k)
            Scores, as `transform` gives them.

        Returns
        -------
        ndarray or Dask array of shape (n, d)
            The rows that have those scores and lie in the subspace.

        Raises
        ------
        ValueError
            If Y does not have k columns.

        See Also
        --------
        LowRank.impute : Replaces only the gaps of X.

        Examples
        --------
        >>> import rowspan
        >>> rowspan.svd([[3, 0], [0, 4]], 1).inverse_transform([[2]])
        array([[0., 2.]])
        """
        scores: Any = Y if is_dask(Y) else as_floats(Y, "Y")
        if scores.shape[-1:] != (k := len(self.components),):
            raise ValueError(f"Y must have {k} columns, but has shape {scores.shape}")
        points = scores @ self.components
        return (points if self.scales is None else points * self.scales) + self.mean

    @documented
    def impute(self, X: Data, *, n_threads: int | None = None) -> Array:
        """Return a copy of X with its gaps filled.

        Each NaN becomes the value that probabilistic PCA expects there, given the rest of its
        row. After a fit with ``missing="mean"``, it becomes its column's mean. A column that had no
        value in the fit keeps its NaN.

        Parameters
        ----------
        $new.X
        $n_threads

        Returns
        -------
        ndarray, CSR matrix, pandas frame or Dask array of shape (n, d)
            Of the same kind as X, and in memory for a file. The observed values are unchanged.

        Raises
        ------
        ValueError
            If X lacks a column, or has an infinity.

        See Also
        --------
        svd : With ``missing="fit"``, fits a matrix that has gaps.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.array([[1, 2], [2, 4], [3, np.nan], [4, 8], [5, 10]])
        >>> rowspan.svd(X, 1, center=True, missing="fit").impute(X)[2].round(2)
        array([3., 6.])
        """
        with self._reading(X, n_threads, None, True) as x:
            return with_gaps_filled(x, partial(self._call, "gap_values"), self._fitted)

    @documented
    def outliers(
        self,
        X: Data,
        level: float = 0.975,
        *,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> Outliers:
        """Measure how far each row is from the fit, and flag those that are too far.

        Outliers attract an ordinary fit, and so can hide in it. Fit with `trim` to find them.

        The cutoff of the score distance comes from the chi-squared law. That of the orthogonal
        distance comes from the median and the spread of the distances of X's rows. It is never
        higher than the fit's own error allows, so a batch of only outliers is flagged too.

        Parameters
        ----------
        $new.X
        level : float, default=0.975
            The probability that a Gaussian row is within each cutoff, between 0.5 and 1. At the
            default, about 5% of such rows are flagged.
        $n_threads
        $progress

        Returns
        -------
        Outliers
            Each row's two distances, their cutoffs, and the flags.

        Raises
        ------
        ValueError
            If X lacks a column, or has a NaN and the fit had no `missing`.

        See Also
        --------
        svd : With `trim`, gives a fit that outliers do not move.

        References
        ----------
        .. [1] Hubert, Rousseeuw and Vanden Branden (2005), "ROBPCA: A New Approach to Robust
           Principal Component Analysis".

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(100, 5))
        >>> X[7, 2] = -9999
        >>> fit = rowspan.svd(X, 2, center=True, trim=0.1, random_state=0)
        >>> np.flatnonzero(fit.outliers(X, level=0.99999).flagged)
        array([7])
        """
        if not 0.5 < check.real("level", level) < 1:
            raise ValueError(f"level must be between 0.5 and 1, got {level}")
        with self._reading(X, n_threads, progress, takes_gaps(self)) as x:
            distances = computed(x.map(partial(self._call, "outlier_distances"), (2,)))
        return Outliers(**typed("outliers", distances.dtype)(distances, self, level))

    def loadings(self) -> "DataFrame":
        """Return the components as a table, with a row for each column of X.

        Returns
        -------
        pandas.DataFrame of shape (d, k)
            Its index has the columns' names, and its columns are PC1, PC2 and so on.

        See Also
        --------
        LowRank.plot_loadings : Draws them.

        Examples
        --------
        >>> import pandas as pd, rowspan
        >>> rowspan.svd(pd.DataFrame({"a": [3, 0], "b": [0, 4]}), 1).loadings()
           PC1
        a  0.0
        b  1.0
        """
        names = column_labels(self, self.components.shape[1])
        header = [f"PC{t + 1}" for t in range(len(self.components))]
        return import_extra("pandas", "plot").DataFrame(self.components.T, names, header, copy=True)

    @documented
    def plot(
        self,
        X: Data | None = None,
        *,
        color: ArrayLike | None = None,
        components: tuple[int, int] = (1, 2),
        names: Iterable[int] | Mapping[int, str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a biplot of the rows of X, or without X a scree plot.

        The biplot has the rows' scores on two components, and the largest loadings as arrows. The
        scree plot has each component's percentage of the total, and their running sum.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path, Source or Dask array, optional
            The rows to draw. Of more than 20,000, a random sample is drawn.
        color : array-like of shape (n,) or str, optional
            A value for each row, or the name of a column of a frame. Text, categories and up to ten
            distinct integers get a legend, and other numbers a colour bar.
        components : pair of int, default=(1, 2)
            The components on the two axes, numbered from 1 as in their labels.
        names : iterable of int, or mapping from int to str, optional
            The positions of the rows to name, or their names by position. By default a name comes
            from the index of a frame, and otherwise is the position.
        $ax

        Returns
        -------
        $axes

        Raises
        ------
        ValueError
            If `color`, `components` or `names` does not match X and the fit.

        See Also
        --------
        LowRank.plot_loadings : Draws the components as lines.
        Outliers.plot : Draws the outlier map.

        Examples
        --------
        >>> import rowspan
        >>> from sklearn.datasets import load_wine
        >>> wine = load_wine(as_frame=True)
        >>> fit = rowspan.svd(wine.data, 3, center=True, scale=True)
        >>> fit.plot(wine.frame, color="target", components=(1, 3), names=[121]).get_ylabel()
        'PC3 (11.1%)'
        """
        from ..plots.curves import plot_scree
        from ..plots.scores import colours_of, plot_scores

        if X is not None:
            return plot_scores(self, X, *colours_of(X, color), ax, components, names)
        if color is not None or names is not None:
            raise ValueError(f"{'names' if color is None else 'color'} needs X, and its rows")
        return plot_scree(self.explained_variance_ratio, ax)

    @documented
    def plot_loadings(
        self, components: Iterable[int] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw components as lines across the columns, for ordered ones such as a spectrum's.

        If the columns' names are numbers, such as wavelengths, they are the horizontal axis.

        Parameters
        ----------
        components : iterable of int, optional
            The components to draw, numbered from 1. By default, the first four.
        $ax

        Returns
        -------
        $axes

        Raises
        ------
        ValueError
            If the fit has no such component.

        See Also
        --------
        LowRank.loadings : The same numbers as a table.

        Examples
        --------
        >>> import numpy as np, rowspan
        >>> X = np.random.default_rng(0).normal(size=(50, 200)).cumsum(axis=1)
        >>> rowspan.svd(X, 3, center=True).plot_loadings([1, 2]).get_ylabel()
        'loading'
        """
        from ..plots.curves import plot_loadings

        return plot_loadings(self, components, ax)

    @property
    def _fitted(self) -> Fitted:
        return Fitted.of(self, self.components.shape[1])

    def _reading(
        self, X: Any, n_threads: int | None, progress: Progress, allow_nan: bool
    ) -> AbstractContextManager[Input]:
        return reading(
            X, n_threads, progress, one_pass=True, allow_nan=allow_nan, fitted=self._fitted
        )

    def _call(self, function: str, handle: Any) -> Any:
        return getattr(core, function)(handle, self)

    def _coordinates(self, handle: Any) -> Array:
        return self._call("imputed_coordinates" if self.fits_gaps else "transform_low_rank", handle)
