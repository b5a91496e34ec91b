"""The ways in which the sweeps store a matrix."""

import numpy as np
import scipy.sparse

import rowspan


def stored_as(X, storage):
    if storage == "stream":
        return rowspan.from_blocks(lambda: np.array_split(X, 3))
    if storage == "csr":
        return scipy.sparse.csr_array(X)
    return np.asarray(X, order=storage)
