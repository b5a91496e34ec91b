"""
PCA of sparse gene counts
=========================

These 700 blood cells, from 10x Genomics, come with scanpy. Their log-normalised counts are sparse,
and stay so while each gene is centred, scaled and clipped.
"""

import matplotlib.pyplot as plt
import scanpy
import scipy.sparse

import rowspan

cells = scanpy.datasets.pbmc68k_reduced().raw.to_adata()

# was: scanpy.pp.scale(cells, max_value=10); scanpy.pp.pca(cells, 30)
rowspan.pp.pca(cells, 30, scale=True, max_value=10, mask=None)
assert cells.obsm["X_pca"].shape == (700, 30) and scipy.sparse.issparse(cells.X)

# %%
# ``svd`` takes the AnnData too, or the path of an .h5ad file or a 10x folder, and draws its result.

fit = rowspan.svd(cells, 10, center=True, scale=True, random_state=0)
_, (left, right) = plt.subplots(1, 2, figsize=(12, 4.2), width_ratios=[3, 2], layout="constrained")
fit.plot(cells, color="bulk_labels", ax=left)
fit.plot(ax=right)
