"""
Lines in clutter
================

A simulated laser scan sees three walls, and stray points. Least squares bends every line towards
the strays. With ``max_distance`` they get the label -1, and move nothing. Planes in a 3-D scan are
found in the same way, with a dimension of 2.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np

import rowspan

rng = np.random.default_rng(0)
corners = np.array([[0.5, 0.5], [1, 4], [5.5, 4.5], [4.5, 0.5]])
walls = [a + rng.random((300, 1)) * (b - a) for a, b in pairwise(corners)]
X = np.vstack([*walls, rng.random((600, 2)) * [6, 5]]) + rng.normal(0, 0.015, (1500, 2))

_, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, limit in zip(axes, (None, 0.05), strict=True):
    lines = rowspan.projective_clustering(X, 3, 1, affine=True, max_distance=limit, random_state=0)
    lines.plot(X, ax=ax).set_title(f"max_distance={limit}")
assert (lines.labels[:900] >= 0).mean() > 0.98
