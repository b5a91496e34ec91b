"""
Three kinds of representative rows
==================================

Which twelve digits stand for all 1,797? Typical rows suit a summary. Covering rows leave no row
far from a pick, and suit a training or calibration set. Spanning rows rebuild the others as linear
combinations.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import rowspan

X = load_digits().data
spanning = rowspan.select_rows(X, 12, random_state=0)
picks = {
    "typical: kmeans, then medoids": rowspan.kmeans(X, 12, random_state=0).medoids(X),
    "covering: farthest_rows": rowspan.farthest_rows(X, 12).indices,
    "spanning: select_rows": spanning.indices,
}

_, axes = plt.subplots(3, figsize=(8, 3.6), layout="constrained")
for ax, (title, rows) in zip(axes, picks.items(), strict=True):
    ax.imshow(np.hstack(X[rows].reshape(-1, 8, 8)), cmap="gray_r")
    ax.set(title=title, xticks=[], yticks=[])

rebuilt = spanning.coefficients(X) @ X[spanning.indices]
assert np.isclose(((X - rebuilt) ** 2).sum(), spanning.error)
