"""k-means with thousands of clusters. Every time includes a label for every row."""

from functools import partial

import faiss
import numpy as np
import rabitqlib
import superkmeans
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.preprocessing import normalize

import rowspan
import workloads
from bench_pca import microseconds_each
from harness import (
    at_least,
    at_most,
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


def _faiss(X, k, **options):
    model = faiss.Kmeans(X.shape[1], k, **options)
    model.train(X)
    return model.centroids, model.index.search(X, 1)[1].ravel()


def _super(X, k, **options):
    model = superkmeans.SuperKMeans(k, X.shape[1], sampling_fraction=1.0, **options)
    centres = model.train(X)
    return centres, model.assign_training_points(X, centres)


def _rabitq(solver, X, k):
    model = solver(X.shape[1], k, niter=10)
    model.train(X)
    return model.centroids, np.ravel(model.assignments)


PEERS = {
    "faiss, 10 iterations": partial(_faiss, niter=10),
    "`superkmeans`, flat": partial(_super, hierarchical=False),
    "`superkmeans`, two levels": partial(_super, hierarchical=True, iters_refinement=2),
    "`rabitqlib.QGKMeans`": partial(_rabitq, rabitqlib.QGKMeans),
    "`rabitqlib.RaBitQKMeans`": partial(_rabitq, rabitqlib.RaBitQKMeans),
}


def _recall(X, centres, labels, share=0.01, wanted=10):
    """Of rows' true nearest others, the part in the nearest lists that hold `share` of the rows."""
    queries = X[:: len(X) // 300]
    truth = faiss.knn(queries, X, wanted + 1)[1][:, 1:]
    order = faiss.knn(queries, np.ascontiguousarray(centres, np.float32), 200)[1]
    sizes = np.bincount(labels, minlength=len(centres))[order]
    scanned = np.clip((share * len(X) - sizes.cumsum(axis=1) + sizes) / np.maximum(sizes, 1), 0, 1)
    return ((labels[truth][:, :, None] == order[:, None]) * scanned[:, None]).sum(axis=2).mean()


def peers():
    rows = []
    figure, axes = panels(1, 2, (10, 3.6))
    for (name, k), plot in zip((("fashion", 1000), ("tokens", 2000)), axes[0], strict=True):
        X, runs = getattr(workloads, name)(), {}
        solvers = {"rowspan": _ours} | {
            f"rowspan, `tol={t}`": partial(_ours, tol=t) for t in (0.0015,)
        }
        for label, solve in (solvers | PEERS).items():
            (centres, labels), seconds = timed(partial(solve, X, k), 2)
            labels = np.asarray(labels, np.int64)
            runs[label] = _cost(X, centres, labels), seconds, _recall(X, centres, labels)
        own_cost, own_time, _ = runs["rowspan"]
        for label, (cost, seconds, recall) in runs.items():
            target = 4 if "faiss" in label else 2 if cost < 1.01 * own_cost else 1
            speed = at_least(seconds / own_time, target) if label in PEERS else ""
            job = f"{name}, {k:,}" if label == "rowspan" else ""
            rows.append([job, label, f"{cost / own_cost:.4f}", f"{recall:.1%}", seconds, speed])
            if label in PEERS:
                plot.semilogx(seconds, cost / own_cost, "s", label=label.replace("`", ""))
        curve = sorted((runs[label][1], runs[label][0] / own_cost) for label in solvers)
        plot.semilogx(*np.transpose(curve), "ko-", label="rowspan, by tol")
        plot.set(
            title=f"{name}, {k:,} clusters", xlabel="seconds", ylabel="cost / default rowspan's"
        )
        readable_log_ticks(plot.xaxis)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    save(figure, "kmeans-many")
    header = ["job", "solver", "cost / rowspan's", "recall", "seconds", "rowspan is faster by"]
    publish("kmeans-many", header, rows)


def against_k():
    X, rows, training = workloads.tokens(), [], {}
    total = _cost(X, X.mean(axis=0, keepdims=True), np.zeros(len(X), int))
    for k in (10, 30, 100, 128, 129, 500, 2000, 16_000):
        found, seconds = timed(partial(rowspan.kmeans, X, k, random_state=0), 1)
        assignment = timed(partial(found.predict, X), 1)[1]
        training[k] = seconds - assignment
        rows.append([f"{k:,}", f"{found.cost / total:.4f}", seconds, assignment])
    publish(
        "kmeans-k", ["clusters", "cost / total", "seconds", "of which the last assignment"], rows
    )
    print("training at 16,000 over 2,000:", at_most(training[16_000] / training[2000], 4, ".2f"))

    index, peer = faiss.IndexFlatL2(X.shape[1]), KMeans(16_000)
    index.add(found.centers)
    vars(peer).update(cluster_centers_=found.centers, _n_threads=2, n_features_in_=X.shape[1])
    model = rowspan.KMeans(16_000)
    model.cluster_centers_ = found.centers
    batch = [
        timed(partial(f, X[:30_000]), 1)[1] for f in (model.predict, partial(index.search, k=1))
    ]
    single = [microseconds_each(partial(m.predict, X[:1]), 30) / 1e6 for m in (model, peer)]
    rows = [
        ["30,000 rows; faiss", *batch, at_least(batch[1] / batch[0], 1)],
        ["one row; scikit-learn", *single, at_least(single[1] / single[0], 1)],
    ]
    publish("kmeans-predict", ["16,000 centres; peer", "seconds", "peer", "faster by"], rows)


def memory():
    rows = []
    pixels = "X = np.random.default_rng(0).integers(0, 255, (400_000, 1000), np.uint8)"
    pixels += "; X[::2, :300] //= 4"
    for name, setup, work, size, limit in (
        ("uint8, 400,000 x 1,000", pixels, "svd(X, 20)", 400, 0.5),
        ("the same", pixels, "kmeans(X, 20)", 400, 0.5),
        ("tokens", "X = workloads.tokens()", "kmeans(X, 16_000)", 384, 1),
    ):
        extra = peak_megabytes(f"import numpy as np; {setup}", f"rowspan.{work}")[1]
        rows.append([name, f"`{work}`", f"{extra:.0f}", at_most(extra / size, limit, ".2f")])
    publish("memory", ["input", "job", "extra MB", "extra / input"], rows)


def small_types():
    single, rows = (workloads.fashion() * 255).round(), []
    for dtype in ("uint8", "float16"):
        X, row = single.astype(dtype), [dtype]
        for job in (
            partial(rowspan.svd, k=50),
            partial(rowspan.kmeans, n_clusters=100),
            partial(rowspan.kmeans, n_clusters=300),
        ):
            seconds = [timed(partial(job, rows, random_state=0), 2)[1] for rows in (X, single)]
            row.append(at_most(seconds[0] / seconds[1], 1.2, ".2f"))
        rows.append(row)
    publish(
        "small-types",
        ["time on fashion / float32's", "`svd`, 50", "`kmeans`, 100", "`kmeans`, 300"],
        rows,
    )


def other_jobs():
    rows = []

    def compare(job, X, ours, theirs, target):
        (first, our_time), (second, their_time) = timed(ours, 2), timed(theirs, 2)
        costs = [
            _cost(X, *found) if isinstance(found, tuple) else found for found in (first, second)
        ]
        ratio = at_most(costs[0] / costs[1], 1)
        rows.append([job, ratio, our_time, their_time, at_least(their_time / our_time, target)])

    for count, cols in ((50_000, 8), (250_037, 16)):
        X = workloads.tokens()[:count, :cols].copy()
        job = f"{count:,} x {cols} of tokens, 256; faiss"
        compare(job, X, partial(_ours, X, 256), partial(_faiss, X, 256), 1)
    X, unit = workloads.tokens()[:50_000], normalize(workloads.tokens()[:50_000])
    for k in (20, 500):
        job = f"cosine, 50,000 of tokens, {k}; spherical faiss"
        compare(
            job,
            unit,
            partial(_ours, X, k, metric="cosine"),
            partial(_faiss, unit, k, spherical=True),
            1,
        )
    X = workloads.gcide()
    compare(
        "gcide, 500; `MiniBatchKMeans`",
        X,
        lambda: rowspan.kmeans(X, 500, random_state=0).cost,
        lambda: MiniBatchKMeans(500, random_state=0).fit(X).inertia_,
        1,
    )
    publish("kmeans-other", ["job; peer", "cost / peer's", "seconds", "peer", "faster by"], rows)


JOBS = (peers, against_k, other_jobs, small_types, memory)
