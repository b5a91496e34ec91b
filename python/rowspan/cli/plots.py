"""The pictures that --plot draws."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import rowspan

from .._arguments import Array
from ..io.atomic import replacing
from .inputs import Table

_MOST_POINTS = 20_000
# Ten colours can be told apart. Shapes take over from there, and the smallest clusters share grey.
_COLOURS = [colormaps["tab10"](at) for at in range(10) if at != 7] + [(0, 0, 0, 1)]
_MARKERS = "o^x"


def _first_two(model: rowspan.LowRank, blocks: Iterable[Any], step: int) -> Array:
    """Every `step`-th row's first two coordinates."""
    parts, first = [], 0
    for block in blocks:
        if (chosen := block[-first % step :: step]).shape[0] > 0:
            parts.append(model.transform(chosen)[:, :2])
        first += block.shape[0]
    points = np.vstack(parts)
    return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))


def _dot_size(count: int) -> float:
    return float(np.clip(6000 / count, 3, 24))


def _label_axes(axes: Any, model: rowspan.LowRank) -> None:
    shares = model.singular_values[:2].astype(float) ** 2 / (model.total or np.inf)
    labels = [f"PC{t + 1} ({share:.1%})" for t, share in enumerate(shares)]
    axes.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "")


def _draw_svd(figure: Figure, result: rowspan.LowRank, table: Table, step: int) -> None:
    layout: Any = [["rows", "values"], ["rows", "errors"]]
    panels: dict[str, Any] = figure.subplot_mosaic(layout, width_ratios=[3, 2])
    points = _first_two(result, table.blocks(), step)
    panels["rows"].scatter(*points.T, s=_dot_size(len(points)), alpha=0.7, linewidths=0)
    _label_axes(panels["rows"], result)
    for axes, values, xlabel, ylabel in (
        (panels["values"], result.singular_values, "component", "singular value"),
        (panels["errors"], result.errors, "pass", "bound on the squared error"),
    ):
        axes.plot(np.arange(1, len(values) + 1), values, ".-")
        steep = values.min() > 0 and values.max() > 30 * values.min()
        axes.set(xlabel=xlabel, ylabel=ylabel, yscale="log" if steep else "linear")
        if not steep:
            axes.set_ylim(0, 1.08 * values.max() or 1)
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _draw_clusters(figure: Figure, flats: rowspan.Flats, X: Any, blocks: Any, step: int) -> None:
    """The rows along their first two principal components, in the units that were clustered."""
    missing = None if flats.fills is None else "mean"
    options: dict[str, Any] = {"scale": flats.scales is not None, "missing": missing}
    plane = rowspan.svd(X, min(2, *X.shape), center=True, random_state=0, **options)
    points, labels = _first_two(plane, blocks, step), np.asarray(flats.labels)
    sizes, shown = np.bincount(labels), labels[::step]
    named = np.sort(np.argsort(-sizes, kind="stable")[: len(_COLOURS) * len(_MARKERS)])
    axes: Any = figure.subplots()
    size = _dot_size(len(points))
    if (rest := ~np.isin(shown, named)).any():
        label = f"{len(sizes) - len(named)} smaller"
        axes.scatter(*points[rest].T, s=size, color="0.8", linewidths=0, label=label)
    for at, cluster in enumerate(named):
        marker = _MARKERS[at // len(_COLOURS)]
        style = {"color": _COLOURS[at % len(_COLOURS)], "linewidths": 0.8 * (marker == "x")}
        label = f"{cluster} ({sizes[cluster]:,})"
        axes.scatter(*points[shown == cluster].T, s=size, marker=marker, label=label, **style)
    _label_axes(axes, plane)
    columns, scale = 1 + len(named) // 17, (40 / size) ** 0.5
    figure.legend(
        loc="outside right upper", title="cluster (rows)", ncols=columns, markerscale=scale
    )


def draw(result: Any, table: Table, path: Path) -> None:
    figure = Figure(figsize=(10, 5), layout="constrained")
    step = -(-table.source.shape[0] // _MOST_POINTS)
    if isinstance(result, rowspan.LowRank):
        _draw_svd(figure, result, table, step)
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
        points = np.asarray(result.points)
        _draw_clusters(figure, flats, points, [points], -(-count // _MOST_POINTS))
    else:
        _draw_clusters(figure, result, table.rows, table.blocks(), step)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
