"""
Near-duplicates
===============

Take the rows themselves as centres. Each row's nearest is then itself, and the next ones are its
exact neighbours. Here eight of scikit-learn's digits are added again, with a little noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import load_digits

import rowspan

digits = load_digits().data
items = np.r_[digits, digits[:8] + np.random.default_rng(0).normal(0, 0.3, (8, 64))]

neighbours, distances = rowspan.Flats(items, metric="cosine").nearest(items, 5)
rows, ranks = np.nonzero(distances < 0.002)  # 1 - cosine
links = coo_array((np.ones(len(rows)), (rows, neighbours[rows, ranks])), (len(items),) * 2)
groups = connected_components(links, directed=False)[1]
kept = np.unique(groups, return_index=True)[1]  # the first row of each group
assert sorted(kept) == list(range(len(digits)))

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.hist(distances[:, 1], np.geomspace(2e-4, 0.2, 60))
ax.axvline(0.002, color="black", linestyle="--")
ax.set(xscale="log", xlabel="1 - cosine to the nearest other row", ylabel="rows")
