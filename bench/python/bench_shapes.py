"""The everyday calls against their peers, on shapes drawn at random. Both are at their defaults."""

import time
import warnings
from functools import partial

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from sklearn import cluster, decomposition, neighbors

import rowspan
from harness import at_least, publish, timed

SHAPES = 60


def _log_uniform(random, low, high):
    return int(low * (high / low) ** random.random())


def _dense(random, most_values=2e7):
    """Up to 100 factors of falling strength, under noise."""
    cols = _log_uniform(random, 4, 4000)
    rows, factors = _log_uniform(random, 200, min(most_values / cols, 1e6)), min(cols, 100)
    strengths = np.arange(1, factors + 1) ** -random.uniform(0.3, 1.2)
    signal = random.normal(size=(rows, factors)) * strengths @ random.normal(size=(factors, cols))
    return signal + random.uniform(0.05, 1) * random.normal(size=(rows, cols))


def _sparse(random, most_entries=2_000_000):
    """Logarithms of word counts. Each of 20 topics has its own order of the frequent words."""
    rows, cols = _log_uniform(random, 1000, 100_000), _log_uniform(random, 500, 100_000)
    entries = min(rows * _log_uniform(random, 5, min(200, cols / 10)), most_entries)
    documents, ranks = random.integers(rows, size=entries), cols ** random.random(entries)
    starts = random.integers(cols, size=20)[documents % 20] * random.integers(2, size=entries)
    words = (ranks.astype(int) + starts) % cols
    return scipy.sparse.csr_matrix((np.ones(entries), (documents, words)), (rows, cols)).log1p()


def _best_seconds(work):
    """Of up to five runs. Most jobs take milliseconds, so there is only one pause, before them."""
    time.sleep(0.2)  # the previous library's threads spin for a while
    times = []
    while len(times) < 5 and sum(times) < 0.4:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _fit(estimator):
    return lambda X, k: estimator(k, random_state=0).fit(X)


def _speed_ups(ours, peers, sparse_share, seed):
    """For each peer, its time over ours on each shape."""
    found = []
    for shape in range(SHAPES):
        random = np.random.default_rng([seed, shape])
        X = (_sparse if random.random() < sparse_share else _dense)(random)
        X, k = X.astype(random.choice(["f4", "f8"])), _log_uniform(random, 1, min(100, *X.shape))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds = [_best_seconds(partial(side, X, k)) for side in (ours, *peers)]
        found.append(np.divide(seconds[1:], seconds[0]))
    return np.transpose(found)


def race():
    from sklearnex.decomposition import PCA as IntelPCA

    pca = {"scikit-learn": _fit(decomposition.PCA), "scikit-learn-intelex": _fit(IntelPCA)}
    scipy_svds = {"SciPy": partial(scipy.sparse.linalg.svds, rng=0)}
    truncated = {"scikit-learn": _fit(decomposition.TruncatedSVD)}
    # name, our call, the peers, the share of sparse inputs, the target median and slowest
    jobs = (
        ("svds", partial(rowspan.svds, rng=0), scipy_svds, 0.8, 2, 0.8),
        ("PCA", _fit(rowspan.PCA), pca, 0.15, 2.5, 1.1),
        ("TruncatedSVD", _fit(rowspan.TruncatedSVD), truncated, 0.8, 5, 1.5),
    )
    rows = []
    for seed, (name, ours, peers, sparse_share, median, slowest) in enumerate(jobs):
        for peer, ratios in zip(
            peers, _speed_ups(ours, peers.values(), sparse_share, seed), strict=True
        ):
            speeds = at_least(np.median(ratios), median), at_least(ratios.min(), slowest)
            rows.append([f"`{name}`", peer, *speeds, f"{ratios.max():.3g}x", (ratios < 1).sum()])
    publish(
        "race", ["call", "peer", "median", "slowest", "fastest", "shapes where the peer wins"], rows
    )


def kmeans_race():
    speeds, costs = [], []
    for shape in range(SHAPES):
        random = np.random.default_rng([3, shape])
        X = _sparse(random, 400_000) if random.random() < 0.15 else _dense(random, 4e6)
        X, k = (
            X.astype(random.choice(["f4", "f8"])),
            _log_uniform(random, 2, min(200, X.shape[0] / 10)),
        )
        models = [module.KMeans(k, random_state=0) for module in (rowspan, cluster)]
        ours, theirs = (_best_seconds(partial(model.fit, X)) for model in models)
        speeds.append(theirs / ours)
        costs.append(models[0].inertia_ / models[1].inertia_)
    row = [at_least(np.median(speeds), 3.5), at_least(min(speeds), 0.8), f"{max(speeds):.3g}x"]
    header = ["median", "slowest", "fastest", "median cost / peer's", "worst"]
    publish("kmeans-race", header, [[*row, f"{np.median(costs):.4f}", f"{max(costs):.4f}"]])


def _hard_inputs():
    """Yields a label, the matrix or operator, and k for `svds` or the options of `PCA`."""
    random = np.random.default_rng(0)
    ends = tuple(random.integers(300_000, size=(2, 1_500_000)))
    links = scipy.sparse.csr_array((np.ones(1_500_000), ends), (300_000, 300_000))
    yield "a random graph of 300,000 nodes", links + links.T, 1

    paths = (
        scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in (70, 71)
    )
    yield "the Laplacian of a 70 x 71 grid", scipy.sparse.kronsum(*paths, format="csr"), 6

    near = neighbors.kneighbors_graph(random.normal(size=(20_000, 5)), 10)
    scaling = scipy.sparse.diags_array(np.ravel((near + near.T).sum(axis=1)) ** -0.5)
    yield "a normalised nearest-neighbour graph", (scaling @ (near + near.T) @ scaling).tocsr(), 3

    products = np.diff, lambda y: -np.diff(y, prepend=0, append=0)
    by_vectors = (lambda x, product=product: product(x.ravel()) for product in products)
    differences = scipy.sparse.linalg.LinearOperator((1999, 2000), *by_vectors, dtype=float)
    yield "first differences of 2,000 values, as an operator", differences, 1

    words = random.integers(2**20, size=200_000)[(200_000 ** random.random(800_000)).astype(int)]
    places = random.integers(20_000, size=800_000), words
    hashed = scipy.sparse.csr_array((np.ones(800_000), places), (20_000, 2**20))
    yield "20,000 rows hashed into 2²⁰ columns", hashed, {"n_components": 10}

    curves = np.exp(-(((np.linspace(0, 1, 1000) - random.random((1500, 1))) / 0.1) ** 2))
    yield "1,500 smooth curves of 1,000 points", curves, {}


def hard_shapes():
    rows = []
    for label, X, k in _hard_inputs():
        if isinstance(k, int):
            call = f"`svds(k={k})`"
            sides = (partial(module.svds, X, k, rng=0) for module in (rowspan, scipy.sparse.linalg))
        else:
            call = f"`PCA({k.get('n_components', '')})`"
            sides = (partial(m.PCA(random_state=0, **k).fit, X) for m in (rowspan, decomposition))
        ours, theirs = (timed(side)[1] for side in sides)
        rows.append([label, call, ours, theirs, at_least(theirs / ours, 1)])
    publish("hard-shapes", ["input", "call", "seconds", "peer's seconds", "faster by"], rows)


JOBS = (race, kmeans_race, hard_shapes)
