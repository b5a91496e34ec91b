"""PCA and TruncatedSVD at their defaults, beside scikit-learn's at theirs."""

import time
from collections import defaultdict
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse
from sklearn import decomposition

import rowspan
import spectra
import workloads
from harness import at_least, at_most, panels, publish, readable_log_ticks, save, timed

CASES = (
    ("fashion", "PCA", 50, 2), ("fashion", "PCA", 200, 1.2), ("fashion", "PCA", 0.95, 1.2),
    ("fashion", "PCA", None, 1), ("tokens", "PCA", 256, 1.2), ("wide(5000, 4000)", "PCA", 500, 1.5),
    ("wide(3000, 2000)", "PCA", None, 1.5), ("cells", "PCA", 50, 12),
    ("gcide", "TruncatedSVD", 100, 8), ("gcide", "TruncatedSVD", 300, 6),
)  # fmt: skip


def _matrix(name):
    function, _, sizes = name.rstrip(")").partition("(")
    return getattr(workloads, function)(*map(int, filter(None, sizes.split(","))))


def _true_energies(X, centred):
    """From LAPACK in double. None where XᵀX is too large for it."""
    if X.shape[1] > 4000:
        return None
    mean, gram = centred * np.asarray(X.mean(axis=0, dtype=float)).ravel(), 0
    for first in range(0, X.shape[0], 4096):
        block = X[first : first + 4096]
        block = (block.toarray() if scipy.sparse.issparse(block) else block) - mean
        gram = gram + block.T @ block
    return scipy.linalg.eigvalsh(gram)[::-1]


def _worst(model, truth):
    found = model.singular_values_.astype(float) ** 2
    return "-" if truth is None else f"{np.abs(found / truth[: len(found)] - 1).max():.0e}"


def defaults():
    rows, truths = [], {}
    for name, kind, k, target in CASES:
        X = _matrix(name)
        if name not in truths:
            truths[name] = _true_energies(X, kind == "PCA")
        (ours, our_time), (theirs, their_time) = (
            timed(partial(getattr(module, kind)(k, random_state=0).fit, X))
            for module in (rowspan, decomposition)
        )
        job, errors = (
            f"{name}, `{kind}({k or ''})`",
            [_worst(m, truths[name]) for m in (ours, theirs)],
        )
        rows.append(
            [
                job,
                errors[0],
                our_time,
                errors[1],
                their_time,
                at_least(their_time / our_time, target),
            ]
        )
        if name == "cells":
            import scranpy

            _, seconds = timed(partial(scranpy.run_pca, X.T, 50, num_threads=2))
            rows.append(
                [
                    "the same, beside `scranpy.run_pca`",
                    errors[0],
                    our_time,
                    "-",
                    seconds,
                    f"{seconds / our_time:.3g}x",
                ]
            )
    header = ["job", "worst variance's error", "seconds", "peer's error", "seconds", "faster by"]
    publish("pca", header, rows)


def ranks():
    figure, axes = panels(1, 2, (9, 3.4))
    for name, plot in zip(("fashion", "wide(3000, 2000)"), axes[0], strict=True):
        X = _matrix(name)
        ks = np.unique(np.geomspace(1, X.shape[1], 9).round().astype(int))
        for module, label in ((rowspan, "rowspan"), (decomposition, "scikit-learn")):
            seconds = [timed(partial(module.PCA(k, random_state=0).fit, X), 1)[1] for k in ks]
            plot.loglog(ks, seconds, "o-", label=label)
        plot.set(title=name, xlabel="components", ylabel="seconds")
        plot.xaxis.set_major_formatter("{x:g}")
        readable_log_ticks(plot.yaxis)
    axes[0, 0].legend()
    save(figure, "pca-ranks")


def eigensolver():
    """A square matrix's exact SVD is nearly all eigenproblem."""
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
    publish("pca-one-row", ["one row", "microseconds", "scikit-learn", "faster by"], rows)


def partial_fits():
    rows = []
    for name, k, batch in (("fashion", 50, 2000), ("wide(3000, 2000)", 5, 200)):
        X = _matrix(name)[:10_000]
        truth, row = _true_energies(X, True), [f"{name}, {len(X):,} rows by {batch:,}, k={k}"]
        for kind in (rowspan.PCA, decomposition.IncrementalPCA):

            def fed(kind=kind, X=X, k=k, batch=batch):
                model = kind(k)
                for first in range(0, len(X), batch):
                    model.partial_fit(X[first : first + batch])
                return _worst(model, truth)  # noqa: B023

            row += timed(fed, 2)
        rows.append([*row, at_least(row[4] / row[2], 5)])
    header = [
        "job",
        "worst variance's error",
        "seconds",
        "`IncrementalPCA`'s",
        "seconds",
        "faster by",
    ]
    publish("partial-fit", header, rows)


def stopping_rule(count=1008):
    groups = defaultdict(list)
    for trial in map(spectra.trial, range(count)):
        groups[trial.kind].append(trial)
    groups["all"] = [trial for kind in spectra.KINDS for trial in groups[kind]]
    rows = [
        [
            kind,
            len(trials),
            at_most(np.mean([t.error > 1 for t in trials]), 0.005, ".2%"),
            at_most(max(t.error for t in trials), 2, ".2f"),
            f"{np.median([t.passes for t in trials]):.0f}",
            max(t.passes for t in trials),
        ]
        for kind, trials in groups.items()
    ]
    header = ["spectra", "trials", "misses", "worst error / rtol", "median passes", "most passes"]
    publish("stopping-rule", header, rows)


JOBS = (defaults, ranks, eigensolver, one_row, partial_fits, stopping_rule)
