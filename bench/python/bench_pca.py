"""PCA and TruncatedSVD at their defaults, against scikit-learn's at theirs."""

import time
from collections import defaultdict
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import svds
from sklearn import decomposition

import rowspan
import spectra
import workloads
from harness import at_least, at_most, panels, publish, readable_log_ticks, save, timed

SWEEP_TRIALS = 600  # about 0.4 seconds each, with LAPACK's reference answer

# workload, estimator, n_components, target speed-up
CASES = (
    ("fashion", "PCA", 50, 1.7), ("fashion", "PCA", 0.95, 1.5), ("fashion", "PCA", None, 1.1),
    ("tokens", "PCA", 256, 1.7), ("wide", "PCA", 50, 4.5), ("wide(5000, 4000)", "PCA", 500, 2.5),
    ("wide(3000, 2000)", "PCA", None, 1.5), ("cells", "PCA", 50, 16),
    ("gcide", "TruncatedSVD", 100, 6), ("gcide", "TruncatedSVD", 300, 6.5),
    ("graph", "TruncatedSVD", 64, 3), ("ratings", "TruncatedSVD", 100, 3),
)  # fmt: skip


def _matrix(name):
    function, _, sizes = name.rstrip(")").partition("(")
    return getattr(workloads, function)(*map(int, filter(None, sizes.split(","))))


def _true_squared_values(X, centred, k=None):
    """Squared singular values from LAPACK in double, or the top k from ARPACK if d is large."""
    if X.shape[1] > 4000:
        X = X.astype(float)
        X = X - X.mean(axis=0) if centred else X
        return np.sort(svds(X, k, tol=1e-4, return_singular_vectors=False))[::-1] ** 2
    mean, gram = centred * np.asarray(X.mean(axis=0, dtype=float)).ravel(), 0
    for first in range(0, X.shape[0], 4096):
        block = X[first : first + 4096]
        block = (block.toarray() if scipy.sparse.issparse(block) else block) - mean
        gram = gram + block.T @ block
    return scipy.linalg.eigvalsh(gram)[::-1]


def _worst_error(values, truth):
    found = np.sort(values.astype(float))[::-1] ** 2
    return f"{np.abs(found / truth[: len(found)] - 1).max():.0e}"


def _other_peers(name, X, k):
    """Yields a label and a function for each. The function returns singular values, or None."""
    if name == "cells":
        import scranpy

        yield "`scranpy.run_pca`", lambda: scranpy.run_pca(X.T, k, num_threads=2) and None
    elif scipy.sparse.issparse(X):
        options = {"solver": "propack", "tol": 0.1, "random_state": 0}
        yield "PROPACK", lambda: svds(X, k, **options)[1]


def defaults():
    rows = []
    for name, kind, k, target in CASES:
        X = _matrix(name)
        truth = _true_squared_values(X, kind == "PCA", k)
        (ours, our_time), (theirs, their_time) = (
            timed(partial(getattr(module, kind)(k, random_state=0).fit, X), 5)
            for module in (rowspan, decomposition)
        )
        our_cells = [_worst_error(ours.singular_values_, truth), our_time]
        their_cells = [_worst_error(theirs.singular_values_, truth), their_time]
        job = f"{name}, `{kind}({k or ''})`"
        rows.append([job, *our_cells, *their_cells, at_least(their_time / our_time, target)])
        for label, solve in _other_peers(name, X, k):
            values, seconds = timed(solve)
            error = "-" if values is None else _worst_error(values, truth)
            speed = f"{seconds / our_time:.3g}x"
            rows.append([f"the same, against {label}", *our_cells, error, seconds, speed])
    header = ["job", "error", "seconds", "peer's error", "peer's seconds", "faster by"]
    publish("pca", header, rows)


