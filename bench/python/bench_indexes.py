"""What builders of vector indexes use: codebooks, size limits, nearest centres, and streams."""

from functools import partial

import faiss
import numpy as np
from sklearn.cluster import MiniBatchKMeans
from sklearn.preprocessing import normalize

import rowspan
import workloads
from bench_many import recall_of
from harness import at_least, at_most, kmeans_cost, peak_megabytes, publish, timed


def caps():
    X, k = workloads.sentences(), 1000
    mean, fit = len(X) / k, partial(rowspan.kmeans, X, k, random_state=0)

    def row(name, centres, labels, *ratios):
        largest = np.bincount(labels).max() / mean
        return [name, *ratios, f"{largest:.2f}", f"{recall_of(X, centres, labels):.1%}"]

    uncapped, uncapped_time = timed(fit)
    rows = [row("none", uncapped.centers, uncapped.labels, 1, 1)]
    for factor, max_cost, max_time in ((1.5, 1.02, 2.5), (1, 1.06, 5)):
        found, seconds = timed(partial(fit, max_size=int(np.ceil(factor * mean))))
        cost = at_most(found.cost / uncapped.cost, max_cost)
        time = at_most(seconds / uncapped_time, max_time, ".2f")
        rows.append(row(f"{factor} x the mean", found.centers, found.labels, cost, time))
    peer = faiss.Kmeans(X.shape[1], k, niter=10)
    (squared, labels), seconds = timed(lambda: (peer.train(X), peer.index.search(X, 1))[1], 1)
    ratios = f"{squared.sum() / uncapped.cost:.4f}", f"{seconds / uncapped_time:.2f}"
    rows.append(row("none, by faiss", peer.centroids, labels.ravel(), *ratios))
    header = ["cap", "cost / uncapped", "time / uncapped", "largest / mean size", "recall"]
    publish("kmeans-caps", header, rows)


def nearest():
    rows = []
    for name, k in (("sentences", 1000), ("sentences", 4000), ("fashion", 256)):
        X = getattr(workloads, name)()
        found = rowspan.kmeans(X, k, random_state=0)
        ours = timed(partial(found.nearest, X, 8))[1]
        theirs = timed(partial(faiss.knn, X, found.centers, 8), 2)[1]
        rows.append([f"{name}, {k:,} centres", ours, theirs, at_least(theirs / ours, 1)])
    publish(
        "kmeans-nearest",
        ["job, for the 8 nearest", "seconds", "`faiss.knn`, seconds", "faster by"],
        rows,
    )


def _streamed(estimator, k, batches, predicts):
    model = estimator(k, random_state=0)
    for batch in batches:
        model.partial_fit(batch)
        if predicts:
            model.predict(batch)
    return model.cluster_centers_


def _streams():
    """Yields a name, the rows, k, the whole fit's cost, the batches and the target speed."""
    for name in ("sentences", "fashion"):
        X = getattr(workloads, name)()
        whole = rowspan.kmeans(X, 100, random_state=0)
        yield name, X, 100, whole.cost, np.array_split(X[np.argsort(whole.labels)], 60), 0.4
    X = np.random.default_rng(0).standard_normal((1_000_000, 8), np.float32)
    yield "noise", X, 100, rowspan.kmeans(X, 100, random_state=0).cost, np.array_split(X, 200), 0.4
    text = workloads.gcide()[:30_000]
    commonest = np.argsort(-np.bincount(text.indices))
    for cols in (2000, 10_000):
        X = normalize(text[:, commonest[:cols]]).sorted_indices()
        batches = [X[first : first + 1000] for first in range(0, 30_000, 1000)]
        yield (
            f"TF-IDF, {cols:,} columns",
            X,
            50,
            rowspan.kmeans(X, 50, random_state=0).cost,
            batches,
            0.3,
        )


def stream():
    rows = []
    for name, X, k, whole, batches, target in _streams():
        for predicts in (False, True):
            (ours, our_time), (theirs, their_time) = (
                timed(partial(_streamed, estimator, k, batches, predicts), 2)
                for estimator in (rowspan.KMeans, MiniBatchKMeans)
            )
            costs = (
                at_most(kmeans_cost(X, ours) / whole, 1.03),
                f"{kmeans_cost(X, theirs) / whole:.4f}",
            )
            speed = at_least(their_time / our_time, 0.3 if predicts else target)
            rows.append(["the same, with `predict`" if predicts else name, *costs, our_time, speed])
    publish(
        "kmeans-stream", ["rows", "cost / whole fit's", "the peer's", "seconds", "faster by"], rows
    )


