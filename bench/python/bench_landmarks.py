"""Farthest rows, kernels' landmarks, interpolative decompositions, clutter and coresets' cost."""

from functools import partial

import numpy as np
import scipy.linalg.interpolative
from sklearn.kernel_approximation import Nystroem

import rowspan
import workloads
from harness import at_least, at_most, publish, timed

TIMED_PICKS = 100  # every pick of a plain loop costs the same, so its time is projected from these


def _plain_loop(X, size):
    norms = np.einsum("ij,ij->i", X, X)
    nearest, row = np.full(len(X), np.inf, X.dtype), 0
    for _ in range(size):
        nearest = np.minimum(nearest, norms - 2 * (X @ X[row]) + norms[row])
        row = nearest.argmax()


def _skmatter(X, size):
    from skmatter.sample_selection import FPS

    FPS(n_to_select=size).fit(X)


def farthest():
    import fpsample

    rows = []
    for name, X, size in (
        ("fashion", workloads.fashion(), 2000),
        ("tokens", workloads.tokens(), 5000),
    ):
        found, ours = timed(partial(rowspan.farthest_rows, X, size))
        for peer, function in (("a NumPy loop", _plain_loop), ("scikit-matter's `FPS`", _skmatter)):
            once, often = (timed(partial(function, X, n), 1)[1] for n in (2, 2 + TIMED_PICKS))
            theirs = once + (often - once) * size / TIMED_PICKS
            job = f"{size:,} of {name}"
            rows.append([job, found.passes, ours, peer, theirs, at_least(theirs / ours, 25)])
    X = workloads.room(copies=5)[0].astype(np.float32)
    found, ours = timed(partial(rowspan.farthest_rows, X, 10_000))
    peers = {
        "fpsample, plain": partial(fpsample.fps_sampling, X, 10_000),
        "fpsample, with a k-d tree": partial(fpsample.bucket_fps_kdline_sampling, X, 10_000, h=7),
    }
    for peer, function in peers.items():
        theirs = timed(function)[1]
        rows.append(
            ["10,000 of 102,000 in 3-D", found.passes, ours, peer, theirs, f"{theirs / ours:.2g}x"]
        )
    publish("farthest", ["job", "passes", "seconds", "peer", "its seconds", "faster by"], rows)


def kernels():
    def run(kind, X):
        runs = [
            timed(
                partial(
                    kind(
                        n_components=1000, gamma=1 / (X.shape[1] * X.var()), random_state=s
                    ).fit_transform,
                    X,
                ),
                1,
            )
            for s in range(3)
        ]
        errors = [1 - np.einsum("ij,ij->", Z, Z, dtype=float) / len(X) for Z, _ in runs]
        return np.mean(errors), min(seconds for _, seconds in runs)

    rows = []
    for name, X, target in (
        ("randhie", workloads.randhie(), 0.05),
        ("fashion", workloads.fashion(), 1.02),
    ):
        (error, ours), (their_error, theirs) = run(rowspan.Nystroem, X), run(Nystroem, X)
        ratio = at_most(error / their_error, target, ".3f")
        rows.append([name, error, their_error, ratio, ours, theirs, at_least(theirs / ours, 1)])
    header = [
        "data",
        "trace left",
        "scikit-learn's",
        "ratio",
        "seconds",
        "its seconds",
        "faster by",
    ]
    publish("nystroem", header, rows)


def _decomposed(X, k):
    chosen = rowspan.select_columns(X, k, method="pivoted")
    return chosen.indices, chosen.coefficients(X)


