"""Rows along two components: with the columns' loadings as arrows, or by cluster."""

from typing import Any

import numpy as np

from .._arguments.arrays import computed
from .._arguments.check import Array
from .._arguments.columns import Fitted, column_labels
from .._inputs.blocks import as_clustered, sample_of
from .._inputs.opening import opened, reading
from .._runtime.native import core
from .drawing import (
    MAX_POINTS,
    axes_or_new,
    label_text,
    scatter_coloured,
    scatter_groups,
    scatter_plain,
)

_MAX_ARROWS = 8
_SHORTEST_ARROW = 0.1  # as a fraction of the longest
_LONGEST_ARROW = 0.6  # as a fraction of the distance from the origin to the farthest point
_MARGIN = 0.12  # around the points, as a fraction of their range
_LINE_HEIGHT = 0.05  # of a name, as a fraction of the axes


def _two_columns(values: Array) -> Array:
    return np.pad(values[:, :2], ((0, 0), (0, 2 - min(values.shape[1], 2))))


def _sample(model: Any, X: Any, cols: int) -> tuple[Array, Any, int]:
    with opened(X, allow_nan=model.fills is not None, fitted=Fitted.of(model, cols)) as data:
        return sample_of(data, MAX_POINTS)


def _label_axes(ax: Any, singular_values: Array, total: float) -> None:
    ratios = singular_values[:2].astype(float) ** 2 / (total or np.inf)
    labels = [f"PC{t + 1} ({ratio:.1%})" for t, ratio in enumerate(ratios)]
    ax.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "")


def _spread_out(heights: Array) -> Array:
    """The nearest heights, in the same order, at which names do not overlap."""
    from scipy.optimize import isotonic_regression

    order, steps = np.argsort(heights), _LINE_HEIGHT * np.arange(len(heights))
    lowest = isotonic_regression(heights[order] - steps).x
    placed = np.empty(len(heights))
    placed[order] = np.clip(lowest, _LINE_HEIGHT, 1 - _LINE_HEIGHT * len(heights)) + steps
    return placed


def _draw_loadings(ax: Any, model: Any, points: Array) -> None:
    """A biplot: each column's arrow is its two loadings times the singular values."""
    arrows = _two_columns((model.components[:2] * model.singular_values[:2, None]).T.astype(float))
    extents = np.maximum(abs(points).max(axis=0), np.finfo(float).tiny)
    lengths = np.hypot(*np.where(extents > np.finfo(float).tiny, arrows / extents, 0).T)
    longest = [
        j
        for j in np.argsort(-lengths, kind="stable")[:_MAX_ARROWS]
        if lengths[j] > _SHORTEST_ARROW * lengths.max()
    ]
    if not longest:
        return
    tips = arrows[longest] * _LONGEST_ARROW / lengths.max()
    ax.update_datalim([(0, 0), *tips])
    ax.margins(_MARGIN)
    ax.autoscale_view()
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    positions, column_names = (tips - low) / (high - low), column_labels(model, len(arrows))
    heights = _spread_out(positions[:, 1])
    box = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    for j, tip, (x, _), height in zip(longest, tips, positions, heights, strict=True):
        ax.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": "0.15"})
        rightward = x < 0.25 or (tip[0] >= 0 and x < 0.75)
        ax.annotate(
            label_text(column_names[j]),
            tip,
            (x + (0.03 if rightward else -0.03), height),
            textcoords="axes fraction",
            ha="left" if rightward else "right",
            va="center",
            fontsize="small",
            bbox=box,
            arrowprops={
                "arrowstyle": "-",
                "color": "0.4",
                "linewidth": 0.5,
                "relpos": (1 - rightward, 0.5),
            },
        ).set_in_layout(False)


def plot_scores(model: Any, X: Any, colours: Any, title: str, ax: Any) -> Any:
    chosen, rows, count = _sample(model, X, model.components.shape[1])
    if colours is not None and np.shape(colours) != (count,):
        raise ValueError(
            f"color needs a value for each of the {count} rows, got {np.shape(colours)}"
        )
    ax, points = axes_or_new(ax), _two_columns(model.transform(rows))
    if colours is None:
        scatter_plain(ax, points)
    else:
        scatter_coloured(ax, points, np.asarray(colours), chosen, title)
    _label_axes(ax, model.singular_values, model.total)
    _draw_loadings(ax, model, points)
    return ax


def plot_clusters(flats: Any, X: Any, labels: Any, ax: Any) -> Any:
    """The rows along their first two principal components, in the units that were clustered."""
    chosen, rows, count = _sample(flats, X, flats.centers.shape[1])
    if labels is None:
        labels = flats.predict(X)
    if len(labels := computed(labels)) != count:
        raise ValueError(f"labels has {len(labels)} values, and X has {count} rows")
    ax, rows = axes_or_new(ax), as_clustered(rows, flats)
    with reading(rows) as x:
        plane = core.svd(x.handle, k=min(2, *rows.shape), center=True)
    points = rows @ plane["components"].T - plane["components"] @ plane["mean"]
    sizes = np.bincount(labels)
    scatter_groups(ax, _two_columns(points), labels[chosen], range(len(sizes)), sizes, "cluster")
    _label_axes(ax, plane["singular_values"], plane["total"])
    return ax