def _squared_error(quantiser, X, codes):
    return ((quantiser.decode(codes) - X) ** 2).sum(dtype=float)


def codebooks():
    X, rows = workloads.sentences(), []
    for groups, bits, target in ((48, 8, 2.5), (96, 4, 3)):
        peer = faiss.ProductQuantizer(X.shape[1], groups, bits)
        books, our_time = timed(partial(rowspan.codebooks, X, groups, 2**bits, random_state=0))
        their_time = timed(partial(peer.train, X))[1]
        (ours, our_encoding), (theirs, their_encoding) = (
            timed(partial(encode, X)) for encode in (books.encode, peer.compute_codes)
        )
        error = at_most(_squared_error(books, X, ours) / _squared_error(peer, X, theirs), 1)
        training = our_time, at_least(their_time / our_time, 3)
        encoding = our_encoding, at_least(their_encoding / our_encoding, target)
        rows.append([f"{groups} of {2**bits}", error, *training, *encoding])
    header = [
        "codebooks",
        "error / faiss's",
        "training, s",
        "faster by",
        "encoding, s",
        "faster by",
    ]
    publish("codebooks", header, rows)


def _trained_here(X, lists, groups):
    """As in the gallery."""
    coarse = rowspan.kmeans(X, lists, random_state=0)
    books = rowspan.codebooks(X - coarse.centers[coarse.labels], groups, random_state=0)
    index = faiss.IndexIVFPQ(faiss.IndexFlatL2(X.shape[1]), X.shape[1], lists, groups, 8)
    index.quantizer.add(coarse.centers)
    faiss.copy_array_to_vector(books.centers.ravel(), index.pq.centroids)
    index.is_trained = True
    index.precompute_table()
    return index


def _trained_by_faiss(X, lists, groups):
    index = faiss.IndexIVFPQ(faiss.IndexFlatL2(X.shape[1]), X.shape[1], lists, groups, 8)
    index.train(X)
    return index


def ivf_pq():
    queries, X = np.split(workloads.sentences(), [1000])
    truth, runs = faiss.knn(queries, X, 10)[1], []
    for train in (_trained_here, _trained_by_faiss):
        index, seconds = timed(partial(train, X, 1000, 48), 2)
        index.add(X)
        index.nprobe = 20
        found = index.search(queries, 10)[1]
        runs += [seconds, f"{(found[:, :, None] == truth[:, None]).any(axis=1).mean():.1%}"]
    header = ["index", "training, s", "recall", "faiss's training, s", "its recall", "faster by"]
    publish("ivf-pq", header, [["IVF1000,PQ48", *runs, at_least(runs[2] / runs[0], 3)]])


def equal_sizes():
    rows = []
    for count in (50_000, 500_000):
        fit = partial(rowspan.kmeans, workloads.towns(count), 500, random_state=0)
        free, seconds = timed(fit)[1], timed(partial(fit, max_size=count // 500), 2)[1]
        work = f"rowspan.kmeans(X, 500, max_size={count // 500}, random_state=0)"
        per_row = peak_megabytes(f"X = workloads.towns({count})", work)[1] * 1e6 / count
        rows.append(
            [
                f"{count:,}",
                seconds,
                at_most(seconds / free, 15, ".1f"),
                at_most(per_row, 300, ".0f"),
            ]
        )
    publish("equal-sizes", ["places", "seconds", "time / free fit's", "bytes for each row"], rows)


def both_limits():
    from k_means_constrained import KMeansConstrained

    rows = []
    for name, X in (
        ("towns", workloads.towns(10_000)),
        ("sentences", workloads.sentences()[:10_000]),
    ):
        fit = partial(rowspan.kmeans, X, 50, min_size=160, max_size=240, random_state=0)
        peer = KMeansConstrained(50, size_min=160, size_max=240, n_init=1, random_state=0)
        (found, ours), theirs = timed(fit), timed(partial(peer.fit, X), 1)[1]
        rows.append(
            [
                name,
                at_most(found.cost / peer.inertia_, 1),
                ours,
                theirs,
                at_least(theirs / ours, 20),
            ]
        )
    publish(
        "both-limits", ["rows", "cost / peer's", "seconds", "peer's seconds", "faster by"], rows
    )


JOBS = (codebooks, ivf_pq, caps, equal_sizes, both_limits, nearest, stream)