def ranks():
    figure, axes = panels(1, 2, (9, 3.4))
    for name, plot in zip(("fashion", "wide(3000, 2000)"), axes[0], strict=True):
        X = _matrix(name)
        ks = np.unique(np.geomspace(1, X.shape[1], 14).round().astype(int))
        for module, label in ((rowspan, "rowspan"), (decomposition, "scikit-learn")):
            seconds = [timed(partial(module.PCA(k, random_state=0).fit, X), 1)[1] for k in ks]
            plot.loglog(ks, seconds, "o-", label=label)
        plot.set(title=name, xlabel="components", ylabel="seconds")
        plot.xaxis.set_major_formatter("{x:g}")
        readable_log_ticks(plot.yaxis)
    axes[0, 0].legend()
    save(figure, "pca-ranks")


def eigensolver():
    """For a nearly square matrix, the exact SVD spends almost all its time in the eigensolver."""
    rows = []
    for size in (500, 1000, 2000, 4000):
        X = np.random.default_rng(0).standard_normal((size + size // 4, size))
        _, ours = timed(partial(rowspan.svd, X, size, method="exact"))
        _, theirs = timed(lambda X=X: np.linalg.eigh(X.T @ X))
        rows.append([size, ours, theirs, at_most(ours / theirs, 1.5, ".2f")])
    publish(
        "eigensolver",
        ["d", '`svd(method="exact")`, seconds', "`eigh(X.T @ X)`, seconds", "ratio"],
        rows,
    )


def microseconds_each(work, count=200):
    start = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - start) / count * 1e6


def one_row():
    rows = []
    for name, kind in (("fashion", "PCA"), ("cells", "PCA"), ("gcide", "TruncatedSVD")):
        X = _matrix(name)[:1000]
        models = (getattr(module, kind)(50).fit(X) for module in (rowspan, decomposition))
        ours, theirs = (microseconds_each(partial(m.transform, X[:1])) for m in models)
        rows.append(
            [f"{name}, `{kind}(50)`", f"{ours:.0f}", f"{theirs:.0f}", at_least(theirs / ours, 1)]
        )
    publish("pca-one-row", ["job", "microseconds", "scikit-learn, microseconds", "faster by"], rows)


def partial_fits():
    rows = []
    for name, k, batch in (("fashion", 50, 2000), ("wide(3000, 2000)", 5, 200)):
        X = _matrix(name)[:10_000]
        truth, row = (
            _true_squared_values(X, True),
            [f"{name}, {len(X):,} rows in batches of {batch:,}, k={k}"],
        )
        for kind in (rowspan.PCA, decomposition.IncrementalPCA):

            def fit_in_batches(kind=kind, X=X, k=k, batch=batch):
                model = kind(k)
                for first in range(0, len(X), batch):
                    model.partial_fit(X[first : first + batch])
                return _worst_error(model.singular_values_, truth)  # noqa: B023

            row += timed(fit_in_batches, 2)
        rows.append([*row, at_least(row[4] / row[2], 5)])
    header = [
        "job",
        "worst error of a variance",
        "seconds",
        "`IncrementalPCA`'s error",
        "its seconds",
        "faster by",
    ]
    publish("partial-fit", header, rows)


def stopping_rule():
    """How often `svd` misses its rtol in the random sweep of spectra.py."""
    groups = defaultdict(list)
    for trial in map(spectra.trial, range(SWEEP_TRIALS)):
        groups[trial.kind].append(trial)
    groups["all"] = [trial for kind in spectra.KINDS for trial in groups[kind]]
    rows = [
        [
            kind,
            len(trials),
            at_most(np.mean([t.error > 1 for t in trials]), 0.0002, ".2%"),
            at_most(max(t.error for t in trials), 2, ".2f"),
            f"{np.median([t.passes for t in trials]):.0f}",
            max(t.passes for t in trials),
        ]
        for kind, trials in groups.items()
    ]
    header = ["spectrum", "trials", "misses", "worst error / rtol", "median passes", "most passes"]
    publish("stopping-rule", header, rows)


JOBS = (defaults, ranks, eigensolver, one_row, partial_fits, stopping_rule)
