"""Rows along two components: with the columns' loadings as arrows, or by cluster."""

from typing import Any

import numpy as np

from .._arguments.arrays import computed, converted
from .._arguments.check import Array
from .._arguments.column_rules import fill_missing, takes_gaps
from .._arguments.columns import Fitted, column_labels
from .._arguments.objects import is_a
from .._inputs.blocks import as_clustered, rows_at, sample_of
from .._inputs.opening import opened, reading
from .._runtime.native import core
from .drawing import (
    MAX_POINTS,
    axes_or_new,
    component_label,
    component_positions,
    label_text,
    scatter_coloured,
    scatter_groups,
    scatter_plain,
)
from .labels import chosen_names, draw_names

_MAX_ARROWS = 8
_SHORTEST_ARROW = 0.1  # as a fraction of the longest
_LONGEST_ARROW = 0.6  # as a fraction of the distance from the origin to the farthest point
_MARGIN = 0.12  # around the points, as a fraction of their range
_MAX_CENTRES = 100  # more would hide the rows
_CENTRE = {"marker": "X", "color": "black", "markeredgecolor": "white", "linestyle": ""}


def _two_columns(values: Array) -> Array:
    return np.pad(values[:, :2], ((0, 0), (0, 2 - min(values.shape[1], 2))))


def _opened(model: Any, X: Any, cols: int) -> Any:
    return opened(X, allow_nan=takes_gaps(model), fitted=Fitted.of(model, cols))


def _label_axes(ax: Any, positions: list[int], ratios: Array) -> None:
    labels = [component_label(t, ratios[t]) for t in positions]
    ax.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "")


def _draw_arrows(
    ax: Any, model: Any, positions: list[int], points: Array
) -> tuple[Array, list[str]]:
    """Each column's arrow is its two loadings times the singular values. Returns tips and names."""
    loadings = model.components[positions] * model.singular_values[positions, None]
    arrows = _two_columns(loadings.T.astype(float))
    extents = np.maximum(abs(points).max(axis=0), np.finfo(float).tiny)
    lengths = np.hypot(*np.where(extents > np.finfo(float).tiny, arrows / extents, 0).T)
    longest = np.argsort(-lengths, kind="stable")[:_MAX_ARROWS]
    longest = longest[lengths[longest] > _SHORTEST_ARROW * lengths.max()]
    tips = arrows[longest] * _LONGEST_ARROW / (lengths.max() or 1)
    ax.update_datalim([(0, 0), *tips])
    for tip in tips:
        ax.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": "0.15"})
    names = column_labels(model, len(arrows))
    return tips, [names[j] for j in longest]


def colours_of(X: Any, color: Any) -> tuple[Array | None, str]:
    """The values of the argument `color`, with categories as text, and their title."""
    if isinstance(color, str):
        table = X.obs if is_a(X, "anndata", "AnnData") else X
        if color not in getattr(table, "columns", ()):
            raise ValueError(f"color names {color!r}, but X is no frame with such a column")
        color = table[color]
    if color is None:
        return None, ""
    values, title = np.asarray(color), str(getattr(color, "name", None) or "color")
    if str(getattr(color, "dtype", "")) == "category":
        return np.asarray(color.astype(object)).astype(str), title
    if values.dtype == object and not any(isinstance(v, str | bool) for v in values.ravel()):
        from pandas import to_numeric

        numbers = to_numeric(values.ravel(), errors="coerce").astype(float)
        values = values if np.isnan(numbers).all() else numbers.reshape(values.shape)
    return values, title


