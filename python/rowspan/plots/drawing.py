"""What the plots share: axes, names as plain text, and points by group or by value."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arguments import check
from .._arguments.check import Array
from ..io.sources.request import import_extra

MAX_POINTS = 20_000
WHITE_BOX = {"boxstyle": "square,pad=0.1", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
_LONGEST_NAME = 26
# Ten colours can be told apart. Shapes take over from there, and the smallest groups share grey.
_COLOURS = (*(f"C{at}" for at in range(10) if at != 7), "black")
_MARKERS = "o^x"
_COMPACT_LEGEND_ABOVE = 16  # the number of entries


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def label_text(name: object) -> str:
    """The name, shortened to fit and escaped so that matplotlib does not read it as mathtext."""
    text = " ".join(str(name).split())
    if len(text) > _LONGEST_NAME:
        half = _LONGEST_NAME // 2
        text = f"{text[:half]}…{text[1 - half :]}"
    return text.replace("$", r"\$")


def _dot_size(count: int) -> float:
    return float(np.clip(6000 / max(count, 1), 3, 24))


def component_positions(numbers: Iterable[int], count: int) -> list[int]:
    """Converts components that are numbered from 1, as in PC1."""
    positions = [check.integer("each of components", number) - 1 for number in numbers]
    if not all(0 <= position < count for position in positions):
        raise ValueError(f"components must be from 1 to {count}, got {numbers}")
    return positions


def component_label(position: int, ratio: float) -> str:
    return f"PC{position + 1} ({ratio:.1%})"


def scatter_plain(ax: Any, points: Array, colour: str = "C0", among: int = 0) -> None:
    """`among` is the number of points in the whole plot, if these are only some."""
    ax.scatter(*points.T, s=_dot_size(among or len(points)), color=colour, alpha=0.7, linewidths=0)


def scatter_groups(
    ax: Any, points: Array, groups: Array, names: Any, sizes: Array, title: str
) -> None:
    """`groups` has each point's group. `sizes` counts each group's rows, drawn or not."""
    largest = np.argsort(-sizes, kind="stable")[: len(_COLOURS) * len(_MARKERS)]
    named, size = np.sort(largest[sizes[largest] > 0]), _dot_size(len(points))
    entries = []
    for at, group in enumerate(named):
        marker = _MARKERS[at // len(_COLOURS)]
        style = {"color": _COLOURS[at % len(_COLOURS)], "linewidths": 0.8 * (marker == "x")}
        # Small groups lie on top, or large ones would hide them.
        zorder = 1.9 - 0.8 * sizes[group] / sizes.max()
        dots = ax.scatter(*points[groups == group].T, s=size, marker=marker, zorder=zorder, **style)
        entries.append((dots, f"{label_text(names[group])} ({sizes[group]:,})"))
    if rest := np.count_nonzero(sizes) - len(named):
        others = points[~np.isin(groups, named)]
        entries.append(
            (ax.scatter(*others.T, s=size, color="0.8", linewidths=0), f"{rest:,} smaller")
        )
    legend = ax.legend(
        [dots for dots, _ in entries],
        ["group"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        title=f"{label_text(title)} (rows)",
        labelspacing=0.1 if len(entries) > _COMPACT_LEGEND_ABOVE else 0.5,
        markerscale=(40 / size) ** 0.5,
        fontsize="x-small" if len(entries) > _COMPACT_LEGEND_ABOVE else "small",
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)  # the legend would leave out one that starts with an underscore


def _natural_order(name: str) -> list[tuple[int, str]]:
    """A key that puts "2" before "10"."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)
    ]


def _scatter_categories(ax: Any, points: Array, values: Array, chosen: Array, title: str) -> None:
    names, groups, sizes = np.unique(values.astype(str), return_inverse=True, return_counts=True)
    order = sorted(range(len(names)), key=lambda group: _natural_order(names[group]))
    shown = [
        name if name not in ("", "nan", "None", "<NA>") else "missing" for name in names[order]
    ]
    scatter_groups(ax, points, np.argsort(order)[groups[chosen]], shown, sizes[order], title)


def scatter_coloured(ax: Any, points: Array, values: Array, chosen: Array, title: str) -> None:
    """`values` has text or a number for every row of X; `chosen` has the points' row indices."""
    if values.dtype.kind not in "iuf":
        _scatter_categories(ax, points, values, chosen, title)
        return
    levels, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    # A few distinct integers are categories; other numbers get a colour bar.
    if len(levels) <= len(_COLOURS) and not (np.nan_to_num(levels) % 1).any():
        names = [int(level) if np.isfinite(level) else "missing" for level in levels]
        scatter_groups(ax, points, groups[chosen], names, sizes, title)
        return
    known, style = np.isfinite(values[chosen]), {"s": _dot_size(len(points)), "linewidths": 0}
    ax.scatter(*points[~known].T, color="0.8", **style)
    dots = ax.scatter(*points[known].T, c=values[chosen][known], **style)
    ax.figure.colorbar(dots, ax=ax, label=label_text(title))
