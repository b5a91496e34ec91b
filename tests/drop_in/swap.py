"""A pytest plugin that runs scikit-learn's and SciPy's own tests on our code: `make drop-in`.

The tests in `known_differences` must fail, and all the others must pass.
"""

import re

import pytest
import scipy.sparse.linalg
import sklearn.cluster
import sklearn.decomposition
import sklearn.kernel_approximation
from known_differences import BY_SOLVER, KNOWN
from sklearn.utils import check_array

import rowspan


class IncrementalPCA(rowspan.PCA):
    """`PCA.partial_fit` takes its place, so `fit` feeds that."""

    def __init__(self, n_components=None, *, whiten=False, copy=True, batch_size=None):
        super().__init__(n_components, whiten=whiten, copy=copy)
        self.batch_size = batch_size

    def fit(self, X, y=None):
        for name in [n for n in vars(self) if n.endswith("_") or n in ("_stream", "_model")]:
            delattr(self, name)
        X = check_array(X, accept_sparse="csr", dtype=["float64", "float32"])
        step = self.batch_size or 5 * X.shape[1]
        for first in range(0, X.shape[0], step):
            self.partial_fit(X[first : first + step])
        self.batch_size_ = step
        return self


sklearn.decomposition.PCA = rowspan.PCA
sklearn.decomposition.TruncatedSVD = rowspan.TruncatedSVD
sklearn.decomposition.IncrementalPCA = IncrementalPCA
sklearn.kernel_approximation.Nystroem = rowspan.Nystroem
sklearn.cluster.KMeans = rowspan.KMeans
scipy.sparse.linalg.svds = rowspan.svds


def pytest_collection_modifyitems(items):
    for item in items:
        patterns = [BY_SOLVER[solver] for solver in BY_SOLVER if solver in item.nodeid]
        own = {"docs: svds does not use solver": patterns[0]} if patterns else {}
        for reason, pattern in (KNOWN | own).items():
            if re.fullmatch(rf"test_({pattern})(\[.*)?", item.name):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
