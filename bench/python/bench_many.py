"""k-means with thousands of clusters. Every time includes a label for every row."""

from functools import partial

import faiss
import numpy as np
import superkmeans
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.preprocessing import normalize

import mixtures
import rowspan
import workloads
from bench_pca import microseconds_each
from harness import (
    at_least,
    at_most,
    faiss_kmeans,
    panels,
    peak_megabytes,
    publish,
    readable_log_ticks,
    save,
    timed,
)


def _cost(X, centres, labels):
    runs = (slice(first, first + 8192) for first in range(0, len(X), 8192))
    return sum(((X[run] - centres[labels[run]].astype(float)) ** 2).sum() for run in runs)


def _ours(X, k, **options):
    found = rowspan.kmeans(X, k, random_state=0, **options)
    return found.centers, found.labels


def _superkmeans(X, k, **options):
    model = superkmeans.SuperKMeans(k, X.shape[1], sampling_fraction=1.0, **options)
    centres = model.train(X)
    return centres, model.assign_training_points(X, centres)


def _faiss_superkmeans(X, k):
    model = faiss.SuperKmeans(X.shape[1], k, niter=10)
    model.train(X)
    return model.centroids, faiss.knn(X, model.centroids, 1)[1].ravel()


def _rabitq(X, k):
    import rabitqlib

    model = rabitqlib.RaBitQKMeans(X.shape[1], k, niter=10)
    model.train(X)
    return model.centroids, np.ravel(model.assignments)


FAISS = "faiss, 10 iterations"
# Each peer, with the target speed-up over it on the sentences workload.
PEERS = {
    FAISS: (partial(faiss_kmeans, niter=10), 6),
    "faiss's `SuperKmeans`": (_faiss_superkmeans, 1),
    "`superkmeans`, two levels": (
        partial(_superkmeans, hierarchical=True, iters_refinement=2),
        1.3,
    ),
    "`rabitqlib.RaBitQKMeans`": (_rabitq, 1),
}