def interpolation():
    from sklearn.datasets import load_sample_image

    photograph = load_sample_image("china.jpg").mean(axis=2)
    jobs = [
        ("smooth kernel", workloads.smooth_kernel(), 15),
        ("smooth kernel", workloads.smooth_kernel(500, 500), 15),
        ("photograph", photograph, 50),
        ("fashion", workloads.fashion()[:10_000].astype(float), 100),
    ]
    rows = []
    for name, X, k in jobs:
        (columns, P), ours = timed(partial(_decomposed, X, k))
        row = [
            f"{name}, {len(X):,} x {X.shape[1]:,}, rank {k}",
            np.linalg.norm(X - X[:, columns] @ P) / np.linalg.norm(X),
            ours,
        ]
        for rand in (False, True):
            (order, rest), theirs = timed(
                partial(scipy.linalg.interpolative.interp_decomp, X, k, rand)
            )
            P = scipy.linalg.interpolative.reconstruct_interp_matrix(order, rest)
            row += [np.linalg.norm(X - X[:, order[:k]] @ P) / np.linalg.norm(X), theirs]
        rows.append(row)
    header = [
        "matrix",
        "relative error",
        "seconds",
        "SciPy's error",
        "its seconds",
        "with `rand`: error",
        "seconds",
    ]
    publish("interpolation", header, rows)


def _ransac(X, count, distance, seed):
    """Each plane gets as many trials as find it with probability 0.99. Returns the labels."""
    random, labels = np.random.default_rng(seed), np.full(len(X), -1)
    for plane in range(count):
        left = np.flatnonzero(labels < 0)
        points, best, trials, needed = X[left], np.zeros(0, bool), 0, 10_000
        while (trials := trials + 1) <= needed:
            a, b, c = points[random.choice(len(points), 3, replace=False)]
            normal = np.cross(b - a, c - a)
            inliers = abs(points @ normal - a @ normal) <= distance * np.linalg.norm(normal)
            if inliers.sum() > best.sum():
                best, needed = inliers, min(needed, np.log(0.01) / np.log1p(-(inliers.mean() ** 3)))
        labels[left[best]] = plane
    return labels


def planes_found(labels, truth):
    """How many true planes have nine tenths of their rows in a cluster of their own."""
    counts = [np.bincount(labels[truth == t] + 1, minlength=2) for t in range(truth.max() + 1)]
    return len({c.argmax() for c in counts if c[1:].max() > 0.9 * c.sum()})


def _our_planes(X, count, distance, seed):
    return rowspan.projective_clustering(
        X, count, 2, affine=True, max_distance=distance, random_state=seed
    ).labels


def clutter():
    rows = []
    for copies in (1, 50):
        row = [f"{20_400 * copies:,}"]
        for function in (_our_planes, _ransac):
            found, seconds = 0, []
            for seed in range(20):
                X, truth = workloads.room(seed, copies)
                labels, elapsed = timed(partial(function, X, 4, 0.02, seed), 1)
                found += planes_found(labels, truth) == 4
                seconds.append(elapsed)
            row += [at_least(found, 19, ""), np.median(seconds)]
        rows.append(row)
    publish(
        "clutter",
        ["points", "rooms of 20 with all four planes", "seconds", "RANSAC's rooms", "its seconds"],
        rows,
    )


def coreset_time():
    rows = []
    for name in ("fashion", "tokens", "blobs"):
        X = getattr(workloads, name)()
        whole, seconds = timed(partial(rowspan.kmeans, X, 100, random_state=0))
        small, building = timed(partial(rowspan.coreset, X, 100, size=5000, random_state=0))
        on_coreset = small.lift(
            rowspan.kmeans(small.points, 100, sample_weight=small.weights, random_state=0)
        )
        on_uniform = rowspan.kmeans(
            X[np.random.default_rng(0).choice(len(X), 5000, replace=False)], 100, random_state=0
        )
        costs = [f"{fit.cost_of(X) / whole.cost:.3f}" for fit in (on_coreset, on_uniform)]
        rows.append([name, seconds, building, at_most(building / seconds, 1.5, ".2f"), *costs])
    header = [
        "data",
        "seconds for k-means",
        "for the coreset",
        "ratio",
        "cost of the coreset's centres",
        "of a uniform sample's",
    ]
    publish("coreset-time", header, rows)


JOBS = (farthest, kernels, interpolation, clutter, coreset_time)
