"""
Components and clusters of a table
==================================

Forina's 178 wines have 13 measurements, in different units, and come from three cultivars.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

import rowspan

wine = load_wine(as_frame=True)
fit = rowspan.svd(wine.data, 2, center=True, scale=True)
choice = rowspan.choose_k(wine.data, range(2, 13), scale=True, random_state=0)
assert choice.k == 3 and choice.stands_out

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), width_ratios=[3, 2], layout="constrained")
fit.plot(wine.frame, color="target", ax=left)
choice.plot(ax=right)

# %%
# What sets each cluster apart, in the table's own units:

print(choice.best.profile(wine.data, top=2).round(2))

# %%
# And the fewest measurements that explain three quarters of the table:

kept = rowspan.select_columns(wine.data, tol=0.25, center=True, scale=True)
print(list(wine.data.columns[kept.indices]))
assert kept.error <= 0.25 * kept.total
