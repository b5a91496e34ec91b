"""The experiment in section 7 of Boutsidis, Zouzias, Mahoney and Drineas."""

import time

import numpy as np

import rowspan
import workloads
from harness import accuracy, panels, publish, readable_log_ticks, save

SIZES = (5, 10, 15, 20, 30, 40, 60, 80, 100)
METHODS = ("leverage", "sign", "mailman", "svd", "approx_svd")


def _trial(X, truth, method, size, seed):
    """The partition's cost on X over the squared norm, its accuracy, and the seconds."""
    k, start = len(set(truth)), time.perf_counter()
    data = rowspan.sketch(X, k, size=size, method=method, random_state=seed).data if method else X
    labels = rowspan.kmeans(data, k, sketch=None, random_state=seed).labels
    seconds = time.perf_counter() - start
    cost = sum(X[labels == c].var(axis=0).sum() * (labels == c).sum() for c in set(labels))
    return cost / (X**2).sum(), accuracy(labels, truth), seconds


def experiment(folder):
    sets = {"Synth": workloads.synth()} | {
        n: workloads.images(folder, n) for n in workloads.IMAGE_SETS
    }
    figure, axes = panels(len(sets), 3, (11, 11))
    rows = []
    for (name, (X, truth)), plots in zip(sets.items(), axes, strict=True):

        def mean(method, size, X=X, truth=truth):
            return np.mean([_trial(X, truth, method, size, seed) for seed in range(3)], axis=0)

        whole = mean(None, None)
        curves = {method: np.array([mean(method, size) for size in SIZES]) for method in METHODS}
        for column, (plot, label) in enumerate(
            zip(plots, ("cost / squared norm", "accuracy", "seconds"), strict=True)
        ):
            for method, curve in curves.items():
                plot.plot(SIZES, curve[:, column], ".-", label=method)
            plot.axhline(whole[column], color="black", linestyle=":", label="no sketch")
            plot.set(
                title=name, xlabel="r", ylabel=label, yscale="log" if column == 2 else "linear"
            )
            if column == 2:
                readable_log_ticks(plot.yaxis)
        at = [SIZES.index(20), SIZES.index(100)]
        rows.append(
            [name, *(" / ".join(f"{c:.3f}" for c in curves[m][at, 0] / whole[0]) for m in METHODS)]
        )
    axes[0, 0].legend()
    save(figure, "reduction")
    publish("reduction", ["data", *(f'"{method}"' for method in METHODS)], rows)


JOBS = ()
IMAGE_JOBS = (experiment,)