def recall_of(X, centres, labels, fraction=0.01, neighbours=10):
    """Recall@`neighbours` of an inverted-file index that scans `fraction` of the rows."""
    queries = X[:: len(X) // 1000]
    truth = faiss.knn(queries, X, neighbours + 1)[1][:, 1:]
    order = faiss.knn(queries, np.ascontiguousarray(centres, np.float32), 200)[1]
    sizes = np.bincount(labels, minlength=len(centres))[order]
    scanned = np.clip(
        (fraction * len(X) - sizes.cumsum(axis=1) + sizes) / np.maximum(sizes, 1), 0, 1
    )
    return ((labels[truth][:, :, None] == order[:, None]) * scanned[:, None]).sum(axis=2).mean()


def peers():
    rows = []
    figure, axes = panels(2, 2, (10, 6))
    jobs = ("sentences", 1000), ("sentences", 4000), ("fashion", 1000), ("tokens", 2000)
    for (name, k), plot in zip(jobs, axes.flat, strict=True):
        X, runs = getattr(workloads, name)(), {}
        variants = {"rowspan": _ours, "rowspan, `tol=0.001`": partial(_ours, tol=0.001)}
        for label, solve in (variants | {label: peer[0] for label, peer in PEERS.items()}).items():
            (centres, labels), seconds = timed(partial(solve, X, k), 3 if label == "rowspan" else 1)
            labels = np.asarray(labels, np.int64)
            runs[label] = _cost(X, centres, labels), seconds, recall_of(X, centres, labels)
        our_cost, our_time, _ = runs["rowspan"]
        for label, (cost, seconds, recall) in runs.items():
            speed = at_least(seconds / our_time, PEERS[label][1]) if label in PEERS else ""
            job = f"{name}, k={k:,}" if label == "rowspan" else ""
            rows.append([job, label, f"{cost / our_cost:.4f}", f"{recall:.1%}", seconds, speed])
            if label in PEERS:
                plot.semilogx(seconds, cost / our_cost, "s", label=label.replace("`", ""))
        curve = sorted((runs[label][1], runs[label][0] / our_cost) for label in variants)
        plot.semilogx(*np.transpose(curve), "ko-", label="rowspan, at two values of tol")
        plot.set(
            title=f"{name}, {k:,} clusters", xlabel="seconds", ylabel="cost / default rowspan's"
        )
        readable_log_ticks(plot.xaxis)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    save(figure, "kmeans-many")
    header = ["job", "solver", "cost / rowspan's", "recall", "seconds", "rowspan is faster by"]
    publish("kmeans-many", header, rows)


def against_k():
    X, rows = workloads.tokens(), []
    total = _cost(X, X.mean(axis=0, keepdims=True), np.zeros(len(X), int))
    for k in (10, 30, 100, 128, 129, 500, 16_000):
        found, seconds = timed(partial(rowspan.kmeans, X, k, random_state=0), 1)
        rows.append([f"{k:,}", f"{found.cost / total:.4f}", seconds])
    publish("kmeans-k", ["clusters", "cost / cost of one cluster", "seconds"], rows)


def predict():
    rows = []
    for name, k, target in (("sentences", 4000, 2.5), ("tokens", 8000, 1.8)):
        X = getattr(workloads, name)()[:100_000]
        found = rowspan.kmeans(X, k, random_state=0)
        ours = timed(partial(found.predict, X), 2)[1]
        theirs = timed(partial(faiss.knn, X, found.centers, 1), 1)[1]
        job = f"{len(X):,} {name}, {k:,} centres; `faiss.knn`"
        rows.append([job, ours, theirs, at_least(theirs / ours, target)])
    model, peer = rowspan.KMeans(k), KMeans(k)
    model.cluster_centers_ = found.centers
    vars(peer).update(cluster_centers_=found.centers, _n_threads=2, n_features_in_=X.shape[1])
    single = [microseconds_each(partial(m.predict, X[:1]), 30) / 1e6 for m in (model, peer)]
    rows.append(["one row of the same; scikit-learn", *single, at_least(single[1] / single[0], 1)])
    publish("kmeans-predict", ["rows; peer", "seconds", "peer's seconds", "faster by"], rows)


def _comparison(job, X, ours, theirs, target):
    """`ours` and `theirs` each return a cost, or centres and labels."""
    (first, our_time), (second, their_time) = timed(ours, 2), timed(theirs, 2)
    costs = [_cost(X, *found) if isinstance(found, tuple) else found for found in (first, second)]
    ratio = at_most(costs[0] / costs[1], 1)
    return [job, ratio, our_time, their_time, at_least(their_time / our_time, target)]


_COMPARISON_HEADER = ["job; peer", "cost / peer's", "seconds", "peer's seconds", "faster by"]


def millions():
    X = workloads.millions()
    solvers = partial(_ours, X, 4000), partial(faiss_kmeans, X, 4000, niter=10)
    publish(
        "kmeans-millions",
        _COMPARISON_HEADER,
        [_comparison("millions, k=4,000; faiss", X, *solvers, 8)],
    )


def sweep(seeds=range(1000, 1600)):
    trials = [mixtures.trial(seed) for seed in seeds]
    rows = []
    for kind in (*mixtures.KINDS, "all"):
        costs = np.array([trial.cost for trial in trials if kind in (trial.kind, "all")])
        misses = (costs > mixtures.COST_MARGIN).sum()
        rows.append([kind, len(costs), misses, f"{np.median(costs):.3f}", f"{costs.max():.3f}"])
    header = ["input", "cases", "misses", "median cost / scikit-learn's", "worst"]
    publish("kmeans-sweep", header, rows, measured=False)


def memory():
    rows = []
    pixels = "X = np.random.default_rng(0).integers(0, 255, (400_000, 1000), np.uint8)"
    pixels += "; X[::2, :300] //= 4"
    for name, setup, work, size, limit in (
        ("uint8, 400,000 x 1,000", pixels, "svd(X, 20)", 400, 0.5),
        ("the same", pixels, "kmeans(X, 20)", 400, 0.5),
        ("tokens", "X = workloads.tokens()", "kmeans(X, 16_000)", 384, 0.33),
    ):
        extra = peak_megabytes(f"import numpy as np; {setup}", f"rowspan.{work}")[1]
        rows.append([name, f"`{work}`", f"{extra:.0f}", at_most(extra / size, limit, ".2f")])
    publish("memory", ["input", "job", "extra MB", "extra / input"], rows)


def small_types():
    as_float32, rows = (workloads.fashion() * 255).round(), []
    for dtype in ("uint8", "float16"):
        X, row = as_float32.astype(dtype), [dtype]
        for job in (
            partial(rowspan.svd, k=50),
            partial(rowspan.kmeans, n_clusters=100),
            partial(rowspan.kmeans, n_clusters=300),
        ):
            seconds = [timed(partial(job, rows, random_state=0), 2)[1] for rows in (X, as_float32)]
            row.append(at_most(seconds[0] / seconds[1], 1.2, ".2f"))
        rows.append(row)
    publish(
        "small-types",
        ["type", "`svd`, k=50", "`kmeans`, k=100", "`kmeans`, k=300"],
        rows,
    )


def other_jobs():
    rows = []

    def compare(*arguments):
        rows.append(_comparison(*arguments))

    for count, cols in ((50_000, 8), (250_037, 16)):
        X = workloads.tokens()[:count, :cols].copy()
        job = f"{count:,} x {cols} of tokens, k=256; faiss"
        compare(job, X, partial(_ours, X, 256), partial(faiss_kmeans, X, 256), 1)
    X, unit = workloads.tokens()[:50_000], normalize(workloads.tokens()[:50_000])
    for k in (20, 500):
        job = f"cosine, 50,000 of tokens, k={k}; spherical faiss"
        compare(
            job,
            unit,
            partial(_ours, X, k, metric="cosine"),
            partial(faiss_kmeans, unit, k, spherical=True),
            1,
        )
    parts = np.split(workloads.sentences()[:12_800], 128)
    solvers = _ours, partial(faiss_kmeans, min_points_per_centroid=1)
    (ours, our_time), (theirs, their_time) = (
        timed(lambda solve=solve: [solve(part, 8) for part in parts], 5) for solve in solvers
    )
    costs = [
        sum(_cost(p, *fit) for p, fit in zip(parts, fits, strict=True)) for fits in (ours, theirs)
    ]
    job, speed = "128 fits of 100 sentences, k=8; faiss", at_least(their_time / our_time, 0.7)
    rows.append([job, at_most(costs[0] / costs[1], 1), our_time, their_time, speed])
    X = workloads.gcide()
    compare(
        "gcide, k=500; `MiniBatchKMeans`",
        X,
        lambda: rowspan.kmeans(X, 500, random_state=0).cost,
        lambda: MiniBatchKMeans(500, random_state=0).fit(X).inertia_,
        1,
    )
    publish("kmeans-other", _COMPARISON_HEADER, rows)


JOBS = (peers, against_k, predict, millions, other_jobs, sweep, small_types, memory)
