"""
Kernel PCA and kernel ridge regression on 200,000 rows
======================================================

Their kernel matrix would take 160 GB. A linear method on Nyström features gives nearly the same
answer. The rows here are the pixels of a photograph.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import rowspan

image = load_sample_image("flower.jpg")[10:410, 70:570] / np.float32(255)
colours = image.reshape(200_000, 3)
places = np.indices((400, 500), np.float32).reshape(2, -1).T / 500

# %%
# Kernel PCA of the colours. ``tol`` takes as many landmarks as leave 0.1% of the kernel's trace.

features = rowspan.Nystroem(gamma=5, n_components=300, tol=1e-3, random_state=0)
scores = make_pipeline(features, rowspan.PCA(2)).fit_transform(colours)
print(f"{len(features.components_)} landmarks leave {features.error_:.2%}")

# %%
# Kernel ridge regression of the colour on the place.

features = rowspan.Nystroem(gamma=300, n_components=500, random_state=0).fit_transform(places)
ridge = Ridge(alpha=0.1).fit(features, colours)
assert ridge.score(features, colours) > 0.8

_, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
axes[0].imshow(image)
axes[1].scatter(*scores[::20].T, c=colours[::20], s=4)
axes[2].imshow(ridge.predict(features).reshape(image.shape).clip(0, 1))
for ax, title in zip(axes, ("the pixels", "kernel PCA", "kernel ridge regression"), strict=True):
    ax.set(title=title, xticks=[], yticks=[])