def plot_scores(
    model: Any,
    X: Any,
    colours: Array | None,
    title: str,
    ax: Any,
    components: tuple[int, int] = (1, 2),
    names: Any = None,
) -> Any:
    rank, cols = model.components.shape
    if len(components) != 2:
        raise ValueError(f"components must be a pair, such as (1, 3), got {components}")
    positions = component_positions([1] if (rank, *components) == (1, 1, 2) else components, rank)
    with _opened(model, X, cols) as data:
        chosen, rows, count = sample_of(data, MAX_POINTS)
        index = X.index if is_a(X, "pandas", "DataFrame") else getattr(X, "obs_names", None)
        named = dict(sorted(chosen_names(names, count, index).items()))
        named_rows = rows_at(data, np.array(list(named))) if named else rows[:0]
    if colours is not None and colours.shape != (count,):
        raise ValueError(f"color needs a value for each of the {count} rows, got {colours.shape}")
    ax, points = axes_or_new(ax), _two_columns(model.transform(rows)[:, positions])
    # No fitted row scores more than the singular value. Trimmed ones that do would crush the rest.
    far = (abs(points[:, : len(positions)]) > 1.01 * model.singular_values[positions]).any(axis=1)
    if 0 < far.mean() < 0.5:
        points, chosen = points[~far], chosen[~far]
        ax.set_title(f"far rows that are not drawn: {far.sum():,}", loc="right", fontsize="small")
    if colours is None:
        scatter_plain(ax, points)
    else:
        scatter_coloured(ax, points, colours, chosen, title)
    marked = _two_columns(model.transform(named_rows)[:, positions]) if named else points[:0]
    if named:
        ax.plot(*marked.T, "o", color="black", markerfacecolor="none", markersize=7)
    _label_axes(ax, positions, model.explained_variance_ratio)
    tips, column_names = _draw_arrows(ax, model, positions, points)
    ax.margins(_MARGIN)
    shafts = np.vstack([tips * part for part in np.linspace(0, 1, 8, endpoint=False)])
    draw_names(ax, np.vstack([marked, tips]), [*named.values(), *column_names], shafts)
    return ax


def _in_own_axes(flats: Any, rows: Any, ax: Any) -> tuple[Array, Array, Array]:
    """The rows, the centres and the lines' directions, for a table of two columns."""
    first, second = map(label_text, column_labels(flats, 2))
    ax.set(xlabel=first, ylabel=second)
    directions = flats.bases * (1 if flats.scales is None else flats.scales)
    return converted(fill_missing(rows, flats.fills), float, False), flats.centers, directions


def _in_principal_axes(flats: Any, rows: Any, ax: Any) -> tuple[Array, Array, Array]:
    """The same along the first two principal components, in the units that were clustered."""
    rows, centers = as_clustered(rows, flats), as_clustered(flats.centers, flats)
    with reading(rows) as x:
        plane = core.svd(x.handle, k=min(2, *rows.shape), center=True)
    axes, origin = plane["components"].T, plane["components"] @ plane["mean"]
    ratios = plane["singular_values"] ** 2 / (plane["total"] or np.inf)
    _label_axes(ax, list(range(len(ratios))), ratios)
    return (
        _two_columns(rows @ axes - origin),
        _two_columns(centers @ axes - origin),
        flats.bases @ axes,
    )


def _draw_lines(ax: Any, points: Array, labels: Array, centres: Array, directions: Array) -> None:
    """Each line spans the rows of its cluster."""
    for label, (centre, direction) in enumerate(zip(centres, directions, strict=True)):
        steps = (points[labels == label] - centre) @ direction / (direction @ direction or np.inf)
        if len(steps) > 0:
            ends = centre + np.outer([steps.min(), steps.max()], direction)
            ax.plot(*ends.T, color="black", linewidth=1)


def plot_clusters(flats: Any, X: Any, labels: Any, ax: Any) -> Any:
    count_of_flats, dim, cols = flats.bases.shape
    with _opened(flats, X, cols) as data:
        chosen, rows, count = sample_of(data, MAX_POINTS)
    if labels is None:
        labels = flats.predict(X)
    if len(labels := computed(labels)) != count:
        raise ValueError(f"labels has {len(labels)} values, and X has {count} rows")
    ax, own_axes = axes_or_new(ax), cols == 2 and flats.metric == "euclidean"
    points, centres, directions = (_in_own_axes if own_axes else _in_principal_axes)(
        flats, rows, ax
    )
    sizes = np.bincount(labels[labels >= 0])
    if (clutter := labels[chosen] < 0).any():
        scatter_plain(ax, points[clutter], "0.75", len(points))
    members = labels[chosen][~clutter]
    scatter_groups(ax, points[~clutter], members, range(len(sizes)), sizes, "cluster")
    if dim == 0 and count_of_flats <= _MAX_CENTRES:
        ax.plot(*centres.T, markersize=9, **_CENTRE)
    elif dim == 1 and count_of_flats <= _MAX_CENTRES:
        _draw_lines(ax, points, labels[chosen], centres, _two_columns(directions[:, 0]))
    return ax
