"""PCA of tables with gaps, with outliers, and of unknown rank."""

from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import damaged
import rowspan
import workloads
from harness import at_least, at_most, publish, timed

RANK = 20


def _statsmodels(X):
    from statsmodels.multivariate.pca import PCA

    return PCA(X, RANK, standardize=False, missing="fill-em", method="eig").projection


def _ppca(X):
    from ppca_rs import Dataset, PPCATrainer

    rows = Dataset(X)
    model = PPCATrainer(rows).train(state_size=RANK, n_iters=10, quiet=True)
    return model.extrapolate(rows).numpy()


def _ours(X, missing):
    return rowspan.svd(X, RANK, center=True, missing=missing, random_state=0).impute(X)


def gaps():
    complete = workloads.fashion()[:10_000].astype(float)
    X = damaged.with_patches(np.random.default_rng(0), complete)

    def measure(work):
        filled, seconds = timed(partial(work, X))
        return np.sqrt(((filled - complete)[np.isnan(X)] ** 2).mean()), seconds

    peers = {"statsmodels, `fill-em`": measure(_statsmodels), "ppca-rs, 10 steps": measure(_ppca)}
    least_error, least_seconds = np.min(list(peers.values()), axis=0)
    error, seconds = measure(partial(_ours, missing="fit"))
    rows = [[name, *found, "-"] for name, found in peers.items()]
    rows.append(['`missing="mean"`', *measure(partial(_ours, missing="mean")), "-"])
    quality = at_most(error, round(least_error, 4), ".3f")
    rows.append(['`missing="fit"`', quality, seconds, at_least(least_seconds / seconds, 15)])
    header = ["method", "RMS error of the imputed values", "seconds", "faster than both peers by"]
    publish("gaps", header, rows)


def glass():
    X, bad = damaged.glass(), np.arange(180) >= 142

    def auc(k, **options):
        fit = rowspan.svd(X, k, center=True, **options)
        return roc_auc_score(bad, fit.outliers(X).orthogonal_distances)

    rows = [
        [k, auc(k), at_least(min(auc(k, trim=0.3, random_state=s) for s in range(100)), 0.9, "")]
        for k in (3, 4)
    ]
    publish("glass", ["k", "ordinary fit", "`trim=0.3`, worst of 100 seeds"], rows, measured=False)


def trimming():
    inputs = {
        "fashion, k = 20": (workloads.fashion(), 20),
        "fashion, k = 2": (workloads.fashion(), 2),
        "1,000,000 x 16, k = 2": (workloads.blobs(), 2),
        "cells, k = 50": (workloads.cells(), 50),
    }
    rows = []
    for name, (X, k) in inputs.items():
        fit = partial(rowspan.svd, X, k, center=True, random_state=0)
        plain, trimmed = timed(fit)[1], timed(partial(fit, trim=0.25))[1]
        rows.append([name, plain, trimmed, at_most(trimmed / plain, 6, ".1f")])
    publish("trimming", ["input", "ordinary seconds", "with `trim=0.25`", "ratio"], rows)


def sweep(seeds=range(1000, 1500)):
    checks = {
        "gaps: each clear variance is within 10%": damaged.gaps_miss,
        "bad rows: the same, and they are flagged": damaged.trim_miss,
        "the planted rank is chosen, or none in pure noise": damaged.rank_miss,
    }
    rows = [[name, sum(miss(s) is None for s in seeds)] for name, miss in checks.items()]
    publish("tables-sweep", ["check", f"passed, of {len(seeds)} tables"], rows, measured=False)


JOBS = (gaps, glass, trimming, sweep)
