"""
Training a faiss index with even lists
======================================

Both parts of an IVF-PQ index are trained here: the lists, and the codebooks of what is left of
each vector after its list's centre. A cap on the lists bounds the time of the slowest query.
Normalised patches of a photograph stand in for embeddings.
"""

import faiss
import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.preprocessing import normalize

import rowspan

grey = load_sample_image("china.jpg").mean(axis=2, dtype=np.float32)
patches = extract_patches_2d(grey, (8, 8), max_patches=10_500, random_state=0).reshape(-1, 64)
patches = normalize(patches - patches.mean(axis=1, keepdims=True))
vectors, queries = patches[:10_000], patches[10_000:]

lists = rowspan.kmeans(vectors, 100, max_size=125, random_state=0)
books = rowspan.codebooks(vectors - lists.centers[lists.labels], 16, random_state=0)

ours = faiss.IndexIVFPQ(faiss.IndexFlatL2(64), 64, 100, 16, 8)  # 16 codes of 8 bits
ours.quantizer.add(lists.centers)
faiss.copy_array_to_vector(books.centers.ravel(), ours.pq.centroids)
ours.is_trained = True
ours.precompute_table()
# `add` would put each vector in its nearest list, and so break the cap.
ours.add_core(len(vectors), faiss.swig_ptr(vectors), None, faiss.swig_ptr(lists.labels))

# %%
# Beside faiss's own training. About 4 √n lists suit a large index. For cosine similarity, give
# ``metric="cosine"``, and use ``IndexFlatIP`` and ``faiss.METRIC_INNER_PRODUCT`` on unit rows.

theirs = faiss.IndexIVFPQ(faiss.IndexFlatL2(64), 64, 100, 16, 8)
theirs.train(vectors)
theirs.add(vectors)

truth, largest, recalls = faiss.knn(queries, vectors, 10)[1], [], []
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, index in (("rowspan, capped", ours), ("faiss", theirs)):
    index.nprobe = 10
    recall = (index.search(queries, 10)[1][:, :, None] == truth[:, None]).any(axis=1).mean()
    sizes = sorted(map(index.invlists.list_size, range(100)), reverse=True)
    ax.plot(sizes, label=f"{name}: recall {recall:.0%}")
    largest.append(sizes[0])
    recalls.append(recall)
ax.set(xlabel="list, by size", ylabel="vectors")
ax.legend()
assert largest[0] <= 125 < largest[1] and recalls[0] > recalls[1] - 0.03
