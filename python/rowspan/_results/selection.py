"""The results of selecting rows or columns."""

from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from .._arguments.check import Array, Data, Progress, Shaped
from .._arguments.columns import Fitted
from .._inputs.blocks import count_rows
from .._inputs.opening import reading
from .._runtime.docstrings import documented
from .._runtime.native import core
from .result import Result


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """Selected rows or columns.

    Attributes
    ----------
    indices : ndarray of shape (size,)
        Distinct positions, in the order they were chosen.
    basis : ndarray of shape (rank, d) for rows, or (rank, n) for columns
        Orthonormal rows with the same span; fewer than `indices` if those are dependent.
    error : float
        The sum of distance**p to that span, after any centring and scaling.
    total : float
        The same for an empty selection.
    exact : bool
        False if volume sampling was approximated by a Markov chain.
    $passes
    axis : int or None
        0 for rows, and 1 for columns. None in a file that was saved before this was recorded.
    mean : ndarray of shape (d,) or None
        The column means, if they were subtracted.
    scales : ndarray of shape (d,) or None
        Each column's divisor, if they were scaled.
    $column_names
    $read_options

    See Also
    --------
    select_rows : Returns this.
    select_columns : Returns this too.

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.select_columns([[3, 0], [0, 4]], 1)
    >>> found.indices, found.error, found.total
    (array([1]), 9.0, 25.0)
    """

    indices: Array
    basis: Array
    error: float
    total: float
    exact: bool = field(default=True, repr=False)
    passes: int = 0
    axis: int | None = field(default=None, repr=False)
    mean: Array | None = field(default=None, repr=False)
    scales: Array | None = field(default=None, repr=False)
    column_names: Array | None = field(default=None, repr=False)
    read_options: str | None = field(default=None, repr=False)

    @documented
    def coefficients(
        self,
        X: Data,
        *,
        sample_weight: ArrayLike | None = None,
        n_threads: int | None = None,
        progress: Progress = None,
    ) -> Array:
        """Compute the matrix P of the interpolative decomposition, by least squares.

        For rows, X is about ``P @ X[indices]``. For columns, it is about ``X[:, indices] @ P``.
        After a selection with `center`, these hold for ``X - mean``. P is for X in its own units,
        even after `scale`.

        Parameters
        ----------
        X : array-like, sparse matrix, frame, path, Source or Dask array of shape (n, d)
            The matrix that the selection was made from.
        sample_weight : array-like of shape (n,), optional
            The weights that it was made with, if any.
        $n_threads
        $progress

        Returns
        -------
        ndarray of shape (n, size) for rows, or (size, d) for columns
            It holds the identity at `indices`.

        Raises
        ------
        ValueError
            If X lacks a selected row or column, those have another length, or X is not finite.

        See Also
        --------
        cur : Selects both rows and columns.

        References
        ----------
        .. [1] Cheng, Gimbutas, Martinsson and Rokhlin (2005), "On the Compression of Low Rank
           Matrices".

        Examples
        --------
        >>> import rowspan
        >>> X = [[1, 0, 2], [0, 1, 3]]
        >>> rowspan.select_columns(X, 2, start=[0, 1]).coefficients(X)
        array([[1., 0., 2.],
               [0., 1., 3.]])
        """
        fitted = Fitted(None, self.column_names, self.read_options)
        with reading(X, n_threads, progress, sample_weight, fitted=fitted) as x:
            shape, length = (count_rows(x.rows), x.cols), self.basis.shape[1]
            axes = [a for a in (0, 1) if self.axis in (None, a) and shape[1 - a] == length]
            if not axes:
                raise ValueError(
                    f"X has shape {shape}, but the selected vectors have length {length}"
                )
            if len(axes) > 1:
                raise ValueError(
                    "X is square, and this selection does not record its axis; set that with "
                    "dataclasses.replace(selection, axis=0) for rows, or 1 for columns"
                )
            return core.coefficients(x.handle, self, axes == [1])


@documented
@dataclass(frozen=True, eq=False, repr=False)
class CUR(Result):
    """An approximation ``C @ U @ R`` of X, from its own columns and rows.

    After `center`, ``X - mean`` is about ``(C - mean[columns]) @ U @ (R - mean)``.

    Attributes
    ----------
    rows : ndarray of shape (n_rows,)
        The positions of the selected rows.
    columns : ndarray of shape (n_columns,)
        Those of the selected columns.
    C : ndarray or CSR array of shape (n, n_columns)
        ``X[:, columns]``.
    U : ndarray of shape (n_columns, n_rows)
        Always float64, since its entries may be large and cancel.
    R : ndarray or CSR array of shape (n_rows, d)
        ``X[rows]``.
    error : float
        The squared Frobenius norm of the residual; in scaled units after `scale`.
    $passes
    mean : ndarray of shape (d,) or None
        The column means, if they were subtracted.
    scales : ndarray of shape (d,) or None
        Each column's divisor, if they were scaled.

    See Also
    --------
    cur : Returns this.

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.cur([[1, 2], [2, 4]], 1, 1)
    >>> (found.C @ found.U @ found.R).round(6)
    array([[1., 2.],
           [2., 4.]])
    """

    rows: Array
    columns: Array
    C: Array | Shaped
    U: Array
    R: Array | Shaped
    error: float
    passes: int = 0
    mean: Array | None = field(default=None, repr=False)
    scales: Array | None = field(default=None, repr=False)


@documented
@dataclass(frozen=True, eq=False, repr=False)
class FarthestRows(Result):
    """Rows that cover a matrix, and how closely.

    Attributes
    ----------
    indices : ndarray of shape (size,)
        Distinct positions, in the order they were picked. Those of `start` come first.
    radii : ndarray of shape (size,)
        After each pick, the largest distance from a row to its nearest pick.
    labels : ndarray of shape (n,)
        Each row's nearest pick, as a position in `indices`.
    $passes

    See Also
    --------
    farthest_rows : Returns this.

    Examples
    --------
    >>> import rowspan
    >>> found = rowspan.farthest_rows([[0], [1], [10]], radius=2)
    >>> found.indices[found.labels]
    array([0, 0, 2])
    """

    indices: Array
    radii: Array = field(repr=False)
    labels: Array = field(repr=False)
    passes: int = 0
