"""The entries that many docstrings share. A line that is only `$name` stands for one.

Where a parameter means several things, a prefix such as `kmeans.` tells the entries apart.
"""

import re
from textwrap import indent
from typing import TypeVar

_Documented = TypeVar("_Documented")

_TEXT = """
X : array-like, sparse matrix, frame, path, Source or Dask array of shape (n, d)
    The matrix, with one point in each row. It is never changed.
new.X : array-like, sparse matrix, frame, path, Source or Dask array of shape (n, d)
    Rows with the columns that were fitted. If both have names, they are matched by name.
center : bool, default=False
    Subtract the column means. X is not copied, and sparse rows stay sparse.
scale : bool, default=False
    Divide each column by its standard deviation, without a copy of X. A constant column is
    left as it is.
sample_weight : array-like of shape (n,), optional
    Row i counts ``sample_weight[i]`` times. A row of weight 0 has no effect.
random_state : int, Generator or RandomState, optional
    The seed. The same seed gives the same bits on any number of threads.
n_threads : int, optional
    The number of threads. By default, the cores that this process may use.
progress : bool or callable, optional
    True shows a bar. A callable is called with the number of the pass and the rows read in it.
p : float, default=2
    The power of each distance in the cost, at least 1. Under 2, distant rows count less.
kernel : str or callable, default="rbf"
    "rbf", "laplacian", "polynomial", "linear" and "cosine" run in C++. Any other of
    scikit-learn's kernels, or a function of two rows, runs in Python. With "precomputed", X holds
    the kernel between its rows and the fitted ones.
gamma : float, optional
    The kernel's scale, as in exp(-gamma ‖x - y‖²). The default is 1 / d, or 1 for "chi2".
coef0 : float, optional
    The constant of the polynomial and sigmoid kernels. The default is 1.
degree : float, optional
    The degree of the polynomial kernel. The default is 3.
kernel_params : dict, optional
    Further keyword arguments of the kernel.
n_jobs : int, optional
    The number of jobs for a kernel that runs in Python, as in scikit-learn.
fit.X : array-like, sparse matrix, frame, path, Source or Dask array of shape (n, d)
    The rows to fit. They are never changed.
y : None
    Ignored. It is there for scikit-learn's pipelines.
n_features_in_ : int
    The number of columns that were fitted.
feature_names_in_ : ndarray of shape (d,)
    Their names, if X was a frame whose columns are named by text.
n_clusters : int
    The number of clusters, at most n.
metric : {"euclidean", "cosine"}, default="euclidean"
    With "cosine", rows count as unit vectors, and a distance is 1 - cosine.
dim : int
    The dimension of each flat: 0 for points, 1 for lines, 2 for planes and so on.
affine : bool, default=False
    If True, a flat need not pass through the origin. Points never need to.
max_distance : float, optional
    A row that is farther than this from every flat is clutter. It gets the label -1, costs this
    distance, and moves no flat.
trim : float, default=0.0
    Withstand this fraction of arbitrary rows, at most 0.5. Rows that prove to be regular are taken
    back. The result is the fit of the regular rows.
svd.missing : {"error", "fit", "mean"}, optional
    What NaN means. By default it is an error. "fit" fits the observed entries alone, by
    probabilistic PCA, and estimates the singular values of the complete matrix. Without
    centring, its model takes every column's mean to be zero. "mean" reads a NaN
    as its column's mean. That is faster, but biased: if a fraction p of the entries is
    observed, variances shrink by about p², and a row's scores by p.
svd.eps : float, optional
    Given without `rtol`, ask only for a squared error of at most 1 + eps times the least
    possible. That takes fewer passes, but a weak component can be far off.
svd.tol : float, default=0.0
    Accepted and ignored; see `rtol`.
n_oversamples : int, default=10
    Accepted and ignored.
power_iteration_normalizer : str, default="auto"
    Accepted and ignored.
kmeans.missing : {"error", "mean"}, optional
    "mean" reads a NaN as its column's mean. By default it is an error.
kmeans.sketch : str or None, default="auto"
    The method of `sketch` that reduces the columns for the first stages. "auto" uses the leading
    singular vectors if that saves time, and None works on X throughout.
kmeans.n_init : int or "auto", default=1
    The number of runs, of which the best is kept. "auto" is one.
kmeans.init : array-like of shape (n_clusters, d), optional
    Starting centres, in the units of X. They keep their order.
kmeans.max_iter : int, default=300
    The most steps in each stage of a run.
kmeans.tol : float, optional
    Stop when a step would lower the cost by less than this fraction. The default is from 1e-5 for
    a few clusters to about 0.01 for thousands.
max_size : int, optional
    The most rows that a cluster may have, whatever their weights. The labels, sizes and cost then
    keep this limit, but `predict` still gives the nearest centre.
min_size : int, optional
    The fewest rows that a cluster may have, likewise.
flats.init : {"auto", "graph", "seeds"}, array-like of shape (n,) or Flats, default="auto"
    "seeds" searches from randomly seeded flats. "graph" only refits the clusters of a neighbour
    graph, and is best when the labels matter more than the cost. "auto" tries both, for the least
    cost. A label for each row (-1 for none), or flats, are only refitted too.
flats.n_init : int or "auto", default="auto"
    The number of searches from seeds. "auto" makes more for smaller problems.
flats.max_iter : int, default=100
    The most steps of refinement on all the rows.
robust.p : float, default=1
    The power of each distance in the cost, at least 1. With 2, this is PCA.
projection.method : {"osnap", "gaussian", "sign", "mailman", "countsketch", "srht"}, default="osnap"
    The kind of random matrix. "osnap" and "countsketch" are sparse, and the fastest.
scale_ : ndarray of shape (d,) or None
    With `scale`, each column's divisor.
fills_ : ndarray of shape (d,) or None
    With ``missing="mean"``, the value that replaces a NaN in each column.
components_ : ndarray of shape (k, d)
    The components, as orthonormal rows. The largest entry of each is positive.
singular_values_ : ndarray of shape (k,)
    In descending order.
explained_variance_ : ndarray of shape (k,)
    The variance of the rows along each component.
explained_variance_ratio_ : ndarray of shape (k,)
    The same, as fractions of the total variance.
n_components_ : int
    The number of components, k.
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default, those of a new figure.
axes : matplotlib.axes.Axes
    The axes that were drawn on.
passes : int
    How many times X was read.
column_names : ndarray of shape (d,) or None
    The names of the columns that were fitted, if they had any.
read_options : str or None
    The arguments with which `open` read the fitted file, as JSON.
"""
_SELECTION_PARAMETERS = """
size : int, optional
    How many to select, including those of `start`. Give this, `tol` or both.
method : {"greedy", "adaptive", "volume", "norm", "leverage", "pivoted"}, default="greedy"
    "greedy" takes the one of a sample that lowers the error most, and has the least error.
    "adaptive" draws each by its distance to the span so far, and is faster. "volume" draws the
    whole subset by its volume. "norm" and "leverage" draw by fixed scores. "pivoted" takes the
    farthest from the span, as QR with pivoting does, and suits smooth kernels.
p : float, default=2
    The power of each distance in the error, at least 1.
rounds : int, optional
    For "adaptive": draw in this many batches, and not one at a time.
start : sequence of int, optional
    The positions that are chosen already.
tol : float, optional
    For "greedy", "adaptive" and "pivoted": stop once `error` is this fraction of `total`. With
    p = 2 both are squared, so 1e-4 is a relative error of 1% in the Frobenius norm.
"""
_SELECTION_ERRORS = """
Raises
------
ValueError
    If `size` is above the number to choose from, an option does not apply to the method, or X is
    not finite.

Warns
-----
ConvergenceWarning
    If `size` does not reach `tol`.
UserWarning
    If `size` is above the rank of X, the column means alone meet `tol`, or volume sampling is
    approximate.
"""
_RAISES = """
Raises
------
ValueError
    {}
"""
_ENTRIES = {
    entry.partition(" :")[0]: re.sub(r"^(\w+\.|axes : )", "", entry.rstrip())
    for entry in re.split(r"^(?=\S)", _TEXT, flags=re.MULTILINE)[1:]
} | {
    "selection.parameters": _SELECTION_PARAMETERS.strip(),
    "selection.errors": _SELECTION_ERRORS.strip(),
    "fit.errors": _RAISES.format(
        "If a parameter is out of range for X, or X has a value that is not allowed."
    ).strip(),
    "new.errors": _RAISES.format(
        "If X lacks a column that was fitted, or has a value that is not allowed."
    ).strip(),
}


def documented(subject: _Documented) -> _Documented:
    """Writes the shared entries into a function's or a class's docstring."""
    if subject.__doc__:
        subject.__doc__ = re.sub(
            r"^( *)\$([\w.]+)$",
            lambda found: indent(_ENTRIES[found[2]], found[1]),
            subject.__doc__,
            flags=re.MULTILINE,
        )
    return subject
