"""Each row's score distance against its orthogonal distance."""

from typing import Any

import numpy as np

from .._arguments.check import Array
from .drawing import MAX_POINTS, axes_or_new, scatter_plain
from .labels import chosen_names, draw_names

_LOG_AXIS_RATIO = 15  # beyond this many cutoffs, a linear axis would crush the regular rows


def _set_axis(ax: Any, name: str, distances: Array, cutoff: float) -> None:
    largest = max(distances.max(initial=0), cutoff) or 1
    if largest > _LOG_AXIS_RATIO * cutoff > 0:
        decades = np.log10(largest / cutoff)
        getattr(ax, f"set_{name}scale")("symlog", linthresh=cutoff, linscale=decades / 3)
        getattr(ax, f"set_{name}lim")(0, largest * 10 ** (decades / 12))
        first, last = np.ceil(np.log10(1.5 * cutoff)), np.log10(largest)
        ticks = 10 ** np.arange(first, last + decades / 12, np.ceil(decades / 6))
        getattr(ax, f"set_{name}ticks")(
            [0, cutoff, *ticks], [0, f"{cutoff:.3g}", *map("{:g}".format, ticks)]
        )
    else:
        getattr(ax, f"set_{name}lim")(0, 1.08 * largest)


def plot_outliers(found: Any, names: Any, ax: Any) -> Any:
    points = np.column_stack([found.score_distances, found.orthogonal_distances])
    cutoffs = np.array([found.score_cutoff, found.orthogonal_cutoff])
    worst = found._worst(MAX_POINTS)
    named = chosen_names(found._worst() if names is None else names, len(points))
    regular = np.random.default_rng(0).permutation(np.flatnonzero(~found.flagged))[:MAX_POINTS]
    ax = axes_or_new(ax)
    scatter_plain(ax, points[regular], "C0", len(points))
    scatter_plain(ax, points[worst], "C3", len(points))
    style = {"color": "0.3", "linewidth": 0.8, "linestyle": "--"}
    ax.axvline(found.score_cutoff, **style)
    ax.axhline(found.orthogonal_cutoff, **style)
    for name, distances, cutoff in zip("xy", points.T, cutoffs, strict=True):
        _set_axis(ax, name, distances, cutoff)
    title = f"{found.flagged.sum():,} of {len(points):,} rows flagged"
    ax.set(xlabel="score distance", ylabel="orthogonal distance", title=title)
    draw_names(ax, points[list(named)], list(named.values()))
    return ax
