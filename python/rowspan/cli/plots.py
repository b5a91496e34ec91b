"""The pictures that --plot draws."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import rowspan

from ..io.atomic import replacing

_MOST_POINTS = 20_000


def _spectrum(figure: Figure, result: rowspan.LowRank) -> None:
    left, right = figure.subplots(1, 2)
    for axes, values, xlabel, ylabel in (
        (left, result.singular_values, "component", "singular value"),
        (right, result.errors, "pass", "bound on the squared error"),
    ):
        axes.plot(np.arange(1, len(values) + 1), values, ".-")
        axes.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if values.min() > 0 else "linear")
        axes.xaxis.get_major_locator().set_params(integer=True)


def _scatter(figure: Figure, X: Any, labels: Any) -> None:
    """The rows along their first two principal components."""
    plane = rowspan.svd(X, min(2, *X.shape), eps=0.05, center=True, random_state=0)
    step = -(-X.shape[0] // _MOST_POINTS)
    points = np.asarray(plane.transform(X)[::step])
    axes = figure.subplots()
    second = points[:, 1] if points.shape[1] > 1 else np.zeros(len(points))
    colours = np.asarray(labels[::step]) % 20
    axes.scatter(points[:, 0], second, c=colours, s=6, cmap="tab20", linewidths=0)
    axes.set(xlabel="first principal component", ylabel="second principal component")


def draw(result: Any, X: Any, path: Path) -> None:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    if isinstance(result, rowspan.LowRank):
        _spectrum(figure, result)
    elif isinstance(result, rowspan.Coreset):
        count, cols = result.points.shape
        flats = rowspan.projective_clustering(
            result.points,
            min(result.n_clusters, count),
            min(result.dim, count, cols),
            affine=result.affine,
            sample_weight=result.weights,
            random_state=0,
        )
        _scatter(figure, result.points, flats.labels)
    else:
        _scatter(figure, X, result.labels)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
