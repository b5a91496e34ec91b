"""
A table with gaps and bad rows
==============================

A fifth of the wines' cells are blanked, and three get a misplaced decimal point. The fit uses
the observed cells alone, and leaves out the rows that prove to be outliers.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import rowspan

wine = load_wine(as_frame=True)
table = wine.data.mask(np.random.default_rng(0).random(wine.data.shape) < 0.2)
bad_rows = [20, 90, 150]
for row, column in zip(bad_rows, ["alcohol", "flavanoids", "proline"], strict=True):
    table.loc[row, column] = 100 * wine.data.loc[row, column]

fit = rowspan.svd(table, 3, center=True, scale=True, missing="fit", trim=0.1, random_state=0)
found = fit.outliers(table)
assert sorted(found.orthogonal_distances.argsort()[-3:]) == bad_rows

regular = table.drop(index=bad_rows)
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
found.plot(names=bad_rows, ax=left)
fit.plot(regular, color=wine.target[regular.index], ax=right)

# %%
# The imputed values are closer to the true ones than the columns' means are:

for name, filled in (("means", regular.fillna(regular.mean())), ("imputed", fit.impute(regular))):
    errors = ((filled - wine.data) / wine.data.std()).where(regular.isna())
    print(f"{name}: off by {np.nanmean(errors**2) ** 0.5:.2f} standard deviations")
